package forwarding

// A Core is what the planes of one gateway share in the provider's network. The zero value is ready.
type Core struct {
	Guard
	holdDowns holdDowns
}

// EndRestart is called once the other PEs have dropped the routes of the earlier process.
func (c *Core) EndRestart() { c.holdDowns.endRestart() }

// Package forwarding has the Linux kernel carry a VPN's multicast: it programs the multicast forwarding cache, and
// builds the provider tunnel to the VPN's members. Only the packets for Registers, and those from SAs, pass
// through the process.
package forwarding

// MaxInterfaces is the kernel's 32 multicast interfaces less the tunnel.
const MaxInterfaces = 31

// Shortcomings say why a plane that works cannot do all that it should.
type Shortcomings struct {
	NoIPv6      error
	NoRegisters error // it has no register interface
	// Method says how the tunnel keeps a selective flow from the PEs that do not want it, and how that falls short.
	Method string
}

// Counts are what the kernel has forwarded.
type Counts struct {
	Packets, Bytes uint64
}

func (c *Counts) add(other Counts) {
	c.Packets += other.Packets
	c.Bytes += other.Bytes
}

// Totals are a VPN's counts by direction.
type Totals struct {
	FromCore, ToCore, FromSite, ToSite Counts
}

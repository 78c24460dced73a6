package fib

// MaxInterfaces is the kernel's 32 multicast interfaces less the tunnel.
const MaxInterfaces = 31

// Shortcomings say why a plane that works cannot do all that it should.
type Shortcomings struct {
	NoIPv6 error
	// NoRegisters and NoIPv6Registers say why a family has no register interface.
	NoRegisters, NoIPv6Registers error
	// Filtered says why the reverse-path filter of some interface may drop multicast.
	Filtered error
	// Method says how the tunnel keeps a selective flow from the PEs that do not want it, and how that falls short.
	Method string
}

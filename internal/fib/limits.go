package fib

// MaxInterfaces is the kernel's 32 multicast interfaces less the tunnel.
const MaxInterfaces = 31

// Shortcomings say why a plane that works cannot do all that it should.
type Shortcomings struct {
	NoIPv6      error
	NoRegisters error // it has no register interface
	// Method says how the tunnel keeps a selective flow from the PEs that do not want it, and how that falls short.
	Method string
}

package forwarding

import (
	"net/netip"
	"slices"

	"sagw/internal/tunnel"
)

// A GuardPlan says which packets are a gateway's tunnel packets, and by which interfaces they must not come. The zero
// value guards nothing.
type GuardPlan struct {
	RouterID netip.Addr // which tells the tables of two gateways apart
	IPv6Core bool

	VXLANPorts, MPLSPorts []uint16
	VNIs                  []uint32
	// CustomerLinks are the customers' interfaces in the provider's namespace.
	CustomerLinks []string
}

// Add takes a tunnel in. A tree needs no guard, since the kernel takes its packets only where it has been joined.
func (p *GuardPlan) Add(c *tunnel.Config) {
	switch {
	case c.Device != "":
	case c.Kind == tunnel.VXLAN:
		p.VXLANPorts, p.VNIs = insertSorted(p.VXLANPorts, c.Port), insertSorted(p.VNIs, c.Label)
		p.IPv6Core = c.Local.Is6()
	case c.Kind == tunnel.MPLSUDP:
		p.MPLSPorts = insertSorted(p.MPLSPorts, c.Port)
	}
}

// AddCustomerLink takes an interface in.
func (p *GuardPlan) AddCustomerLink(name string) {
	p.CustomerLinks = insertSorted(p.CustomerLinks, name)
}

func (p *GuardPlan) isEmpty() bool { return len(p.VXLANPorts)+len(p.MPLSPorts) == 0 }

func insertSorted[T uint16 | uint32 | string](list []T, item T) []T {
	i, isListed := slices.BinarySearch(list, item)
	if isListed {
		return list
	}
	return slices.Insert(list, i, item)
}

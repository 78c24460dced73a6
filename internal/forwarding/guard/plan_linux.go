package guard

import (
	"cmp"
	"net/netip"
	"slices"
)

// A Plan says which packets are a gateway's tunnel packets, and by which interfaces they must not come. Without a tunnel
// it guards nothing.
type Plan struct {
	RouterID netip.Addr // which tells the tables of two gateways apart

	hasIPv6Core          bool
	vxlanPorts, udpPorts []uint16
	protocols            []uint8
	vnis                 []uint32
	customerLinks        []string
}

// AddVXLAN takes a VNI's packets only from the core and, after Guard.Check, each flow only from one PE.
func (p *Plan) AddVXLAN(local netip.AddrPort, vni uint32) {
	p.vxlanPorts = insertSorted(p.vxlanPorts, local.Port())
	p.vnis = insertSorted(p.vnis, vni)
	p.hasIPv6Core = local.Addr().Is6()
}

// AddUDPPort takes the packets to a port only from the core.
func (p *Plan) AddUDPPort(port uint16) { p.udpPorts = insertSorted(p.udpPorts, port) }

// AddProtocol takes the packets of an IP protocol only from the core.
func (p *Plan) AddProtocol(protocol uint8) { p.protocols = insertSorted(p.protocols, protocol) }

// AddCustomerLink names a customer's interface in the provider's namespace.
func (p *Plan) AddCustomerLink(name string) { p.customerLinks = insertSorted(p.customerLinks, name) }

func (p *Plan) isEmpty() bool { return len(p.vxlanPorts)+len(p.udpPorts)+len(p.protocols) == 0 }

func insertSorted[T cmp.Ordered](list []T, item T) []T {
	i, isListed := slices.BinarySearch(list, item)
	if isListed {
		return list
	}
	return slices.Insert(list, i, item)
}

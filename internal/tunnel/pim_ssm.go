package tunnel

import (
	"fmt"
	"net/netip"
	"slices"

	"sagw/internal/bgp"
	"sagw/mvpnsa"
	"sagw/rpec"
)

const typePIMSSM mvpnsa.TunnelType = 3

// pimSSM is GRE on a source-specific tree of the provider (RFC 6513 section 6.4.1). Its identifier is the root and the
// group (RFC 6514 section 5).
type pimSSM struct{}

func (pimSSM) name() string { return "pim_ssm" }

func (pimSSM) describe(own Endpoint) (mvpnsa.PMSI, []rpec.Community) {
	return mvpnsa.PMSI{Type: typePIMSSM, ID: slices.Concat(own.Address.AsSlice(), own.Group.AsSlice())}, nil
}

func (pimSSM) read(attrs *bgp.Attrs) (Endpoint, error) {
	pmsi := attrs.PMSI
	if pmsi.Type != typePIMSSM {
		return Endpoint{}, errOtherType(pmsi.Type, "pim_ssm")
	}
	root, _ := netip.AddrFromSlice(pmsi.ID[:len(pmsi.ID)/2])
	group, _ := netip.AddrFromSlice(pmsi.ID[len(pmsi.ID)/2:])
	switch {
	case !group.IsMulticast() || group.IsLinkLocalMulticast():
		return Endpoint{}, fmt.Errorf("the group of its tree, %v, is not a routed multicast group", group)
	case pmsi.Label != 0:
		return Endpoint{}, fmt.Errorf("its tree (%v, %v) carries several VPNs under labels, which sagw cannot tell apart", root, group)
	}
	return Endpoint{Address: root, Group: group}, nil
}

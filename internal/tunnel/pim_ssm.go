package tunnel

import (
	"fmt"
	"net/netip"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// PIMSSM is GRE on a source-specific tree of the provider (RFC 6513 section 6.4.1).
const PIMSSM Kind = 2

var pimSSM = descriptor{
	name:         "pim_ssm",
	signalling:   ssmTree{},
	needs:        Needs{ProviderGroups: true},
	labelMeaning: noLabel,

	deviceName: func(c *Config) string { return fmt.Sprintf("sagwg%x", c.Group.AsSlice()) },
	text:       func(e Endpoint) string { return fmt.Sprintf("(%v, %v)", e.Address, e.Group) },
}

const typePIMSSM mvpnsa.TunnelType = 3

// An ssmTree is identified by its root and its group (RFC 6514 section 5).
type ssmTree struct{}

func (ssmTree) tunnelType() mvpnsa.TunnelType { return typePIMSSM }

func (ssmTree) describe(own Endpoint) (mvpnsa.PMSI, []rpec.Community) {
	return mvpnsa.PMSI{Type: typePIMSSM, ID: slices.Concat(own.Address.AsSlice(), own.Group.AsSlice())}, nil
}

func (ssmTree) read(attrs *wire.Attrs) (Endpoint, error) {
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

// Package mcast has the values that all of the gateway's protocols share: a source with its group, and a tree.
package mcast

import (
	"cmp"
	"net/netip"

	"sagw/internal/drop"
)

// An SG is a source and a group, both IPv4 or both IPv6.
type SG struct {
	Source, Group netip.Addr
}

// Check says why sg cannot be a routed multicast flow. It returns zero if it can.
func (sg SG) Check() drop.Reason {
	switch {
	case !isRoutedSource(sg.Source):
		return drop.BadSource
	case !isRoutedGroup(sg.Group), sg.Group.Is4() != sg.Source.Is4():
		return drop.BadGroup
	}
	return drop.None
}

// Compare orders by group, and then by source.
func (sg SG) Compare(other SG) int {
	return cmp.Or(sg.Group.Compare(other.Group), sg.Source.Compare(other.Source))
}

func isRoutedSource(a netip.Addr) bool {
	isThisNetwork := a.Is4() && a.As4()[0] == 0
	return a.IsGlobalUnicast() && !a.Is4In6() && !isThisNetwork
}

func isRoutedGroup(a netip.Addr) bool {
	const linkLocalScope = 2
	staysInHost := a.Is6() && a.As16()[1]&0x0f < linkLocalScope
	return a.IsMulticast() && !a.IsLinkLocalMulticast() && !a.Is4In6() && !staysInHost
}

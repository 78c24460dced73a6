package meshgroup

import (
	"cmp"
	"net/netip"
	"slices"
)

// A routeRP is the RP of a source whose SA begins here.
type routeRP struct {
	own  netip.Addr // which filters see
	sent netip.Addr // invalid if the gateway names itself
}

// rpOfRoute returns the RP that a route stands for: its own, else the VPN's for the group (RFC 9081 section 3).
func (t *Table) rpOfRoute(route *originAttrs, group netip.Addr) netip.Addr {
	switch {
	case route.rp().IsValid():
		return route.rp()
	case group.Is4() && t.config.OriginatorID.IsValid():
		return t.config.OriginatorID
	}
	return t.rpFor(group)
}

// rpField returns the RP with which a route goes to peers, or an invalid address for the gateway's own.
func (t *Table) rpField(route *originAttrs, class routeClass, rp netip.Addr) netip.Addr {
	switch {
	case t.hasRP(route.rp()):
		return netip.Addr{} // a router discards an SA that names its own RP address
	case class < markedRoute:
		return rp
	case class == markedRoute && t.site.LacksAddresses && canBeRP(route.mark()) && route.mark() != rp:
		return route.mark() // a partner would not know our address, and does know this one
	}
	return netip.Addr{}
}

// rpToSend returns the RP field for one peer. Every router accepts an SA that names the peer it came from (RFC 3618
// section 10.1.3).
func (t *Table) rpToSend(rp routeRP, p *peer) netip.Addr {
	self := cmp.Or(t.config.OriginatorID, p.LocalAddress)
	switch {
	case p.RewriteRP:
		return self
	case !rp.sent.IsValid() || t.hasAddress(p, rp.sent):
		return cmp.Or(self, rp.own)
	}
	return rp.sent
}

// hasAddress reports whether an RP address is known to be the peer's own.
func (t *Table) hasAddress(p *peer, rp netip.Addr) bool {
	isMember := func(set RP) bool { return set.Address == rp && slices.Contains(set.Anycast, p.Address) }
	return rp == p.Address || slices.ContainsFunc(t.config.RPs, isMember)
}

// isRenamed reports whether some peer is sent a route, or was sent a withdrawn one, under the gateway's address.
func (t *Table) isRenamed(route *originAttrs, group netip.Addr) bool {
	rp := t.rpOfRoute(route, group)
	return t.somePeerRewrites || t.hasRP(route.rp()) || t.peer(rp) != nil || t.isOwnAddress(rp)
}

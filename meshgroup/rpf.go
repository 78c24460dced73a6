package meshgroup

import (
	"net/netip"
	"slices"

	"sagw/internal/drop"
)

// An RPFRoute is what peer-RPF reads of the route towards an RP. Any field may be zero.
type RPFRoute struct {
	NextHop    netip.Addr
	Advertiser netip.Addr // the BGP peer that sent the route
	FirstAS    uint32
	Default    bool // it is the default route, which says nothing about this RP in particular
}

// An rpfRule is the ground on which an origin was believed, strongest first.
type rpfRule uint8

const (
	ruleNone rpfRule = iota
	ruleRP
	ruleMeshGroup
	ruleNextHop
	ruleClosestAS
	ruleStatic
	ruleDefaultRoute
	ruleDefaultPeer
	ruleSolePeer
	ruleVPNRP
	ruleAnycast
	ruleAnycastAfterData // a Null-Register for a source that a Register with data has shown to be real
)

func (r rpfRule) String() string {
	return [...]string{"", "the peer is the RP", "mesh group member", "next hop towards the RP", "closest AS towards the RP",
		"static RPF peer", "next hop of the default route", "default peer", "the only peer", "an RP of the VPN",
		"Anycast-RP member", "Anycast-RP member"}[r]
}

func canBeRP(addr netip.Addr) bool {
	return addr.IsGlobalUnicast() || addr.IsLoopback() || addr.IsLinkLocalUnicast()
}

// isOwnAddress reports whether an SA with this RP can only be one of ours that has come back.
func (t *Table) isOwnAddress(rp netip.Addr) bool { return slices.Contains(t.ownAddresses, rp) }

// admitPeer decides whether sender may speak for rp.
func (t *Table) admitPeer(sender *peer, rp netip.Addr) (rpfRule, Reason) {
	switch {
	case !canBeRP(rp):
		return ruleNone, drop.BadRP
	case t.isOwnAddress(rp):
		return ruleNone, drop.OwnRP
	case sender.Address == rp:
		return ruleRP, drop.None
	case sender.MeshGroup != "":
		return ruleMeshGroup, drop.None // RFC 3618 section 10.2 (i)
	}
	neighbor, rule := t.rpfNeighbor(sender, rp)
	if neighbor == sender {
		return rule, drop.None
	}
	// Any number of peers may share the VPN's RP address, and no route can lead to them all (RFC 3446 section 3.1).
	belongsToOther := rule == ruleRP || rule == ruleStatic
	if t.hasRP(rp) && !belongsToOther {
		return ruleVPNRP, drop.None
	}
	return ruleNone, drop.RPFFailure
}

// RPFPeer returns the peer that is believed about an RP when sender offers an SA, and the ground for that. The address
// is invalid if no peer is. Members of a mesh group are believed besides.
func (t *Table) RPFPeer(sender, rp netip.Addr) (believed netip.Addr, ground string) {
	neighbor, rule := t.rpfNeighbor(t.peer(sender), rp)
	if neighbor == nil {
		return netip.Addr{}, ""
	}
	return neighbor.Address, rule.String()
}

// rpfNeighbor returns the one peer to believe about rp: by the first rule of RFC 3618 section 10.1.3 that names an
// established peer, else by default.
func (t *Table) rpfNeighbor(sender *peer, rp netip.Addr) (neighbor *peer, best rpfRule) {
	var route RPFRoute
	if t.hooks.RouteTo != nil {
		route = t.hooks.RouteTo(rp)
	}
	bestRank := 0
	for _, p := range t.peers {
		if p.anycast || !p.up && p != sender {
			continue
		}
		rule, rank := t.claim(p, rp, &route)
		if rule == ruleNone {
			continue
		}
		if neighbor == nil || rule < best || rule == best && rank > bestRank ||
			rule == best && rule == ruleClosestAS && neighbor.Address.Less(p.Address) {
			neighbor, best, bestRank = p, rule, rank
		}
	}
	return neighbor, best
}

// claim returns the strongest rule that names p. Under one rule, the higher rank wins, then the order in the config.
func (t *Table) claim(p *peer, rp netip.Addr, route *RPFRoute) (rule rpfRule, rank int) {
	static := longestMatch(p.RPFFor, rp)
	switch {
	case p.Address == rp:
		return ruleRP, 0
	case !route.Default && p.Address == route.NextHop:
		return ruleNextHop, 1
	case !route.Default && p.Address == route.Advertiser:
		return ruleNextHop, 0
	case !route.Default && p.ASN != 0 && p.ASN == route.FirstAS:
		return ruleClosestAS, 0
	case static > 0:
		return ruleStatic, static
	case p.Address == route.NextHop || p.Address == route.Advertiser:
		return ruleDefaultRoute, 0
	case static == 0:
		return ruleDefaultPeer, 0
	case len(t.config.Peers) == 1:
		return ruleSolePeer, 0
	}
	return ruleNone, 0
}

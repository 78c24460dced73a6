package tib

import (
	"encoding/binary"
	"hash/fnv"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/vpn/upstream"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// A route is a Source Tree Join without its source and group.
type route struct {
	rd                 mvpnsa.RD
	sourceAS           uint32
	target, asbrTarget rpec.Community
	scope              wire.Scope
}

func (r *route) isSet() bool { return r.target.IsTarget() }

func (r *route) nlri(sg mcast.SG) wire.NLRI {
	return wire.MVPN(mvpnsa.NLRI{Type: mvpnsa.SourceTreeJoin, RD: r.rd, SourceAS: r.sourceAS, Source: sg.Source, Group: sg.Group})
}

func (r *route) targets() []rpec.Community {
	if r.asbrTarget.IsTarget() && r.asbrTarget != r.target {
		return []rpec.Community{r.target, r.asbrTarget}
	}
	return []rpec.Community{r.target}
}

func (t *Table) announce(sg mcast.SG, r route) {
	if r != t.lastRoute {
		t.lastRoute, t.lastAttrs = r, wire.Local{NextHop: t.config.NextHop, Communities: r.targets(), Scope: r.scope}.Attrs()
	}
	t.around.SetRoute(new(r.nlri(sg)), t.lastAttrs)
}

// routeFor builds the join for a remote source (RFC 6514 section 11.1.3).
func (t *Table) routeFor(sg mcast.SG, hop *upstream.Hop) (route, drop.Reason) {
	r := route{rd: hop.RD, sourceAS: hop.SourceAS, target: rpec.AddressTarget(hop.PE, hop.VRF), scope: towards(hop.Attrs)}
	isInOurAS := hop.SourceAS == t.config.ASN || t.config.Confederation.Covers(hop.SourceAS)
	if isInOurAS {
		return r, drop.None
	}
	family := r.nlri(sg).Family
	member, found := t.around.Members.In(family, hop.SourceAS)
	if t.config.NonSegmented {
		member, found = t.around.Members.For(family, hop)
	}
	switch {
	case !found && t.config.Global:
		return r, drop.None // the global table may do without I-PMSI routes, RFC 7716 sections 2.5.1 and 2.9
	case !found:
		return route{}, drop.NoIPMSIRoute
	case t.config.NonSegmented:
		r.sourceAS = rootDistinguisher(hop)
	}
	// An ASBR takes only the joins that carry its own import target, with either kind of tunnel (section 11.2).
	crossesASBR := !t.config.NonSegmented || member.Attrs.NextHop != hop.PE
	if crossesASBR {
		r.asbrTarget = rpec.AddressTarget(member.Attrs.NextHop, 0)
	}
	r.rd, r.scope = member.RD, towards(member.Attrs)
	return r, drop.None
}

// towards sends a join to the eBGP neighbour that a route came from, or else into iBGP.
func towards(attrs *wire.Attrs) wire.Scope {
	if attrs.Local {
		// The source is in another VPN of this gateway. At a reflector our join would hide other sites' equal ones from us.
		return wire.Scope{OnlyPeer: attrs.NextHop}
	}
	if attrs.External {
		return wire.Scope{OnlyPeer: attrs.Peer}
	}
	return wire.Scope{InternalOnly: true}
}

// rootDistinguisher fills the Source AS field for non-segmented tunnels. An IPv4 PE's address goes there. An IPv6 one
// does not fit, so section 3.2 of the IPv6 infrastructure draft takes the AS or, where PEs share an RD, a hash.
func rootDistinguisher(hop *upstream.Hop) uint32 {
	switch {
	case hop.PE.Is4():
		return binary.BigEndian.Uint32(hop.PE.AsSlice())
	case !hop.SharedRD:
		return hop.SourceAS
	}
	hash := fnv.New32a()
	_, _ = hash.Write(hop.PE.AsSlice())
	return hash.Sum32()
}

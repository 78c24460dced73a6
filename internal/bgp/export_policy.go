package bgp

import (
	"net/netip"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/slab"
	"sagw/mvpnsa"
)

// outgoing returns what a session is sent for a path that we originate or reflect.
func (r *rib) outgoing(e *exporter, k *key, o option) (advert, drop.Reason) {
	if !r.isMeantFor(e, k, o.set) {
		return advert{}, drop.None
	}
	why := e.refuses(k.family, o.attrs)
	if why != drop.None {
		return advert{}, why
	}
	if !e.isBoundByList(k.family, o.attrs) {
		return o.advert, drop.None
	}
	own := r.rewritten(e, &crossing{set: o.set}) // for the targets that the peer may not get
	own.label = o.label
	return own, drop.None
}

func (r *rib) isMeantFor(e *exporter, k *key, set *attrSet) bool {
	if set.Local {
		return e.inScope(set.Scope()) && r.onRightConnection(e, k, set.Attrs)
	}
	return e.takesReflected(set)
}

// refuses says why the peer itself does not want a route.
func (e *exporter) refuses(f wire.Family, attrs *wire.Attrs) drop.Reason {
	switch {
	case !e.families.Has(f):
		return drop.FamilyNotAgreed
	case !e.takesNextHop(f, attrs.NextHop):
		return drop.NextHopNotAgreed
	case e.isBoundByList(f, attrs) && !e.source.allowed.admits(attrs.Communities):
		return drop.TargetNotAllowed
	case !e.hasAskedFor(f, attrs):
		return drop.NotRequested
	}
	return drop.None
}

// chosen returns the path that peers on IPv4, or on IPv6, are offered: our own if there is one, else the best that a
// reflector may pass on.
func (r *rib) chosen(f wire.Family, d *dest, ipv6 bool) *path {
	p := &d.first
	switch {
	case p.attrs == 0:
		return nil
	case p.next != 0:
		return r.chosenOfSeveral(f, d, ipv6)
	}
	if set := r.attrSets.At(p.attrs); set.Local || r.mayReflect(f, p, set, ipv6) {
		return p
	}
	return nil
}

func (r *rib) chosenOfSeveral(f wire.Family, d *dest, ipv6 bool) (local *path) {
	var localName string
	for p, set := range r.paths(d) {
		isFirstByName := local == nil || set.source.name < localName
		if set.Local && isFirstByName {
			local, localName = p, set.source.name
		}
	}
	if local != nil {
		return local
	}

	candidates, routes := make([]*path, 0, 4), make([]mvpnsa.Route, 0, 4)
	for p, set := range r.paths(d) {
		if r.mayReflect(f, p, set, ipv6) {
			candidates = append(candidates, p)
			routes = append(routes, mvpnsa.Route{Path: &set.Path})
		}
	}
	if len(candidates) == 0 {
		return nil
	}
	best, _ := mvpnsa.Best(routes)
	return candidates[best]
}

// An offer identifies a chosen path. It is plain numbers, which stay in registers: every change compares two.
type offer struct {
	attrs slab.ID
	label uint32
}

// offers change when what the peers on IPv4 or on IPv6 are offered does.
type offers struct{ ipv4, ipv6 offer }

func (r *rib) offers(f wire.Family, d *dest) offers {
	both := offers{ipv4: offerOf(r.chosen(f, d, false))}
	if r.parallel {
		both.ipv6 = offerOf(r.chosen(f, d, true))
	}
	return both
}

func offerOf(p *path) offer {
	if p == nil {
		return offer{}
	}
	return offer{p.attrs, p.label.Number()}
}

// mayReflect reports whether a received path may go to any peer on IPv4, or on IPv6. A label stack needs the Multiple
// Labels capability (RFC 8277 section 3.2.1), which we do not offer.
func (r *rib) mayReflect(f wire.Family, p *path, set *attrSet, ipv6 bool) bool {
	if !r.mayPassOn(set) || p.label.IsStack(f) {
		return false
	}
	return !r.parallel || set.Peer.Is6() == ipv6
}

func (e *exporter) inScope(scope wire.Scope) bool {
	if scope.InternalOnly && e.External {
		return false
	}
	return !scope.OnlyPeer.IsValid() || scope.OnlyPeer == e.address
}

// onRightConnection reports whether a local route goes on this one of two parallel connections (section 3.3 of the IPv6
// infrastructure draft).
func (r *rib) onRightConnection(e *exporter, k *key, attrs *wire.Attrs) bool {
	if !r.parallel || !k.family.IsMVPN() {
		return true
	}
	var n mvpnsa.NLRI
	_ = n.UnmarshalBinary(r.bytes(k)) // we encoded it
	switch {
	case n.Originator.IsValid():
		return n.Originator.Is6() == e.address.Is6()
	case wire.IsJoin(n.Type):
		return attrs.HasWideTarget() == e.address.Is6()
	}
	return true
}

// passesRoutes reports whether any peer's routes go to another.
func (r *rib) passesRoutes() bool { return r.reflector || r.memberBorder }

// mayPassOn reports whether received routes with these attributes could go to some peer.
func (r *rib) mayPassOn(set *attrSet) bool { return r.passesRoutes() && !set.External }

func (e *exporter) takesReflected(set *attrSet) bool {
	return set.source.passesTo(e.source) && set.MayBeReflected(&e.Audience)
}

// takesNextHop applies RFC 8950: an IPv4 prefix with an IPv6 next hop needs the peer's consent.
func (e *exporter) takesNextHop(f wire.Family, hop netip.Addr) bool {
	needsConsent := wire.IPv4PrefixFamilies.Has(f) && hop.Is6()
	return !needsConsent || e.wideHop.Has(f)
}

// hasAskedFor applies RT Constraint, which has no bearing on the global table's prefixes.
func (e *exporter) hasAskedFor(f wire.Family, attrs *wire.Attrs) bool {
	constrained := e.constraint != nil && !wire.GlobalFamilies.Has(f)
	return !constrained || e.constraint.wants(attrs)
}

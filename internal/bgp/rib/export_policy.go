package rib

import (
	"net/netip"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/slab"
	"sagw/mvpnsa"
)

// outgoing returns what a session is sent for a path that we originate or reflect.
func (t *Table) outgoing(s *Session, k *key, o Option) (Advert, drop.Reason) {
	if !t.isMeantFor(s, k, o.Set) {
		return Advert{}, drop.None
	}
	why := s.refuses(k.family, o.Attrs)
	if why != drop.None {
		return Advert{}, why
	}
	if !s.isBoundByList(k.family, o.Attrs) {
		return o.Advert, drop.None
	}
	own := t.relay.Adapt(s.source, o.Set) // for the targets that the peer may not get
	own.label = o.label
	return own, drop.None
}

func (t *Table) isMeantFor(s *Session, k *key, set *AttrSet) bool {
	if set.Local {
		return s.inScope(set.Scope()) && t.onRightConnection(s, k, set.Attrs)
	}
	return s.takesReflected(set)
}

// refuses says why the peer itself does not want a route.
func (s *Session) refuses(f wire.Family, attrs *wire.Attrs) drop.Reason {
	switch {
	case !s.families.Has(f):
		return drop.FamilyNotAgreed
	case !s.takesNextHop(f, attrs.NextHop):
		return drop.NextHopNotAgreed
	case s.isBoundByList(f, attrs) && !s.source.allowed.Admits(attrs.Communities):
		return drop.TargetNotAllowed
	case !s.hasAskedFor(f, attrs):
		return drop.NotRequested
	}
	return drop.None
}

// chosen returns the path that peers on IPv4, or on IPv6, are offered: our own if there is one, else the best that a
// reflector may pass on.
func (t *Table) chosen(f wire.Family, d *dest, ipv6 bool) *path {
	p := &d.first
	switch {
	case p.attrs == 0:
		return nil
	case p.next != 0:
		return t.chosenOfSeveral(f, d, ipv6)
	}
	if set := t.attrSets.At(p.attrs); set.Local || t.mayReflect(f, p, set, ipv6) {
		return p
	}
	return nil
}

func (t *Table) chosenOfSeveral(f wire.Family, d *dest, ipv6 bool) (local *path) {
	var localName string
	for p, set := range t.paths(d) {
		isFirstByName := local == nil || set.Source.name < localName
		if set.Local && isFirstByName {
			local, localName = p, set.Source.name
		}
	}
	if local != nil {
		return local
	}

	candidates, routes := make([]*path, 0, 4), make([]mvpnsa.Route, 0, 4)
	for p, set := range t.paths(d) {
		if t.mayReflect(f, p, set, ipv6) {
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

func (t *Table) offers(f wire.Family, d *dest) offers {
	both := offers{ipv4: offerOf(t.chosen(f, d, false))}
	if t.config.ParallelSessions {
		both.ipv6 = offerOf(t.chosen(f, d, true))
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
func (t *Table) mayReflect(f wire.Family, p *path, set *AttrSet, ipv6 bool) bool {
	if !t.mayPassOn(set) || p.label.IsStack(f) {
		return false
	}
	return !t.config.ParallelSessions || set.Peer.Is6() == ipv6
}

func (s *Session) inScope(scope wire.Scope) bool {
	if scope.InternalOnly && s.audience.External {
		return false
	}
	return !scope.OnlyPeer.IsValid() || scope.OnlyPeer == s.source.Address
}

// onRightConnection reports whether a local route goes on this one of two parallel connections (section 3.3 of the IPv6
// infrastructure draft).
func (t *Table) onRightConnection(s *Session, k *key, attrs *wire.Attrs) bool {
	if !t.config.ParallelSessions || !k.family.IsMVPN() {
		return true
	}
	var n mvpnsa.NLRI
	_ = n.UnmarshalBinary(t.bytes(k)) // we encoded it
	switch {
	case n.Originator.IsValid():
		return n.Originator.Is6() == s.source.Address.Is6()
	case wire.IsJoin(n.Type):
		return attrs.HasWideTarget() == s.source.Address.Is6()
	}
	return true
}

// passesRoutes reports whether any peer's routes go to another.
func (t *Table) passesRoutes() bool { return t.isReflector || t.hasOtherMember }

// mayPassOn reports whether received routes with these attributes could go to some peer.
func (t *Table) mayPassOn(set *AttrSet) bool { return t.passesRoutes() && !set.External }

func (s *Session) takesReflected(set *AttrSet) bool {
	return set.Source != s.source && set.Source.Role.PassesTo(s.source.Role) && set.MayBeReflected(&s.audience)
}

// takesNextHop applies RFC 8950: an IPv4 prefix with an IPv6 next hop needs the peer's consent.
func (s *Session) takesNextHop(f wire.Family, hop netip.Addr) bool {
	needsConsent := wire.IPv4PrefixFamilies.Has(f) && hop.Is6()
	return !needsConsent || s.extendedNextHop.Has(f)
}

// hasAskedFor applies RT Constraint, which has no bearing on the global table's prefixes.
func (s *Session) hasAskedFor(f wire.Family, attrs *wire.Attrs) bool {
	constrained := s.constraint != nil && !wire.GlobalFamilies.Has(f)
	return !constrained || s.constraint.Filter.Wants(attrs.Communities)
}

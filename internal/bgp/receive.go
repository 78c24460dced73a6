package bgp

import (
	"bytes"
	"encoding/hex"
	"errors"
	"net/netip"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/slab"
)

var errMalformedRoute = errors.New("an MCAST-VPN route's fields do not fit its type")

// receiveUpdate applies one UPDATE. The table's lock is held.
func (s *session) receiveUpdate(message []byte) error {
	r, u := s.rib, &s.update
	if err := u.Parse(message, s.families); err != nil {
		return err
	}
	if u.Unagreed {
		r.drops[drop.FamilyNotAgreed]++
	}
	if u.HasMalformedRoute() {
		s.report(drop.MalformedRoute, errMalformedRoute, message)
	}
	if err := u.CheckAttrsWithoutRoutes(s.sender); err != nil {
		return err
	}

	if err := s.apply(u.Withdrawn, 0); err != nil {
		return err
	}
	if err := s.reach(u.Reached, u.NextHop, message); err != nil {
		return err
	}
	if err := s.reach(u.Classic, netip.Addr{}, message); err != nil {
		return err
	}
	return s.peer.checkLimits()
}

func (s *session) reach(routes []wire.Route, nextHop netip.Addr, message []byte) error {
	if len(routes) == 0 {
		return nil
	}
	attrs, why := s.holdAttrs(nextHop, routes[0].Family, message)
	if attrs != 0 {
		defer s.rib.release(attrs)
		if err := s.rib.attrSets.At(attrs).CheckAgainst(routes); err != nil {
			why = s.report(drop.MalformedUpdate, err, message)
		}
	}
	if why != drop.None {
		s.rib.drops[why] += uint64(len(routes))
		return s.apply(routes, 0)
	}
	return s.apply(routes, attrs)
}

// latestAttrs are those of the last UPDATE that had routes. The next most often has the same.
type latestAttrs struct {
	bytes        []byte
	nextHop      netip.Addr
	ofMembership bool
	set          slab.ID // unless the table has let go of it since
	attrs        *wire.Attrs
}

// holdAttrs returns the UPDATE's attributes with one more user, or why its routes count as withdrawn.
func (s *session) holdAttrs(nextHop netip.Addr, f wire.Family, message []byte) (slab.ID, drop.Reason) {
	r, u, latest := s.rib, &s.update, &s.latest
	if u.Malformed != nil {
		return 0, s.report(drop.MalformedUpdate, u.Malformed, message)
	}
	ofMembership := f == wire.RTConstraint
	isRepeated := latest.nextHop == nextHop && latest.ofMembership == ofMembership && bytes.Equal(latest.bytes, u.Attrs)
	isStillHeld := r.attrSets.Has(latest.set) && r.attrSets.At(latest.set).Attrs == latest.attrs
	if isRepeated && isStillHeld {
		r.attrSets.Retain(latest.set)
		return latest.set, drop.None
	}

	encoded := wire.EncodedAttrs{Bytes: u.Attrs, NextHop: nextHop, OfMembership: ofMembership}
	p := encoded.Parse(s.sender, latest.attrs)
	switch {
	case p.Withdraw != nil:
		return 0, s.report(drop.MalformedUpdate, p.Withdraw, message)
	case !ofMembership && s.isLoop(p.Attrs): // a membership that loops still says what the peer wants
		return 0, drop.RouteLoop
	case p.Discarded != nil:
		r.drops[s.report(drop.MalformedAttribute, p.Discarded, message)]++
	}
	set := r.intern(&s.peer.source, p.Attrs)
	*latest = latestAttrs{append(latest.bytes[:0], u.Attrs...), nextHop, ofMembership, set, r.attrSets.At(set).Attrs}
	return set, drop.None
}

// report logs the whole message, as RFC 7606 section 6 demands.
func (s *session) report(why drop.Reason, err error, message []byte) drop.Reason {
	s.peer.log.Warn("bad BGP UPDATE", "reason", why.String(), "error", err, "message", hex.EncodeToString(message))
	return why
}

// isLoop applies RFC 4271 section 9.1.2 and RFC 4456 section 8.
func (s *session) isLoop(a *wire.Attrs) bool {
	config := &s.peer.speaker.config
	if a.IsReflectionOf(config.RouterID) || config.localAS().IsOnPath(a) {
		return true
	}
	return s.rib.reflector && a.HasCrossedCluster(config.ClusterID.AsSlice())
}

// apply stores routes with the given attributes, or withdraws them if those are zero.
func (s *session) apply(routes []wire.Route, attrs slab.ID) error {
	r, from := s.rib, &s.peer.source
	for i := range routes {
		r.expect(&routes[i])
	}
	r.dests.Prefetch()

	for i := range routes {
		route := &routes[i]
		switch {
		case route.Family == wire.RTConstraint:
			if err := s.receiveMembership(route, attrs); err != nil {
				return err
			}
		case attrs == 0:
			r.withdraw(from, route)
		default:
			s.store(route, attrs)
		}
	}
	return nil
}

// store puts an announced route into the table, unless it is of no use there.
func (s *session) store(route *wire.Route, attrs slab.ID) {
	r, from := s.rib, &s.peer.source
	set := r.attrSets.At(attrs)
	if why := r.refusal(route, set); why != drop.None {
		r.drops[why]++
		r.withdraw(from, route)
		return
	}

	// MCAST-VPN routes are kept even if no VPN imports them, so that explain can say that none does.
	unused := !r.mayPassOn(set) && r.border == nil && len(r.policy.candidates(set)) == 0
	if set.isBarred(route) {
		r.drops[drop.TargetNotAllowed]++
	} else if unused {
		r.drops[drop.NotImported]++
	}
	if r.mayPassOn(set) && route.Label.IsStack(route.Family) {
		r.drops[drop.LabelStack]++
	}
	r.setPath(r.find(route, true), from, attrs, route.Label)
}

// refusal returns why a received route is not kept, if it is not.
func (r *rib) refusal(route *wire.Route, set *attrSet) drop.Reason {
	switch {
	case route.Form == wire.FormMalformed:
		return drop.MalformedRoute
	case route.Form == wire.FormUnknownType, route.Form == wire.FormOpaque && !r.mayPassOn(set):
		return drop.UnsupportedRoute
	case !route.Family.IsMVPN() && set.isBarred(route):
		return drop.TargetNotAllowed
	case !route.Family.IsMVPN() && !r.keepsPrefixes(route.Family, set):
		return drop.NotImported
	}
	return drop.None
}

package bgp

import (
	"bytes"
	"encoding/hex"
	"errors"
	"net/netip"

	"sagw/internal/drop"
	"sagw/internal/slab"
)

var errMalformedRoute = errors.New("an MCAST-VPN route's fields do not fit its type")

// receiveUpdate applies one UPDATE. The table's lock is held.
func (s *session) receiveUpdate(message []byte) error {
	r, u := s.rib, &s.update
	s.body = append(s.body[:0], message[headerSize:]...) // parse rewrites it, and the log needs the original
	if err := u.parse(s.body, s.families); err != nil {
		return err
	}
	if u.unagreed {
		r.drops[drop.FamilyNotAgreed]++
	}
	if u.hasMalformedRoute() {
		s.report(drop.MalformedRoute, errMalformedRoute, message)
	}
	if err := s.checkAttrsWithoutRoutes(); err != nil {
		return err
	}

	if err := s.apply(u.withdrawn, 0); err != nil {
		return err
	}
	if err := s.reach(u.reached, u.nextHop, message); err != nil {
		return err
	}
	if err := s.reach(u.classic, netip.Addr{}, message); err != nil {
		return err
	}
	return s.peer.checkLimits()
}

// checkAttrsWithoutRoutes fails if an UPDATE has bad attributes and no routes, which may then have been missed (RFC 7606
// section 5.2).
func (s *session) checkAttrsWithoutRoutes() error {
	u := &s.update
	hasRoutes := len(u.reached)+len(u.classic)+len(u.withdrawn) > 0 || u.unagreed
	if hasRoutes || len(u.attrs) == 0 {
		return nil
	}
	bad := parseAttrs(u.attrs, netip.IPv4Unspecified(), s.sender).withdraw
	if bad == nil || errors.Is(bad, errMissingAttribute) {
		return nil
	}
	return errUpdate(subMalformedAttributes, bad)
}

func (s *session) reach(routes []wireRoute, nextHop netip.Addr, message []byte) error {
	if len(routes) == 0 {
		return nil
	}
	attrs, why := s.holdAttrs(nextHop, routes[0].family, message)
	if attrs != 0 {
		defer s.rib.release(attrs)
		why = s.checkAgainstRoutes(s.rib.attrSets.At(attrs).others(), routes, message)
	}
	if why != drop.None {
		s.rib.drops[why] += uint64(len(routes))
		return s.apply(routes, 0)
	}
	return s.apply(routes, attrs)
}

// checkAgainstRoutes says why attributes that are sound in themselves withdraw these routes.
func (s *session) checkAgainstRoutes(others *otherAttrs, routes []wireRoute, message []byte) drop.Reason {
	if !others.hasPELabels {
		return drop.None
	}
	if err := checkPELabels(others.value(attrPELabels), routes); err != nil {
		return s.report(drop.MalformedUpdate, err, message)
	}
	return drop.None
}

// latestAttrs are those of the last UPDATE that had routes. The next most often has the same.
type latestAttrs struct {
	bytes        []byte
	nextHop      netip.Addr
	ofMembership bool
	set          slab.ID // unless the table has let go of it since
	attrs        *Attrs
}

// holdAttrs returns the UPDATE's attributes with one more user, or why its routes count as withdrawn.
func (s *session) holdAttrs(nextHop netip.Addr, f Family, message []byte) (slab.ID, drop.Reason) {
	r, u, latest := s.rib, &s.update, &s.latest
	if u.malformed != nil {
		return 0, s.report(drop.MalformedUpdate, u.malformed, message)
	}
	ofMembership := f == RTConstraint
	isRepeated := latest.nextHop == nextHop && latest.ofMembership == ofMembership && bytes.Equal(latest.bytes, u.attrs)
	isStillHeld := r.attrSets.Has(latest.set) && r.attrSets.At(latest.set).Attrs == latest.attrs
	if isRepeated && isStillHeld {
		r.attrSets.Retain(latest.set)
		return latest.set, drop.None
	}

	p := parseAttrs(u.attrs, nextHop, s.sender)
	switch {
	case p.withdraw != nil:
		return 0, s.report(drop.MalformedUpdate, p.withdraw, message)
	case !ofMembership && s.isLoop(&p.Attrs): // a membership that loops still says what the peer wants
		return 0, drop.RouteLoop
	case p.discarded != nil:
		r.drops[s.report(drop.MalformedAttribute, p.discarded, message)]++
	}
	p.other.ofMembership = ofMembership
	set := r.intern(&s.peer.source, p.result(latest.attrs))
	*latest = latestAttrs{append(latest.bytes[:0], u.attrs...), nextHop, ofMembership, set, r.attrSets.At(set).Attrs}
	return set, drop.None
}

// report logs the whole message, as RFC 7606 section 6 demands.
func (s *session) report(why drop.Reason, err error, message []byte) drop.Reason {
	s.peer.log.Warn("bad BGP UPDATE", "reason", why.String(), "error", err, "message", hex.EncodeToString(message))
	return why
}

// isLoop applies RFC 4271 section 9.1.2 and RFC 4456 section 8.
func (s *session) isLoop(a *Attrs) bool {
	config := &s.peer.speaker.config
	isOurOwn := !a.External && !a.others().fromMember && a.RouterID == config.RouterID
	if isOurOwn || config.isOnPath(a.asPath()) {
		return true
	}
	return s.rib.reflector && a.hasCrossedCluster(config.ClusterID.AsSlice())
}

// apply stores routes with the given attributes, or withdraws them if those are zero.
func (s *session) apply(routes []wireRoute, attrs slab.ID) error {
	r, from := s.rib, &s.peer.source
	for i := range routes {
		r.expect(&routes[i])
	}
	r.dests.Prefetch()

	for i := range routes {
		route := &routes[i]
		switch {
		case route.family == RTConstraint:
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
func (s *session) store(route *wireRoute, attrs slab.ID) {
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
	if r.mayPassOn(set) && route.label.isStack(route.family) {
		r.drops[drop.LabelStack]++
	}
	r.setPath(r.find(route, true), from, attrs, route.label)
}

// refusal returns why a received route is not kept, if it is not.
func (r *rib) refusal(route *wireRoute, set *attrSet) drop.Reason {
	switch {
	case route.form == formMalformed:
		return drop.MalformedRoute
	case route.form == formUnknownType, route.form == formOpaque && !r.mayPassOn(set):
		return drop.UnsupportedRoute
	case !route.family.IsMVPN() && set.isBarred(route):
		return drop.TargetNotAllowed
	case !route.family.IsMVPN() && !r.keepsPrefixes(route.family, set):
		return drop.NotImported
	}
	return drop.None
}

package rib

import (
	"bytes"
	"encoding/hex"
	"errors"
	"log/slog"
	"net/netip"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/nudge"
	"sagw/internal/slab"
)

var errMalformedRoute = errors.New("an MCAST-VPN route's fields do not fit its type")

// bytesPerHold is how many bytes of messages are applied in one hold of the table's lock.
const bytesPerHold = 16 << 10

// inbound is what a session needs to read UPDATEs.
type inbound struct {
	sender wire.Sender
	log    *slog.Logger
	update wire.Update
	latest latestAttrs
}

// Receive applies some of the messages that next returns, which must not wait. It stops at an End-of-RIB, and reports
// whether next may have more. An error must end the session.
func (s *Session) Receive(next func() ([]byte, error)) (endOfRIB wire.Families, more bool, err error) {
	s.table.mu.Lock()
	defer s.table.unlock()
	for room := bytesPerHold; room > 0; {
		message, err := next()
		if message == nil {
			return 0, false, err
		}
		room -= len(message)
		switch wire.TypeOf(message) {
		case wire.MsgUpdate:
			if err := s.receiveUpdate(message); err != nil {
				return 0, false, err
			}
			if s.update.EndOfRIB.Has(wire.RTConstraint) {
				nudge.Send(s.listEnded)
			}
			if s.update.EndOfRIB != 0 {
				return s.update.EndOfRIB, true, nil
			}
		case wire.MsgRouteRefresh:
			s.receiveRefresh(message)
		}
	}
	return 0, true, nil
}

func (s *Session) receiveRefresh(message []byte) {
	f, isKnown := wire.ParseRouteRefresh(message)
	if !isKnown || !s.families.Has(f) { // RFC 2918 section 4
		return
	}
	if f == wire.RTConstraint {
		s.constraint.Refresh()
	}
	s.rewalk(wire.Families(0).With(f))
}

func (s *Session) receiveUpdate(message []byte) error {
	t, u := s.table, &s.update
	if err := u.Parse(message, s.families); err != nil {
		return err
	}
	if u.Unagreed {
		t.drops[drop.FamilyNotAgreed]++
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
	return s.source.checkLimits()
}

func (s *Session) reach(routes []wire.Route, nextHop netip.Addr, message []byte) error {
	if len(routes) == 0 {
		return nil
	}
	attrs, why := s.holdAttrs(nextHop, routes[0].Family, message)
	if attrs != 0 {
		defer s.table.attrSets.Release(attrs)
		if err := s.table.attrSets.At(attrs).CheckAgainst(routes); err != nil {
			why = s.report(drop.MalformedUpdate, err, message)
		}
	}
	if why != drop.None {
		s.table.drops[why] += uint64(len(routes))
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
func (s *Session) holdAttrs(nextHop netip.Addr, f wire.Family, message []byte) (slab.ID, drop.Reason) {
	t, u, latest := s.table, &s.update, &s.latest
	if u.Malformed != nil {
		return 0, s.report(drop.MalformedUpdate, u.Malformed, message)
	}
	ofMembership := f == wire.RTConstraint
	isRepeated := latest.nextHop == nextHop && latest.ofMembership == ofMembership && bytes.Equal(latest.bytes, u.Attrs)
	isStillHeld := t.attrSets.Has(latest.set) && t.attrSets.At(latest.set).Attrs == latest.attrs
	if isRepeated && isStillHeld {
		t.attrSets.Retain(latest.set)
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
		t.drops[s.report(drop.MalformedAttribute, p.Discarded, message)]++
	}
	set := t.attrSets.intern(s.source, p.Attrs)
	*latest = latestAttrs{append(latest.bytes[:0], u.Attrs...), nextHop, ofMembership, set, t.attrSets.At(set).Attrs}
	return set, drop.None
}

// report logs the whole message, as RFC 7606 section 6 demands.
func (s *Session) report(why drop.Reason, err error, message []byte) drop.Reason {
	s.log.Warn("bad BGP UPDATE", "reason", why.String(), "error", err, "message", hex.EncodeToString(message))
	return why
}

// isLoop applies RFC 4271 section 9.1.2 and RFC 4456 section 8.
func (s *Session) isLoop(a *wire.Attrs) bool {
	config := &s.table.config
	if a.IsReflectionOf(config.RouterID) || config.LocalAS.IsOnPath(a) {
		return true
	}
	return s.table.isReflector && a.HasCrossedCluster(config.ClusterID.AsSlice())
}

// apply stores routes with the given attributes, or withdraws them if those are zero.
func (s *Session) apply(routes []wire.Route, attrs slab.ID) error {
	t, from := s.table, s.source
	for i := range routes {
		route := &routes[i]
		switch {
		case route.Family == wire.RTConstraint:
			if err := s.receiveMembership(route, attrs); err != nil {
				return err
			}
		case attrs == 0:
			t.withdraw(from, route)
		default:
			s.store(route, attrs)
		}
	}
	return nil
}

func (s *Session) receiveMembership(route *wire.Route, attrs slab.ID) error {
	hasLooped := attrs != 0 && s.isLoop(s.table.attrSets.Attrs(attrs))
	effect, err := s.constraint.Receive(route.Bytes, attrs, hasLooped)
	if effect.FilterChanged {
		s.rewalk(0)
	}
	s.awaitsRoutes = s.awaitsRoutes || effect.NeedsFetch
	return err
}

// store puts an announced route into the table, unless it is of no use there.
func (s *Session) store(route *wire.Route, attrs slab.ID) {
	t, from := s.table, s.source
	set := t.attrSets.At(attrs)
	if why := t.refusal(route, set); why != drop.None {
		t.drops[why]++
		t.withdraw(from, route)
		return
	}

	// MCAST-VPN routes are kept even if no VPN imports them, so that explain can say that none does.
	unused := !t.mayPassOn(set) && !t.relayed.Has(route.Family) && len(t.policy.candidates(set)) == 0
	if set.isBarred(route) {
		t.drops[drop.TargetNotAllowed]++
	} else if unused {
		t.drops[drop.NotImported]++
	}
	if t.mayPassOn(set) && route.Label.IsStack(route.Family) {
		t.drops[drop.LabelStack]++
	}
	t.setPath(t.find(route, true), from, attrs, route.Label)
}

// refusal returns why a received route is not kept, if it is not.
func (t *Table) refusal(route *wire.Route, set *AttrSet) drop.Reason {
	switch {
	case route.Form == wire.FormMalformed:
		return drop.MalformedRoute
	case route.Form == wire.FormUnknownType, route.Form == wire.FormOpaque && !t.mayPassOn(set):
		return drop.UnsupportedRoute
	case !route.Family.IsMVPN() && set.isBarred(route):
		return drop.TargetNotAllowed
	case !route.Family.IsMVPN() && !t.keepsPrefixes(route.Family, set):
		return drop.NotImported
	}
	return drop.None
}

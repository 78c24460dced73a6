package rtc

import (
	"cmp"
	"slices"

	"sagw/internal/bgp/wire"
)

// Write appends the changes to at most n of the memberships that we ask for, and reports whether more are due.
func (s *Session) Write(w *wire.UpdateWriter, n int, isRestarting bool) (more bool) {
	if s.resend && len(s.due) == 0 {
		s.reviewAnnounced()
	}
	s.announceDue(w, n)
	if len(s.due) > 0 {
		return true
	}
	s.withdrawUnwanted(w, n)

	if !s.sentEndOfRIB && !s.awaitsOthers(isRestarting) {
		w.EndOfRIB(wire.RTConstraint)
		s.sentEndOfRIB = true
	}
	return len(s.due)+len(s.unwanted) > 0 || s.resend
}

// Refresh has Write send every membership again.
func (s *Session) Refresh() { s.resend = true }

func (s *Session) reviewAnnounced() {
	s.resend = false
	for m := range s.announced {
		s.announced[m] = nil
		s.review(m, true)
	}
}

// awaitsOthers reports whether our list of memberships is not yet whole after a start. The peer answers the end of that
// list with the end of its routes, which we in turn pass on as the end of ours.
func (s *Session) awaitsOthers(isRestarting bool) bool {
	if !isRestarting || s.waitIsOver {
		return false
	}
	return slices.ContainsFunc(s.table.peers, func(p *Peer) bool { return !p.hasListed && s.AsksOnBehalfOf(p) })
}

// StopAwaitingOthers keeps a peer that is down from holding up the end of our list.
func (s *Session) StopAwaitingOthers() {
	s.waitIsOver = true
	s.config.Wake()
}

// attrsFor returns nil for a membership that the peer is not to be asked for.
func (s *Session) attrsFor(m membership) *wire.Attrs {
	standsIn := m == defaultMembership && len(s.surplus) > 0
	if s.isOwn(m) || standsIn {
		return s.ownAttrs
	}
	return s.bestDemand(m)
}

// bestDemand returns the attributes with which the peer is asked for a membership on behalf of others, or nil. The choice
// is made for each peer, so a path that cannot go there hides no other (RFC 4684 section 3.2).
func (s *Session) bestDemand(m membership) (best *wire.Attrs) {
	if m.isOfPE() && s.config.Families&wire.MVPNFamilies == 0 {
		return nil // it has no joins, and GoBGP cannot read a membership that is so short
	}
	for _, requester := range s.table.requesters[m] {
		d := requester.demands[m]
		if d.isDeadEnd || !s.AsksOnBehalfOf(requester) {
			continue
		}
		if d.attrs == 0 {
			return s.ownAttrs
		}
		attrs := s.table.attrs.Attrs(d.attrs)
		if attrs.MayBeReflected(&s.config.Audience) && (best == nil || isNearer(attrs, best)) {
			best = attrs
		}
	}
	return best
}

func isNearer(a, b *wire.Attrs) bool {
	return cmp.Or(
		cmp.Compare(a.ASPathLen, b.ASPathLen), cmp.Compare(a.Distance, b.Distance), cmp.Compare(a.ClusterLen, b.ClusterLen), a.Peer.Compare(b.Peer),
	) < 0
}

func (s *Session) announceDue(w *wire.UpdateWriter, n int) {
	if len(s.due) == 0 {
		return
	}
	byAttrs := map[*wire.Attrs][]membership{}
	for _, m := range s.due.take(n) {
		attrs := s.attrsFor(m)
		isOverLimit := !s.has(m) && len(s.announced) >= maxRequests && m != defaultMembership
		switch {
		case attrs == nil && s.has(m):
			s.unwanted[m] = struct{}{}
		case attrs == nil || attrs == s.announced[m]:
		case isOverLimit:
			s.surplus[m] = struct{}{}
			s.review(defaultMembership, true)
		default:
			s.announced[m] = attrs
			byAttrs[attrs] = append(byAttrs[attrs], m)
		}
	}
	for attrs, list := range byAttrs {
		writeMemberships(w, list, attrs, s.config.Audience)
	}
}

func (s *Session) withdrawUnwanted(w *wire.UpdateWriter, n int) {
	if len(s.unwanted) == 0 {
		return
	}
	list := s.unwanted.take(n)
	for _, m := range list {
		delete(s.announced, m)
	}
	writeMemberships(w, list, nil, s.config.Audience)

	for _, m := range s.surplus.take(len(list)) { // there is room for them now
		s.review(m, true)
		s.review(defaultMembership, true)
	}
}

func writeMemberships(w *wire.UpdateWriter, list []membership, attrs *wire.Attrs, to wire.Audience) {
	slices.SortFunc(list, func(a, b membership) int { return slices.Compare(a[:], b[:]) })
	w.Begin(wire.RTConstraint, attrs, to)
	for i := range list {
		w.Add(list[i].bytes())
	}
	w.End()
}

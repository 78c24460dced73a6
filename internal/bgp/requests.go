package bgp

import (
	"net/netip"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/slab"
	"sagw/rpec"
)

// maxRequests is how many memberships a peer is sent before the default one stands in for the rest. It is well within
// maxMemberships, so that a client cannot end our session with the reflector above.
const maxRequests = maxMemberships / 2

// requests are the memberships that we announce to one peer. The table's lock guards them.
type requests struct {
	ownAttrs *wire.Attrs
	own      memberships // nil before the first announcement
	version  int         // of own
	// forPEs are our own too. Each has the I-PMSI routes for whose sake an ASBR asks for it.
	forPEs map[membership]map[slab.ID]struct{}

	announced map[membership]*wire.Attrs // nil attributes if it is to be sent again
	due       memberships                // to be looked at
	unwanted  memberships                // announced, and withdrawn once none is due, so that no route is missing between
	surplus   memberships                // wanted, but over maxRequests

	resend       bool // the peer has asked for a refresh
	waitIsOver   bool // for the peers whose memberships we pass on
	sentEndOfRIB bool
}

func newRequests(nextHop netip.Addr) requests {
	return requests{
		ownAttrs: wire.Local{NextHop: nextHop}.Attrs(), forPEs: map[membership]map[slab.ID]struct{}{},
		announced: map[membership]*wire.Attrs{}, due: memberships{}, unwanted: memberships{}, surplus: memberships{},
	}
}

func (q *requests) has(m membership) bool {
	_, isAnnounced := q.announced[m]
	return isAnnounced
}

func (q *requests) isOwn(m membership) bool {
	_, isOwn := q.own[m]
	return isOwn || q.forPEs[m] != nil
}

// covers reports whether the peer has been asked for a membership's routes.
func (q *requests) covers(m membership) bool { return q.has(m) || q.has(defaultMembership) }

// review makes a membership due. One that came and went while the peer was not reading leaves nothing behind.
func (q *requests) review(m membership, mayBeWanted bool) {
	delete(q.unwanted, m)
	wasSurplus := q.surplus.remove(m)
	if wasSurplus {
		q.due[defaultMembership] = struct{}{}
	}
	isDue := mayBeWanted || q.isOwn(m) || q.has(m) || m == defaultMembership
	if isDue {
		q.due[m] = struct{}{}
	} else {
		delete(q.due, m)
	}
}

func (s memberships) remove(m membership) (wasThere bool) {
	_, wasThere = s[m]
	delete(s, m)
	return wasThere
}

// askFor adds the membership of a target. None can name an IPv6 one, so that takes the default.
func (s memberships) askFor(localAS uint32, target rpec.Community) {
	if target.Wide() {
		s[defaultMembership] = struct{}{}
	} else {
		s[membershipOf(localAS, target)] = struct{}{}
	}
}

// take removes and returns at most n memberships.
func (s memberships) take(n int) (taken []membership) {
	for m := range s {
		if len(taken) == n {
			break
		}
		taken = append(taken, m)
		delete(s, m)
	}
	return taken
}

// ownMemberships returns what we ask a peer for on our own account. What no membership can name takes the default one,
// which asks for all. So does a client (RFC 4684 section 4): it is spared the memberships of the whole network, and the
// reflector can say why a route of it goes nowhere.
func (r *rib) ownMemberships(e *exporter) memberships {
	if e.source.reflectClient {
		return memberships{defaultMembership: {}}
	}
	wanted := memberships{}
	for target := range r.policy.targets() {
		wanted.askFor(e.LocalAS, target)
	}
	if r.policy.takesUntargeted() {
		wanted[defaultMembership] = struct{}{}
	}
	if r.border != nil {
		r.border.addMemberships(wanted, e)
	}
	return wanted
}

// write appends one batch of changes to what we ask for, and reports whether more are due.
func (q *requests) write(r *rib, e *exporter, w *wire.UpdateWriter) (more bool) {
	q.catchUp(r, e)
	q.announceDue(r, e, w)
	if len(q.due) > 0 {
		return true
	}
	q.withdrawUnwanted(e, w)

	if !q.sentEndOfRIB && !r.awaitsWanters(e) {
		w.EndOfRIB(wire.RTConstraint)
		q.sentEndOfRIB = true
	}
	return len(q.due)+len(q.unwanted) > 0 || q.resend
}

// catchUp makes due what the start of the session, a reload or a refresh calls for.
func (q *requests) catchUp(r *rib, e *exporter) {
	isFirst := q.own == nil
	if isFirst && !e.source.reflectClient {
		for m := range r.wanters {
			q.review(m, true)
		}
	}
	if isFirst || q.version != r.targetsVersion {
		before := q.own
		q.own, q.version = r.ownMemberships(e), r.targetsVersion
		for m := range q.own {
			wasOwn := before.remove(m)
			if !wasOwn {
				q.review(m, true)
			}
		}
		for m := range before {
			q.review(m, true)
		}
	}
	if q.resend && len(q.due) == 0 {
		q.resend = false
		for m := range q.announced {
			q.announced[m] = nil
			q.review(m, true)
		}
	}
}

// attrsFor returns nil for a membership that the peer is not to be asked for.
func (q *requests) attrsFor(r *rib, e *exporter, m membership) *wire.Attrs {
	standsIn := m == defaultMembership && len(q.surplus) > 0
	if q.isOwn(m) || standsIn {
		return q.ownAttrs
	}
	return r.demandFor(e, m)
}

func (q *requests) announceDue(r *rib, e *exporter, w *wire.UpdateWriter) {
	if len(q.due) == 0 {
		return
	}
	byAttrs := map[*wire.Attrs][]membership{}
	for _, m := range q.due.take(batch) {
		attrs := q.attrsFor(r, e, m)
		isOverLimit := !q.has(m) && len(q.announced) >= maxRequests && m != defaultMembership
		switch {
		case attrs == nil && q.has(m):
			q.unwanted[m] = struct{}{}
		case attrs == nil || attrs == q.announced[m]:
		case isOverLimit:
			q.surplus[m] = struct{}{}
			q.review(defaultMembership, true)
		default:
			q.announced[m] = attrs
			byAttrs[attrs] = append(byAttrs[attrs], m)
		}
	}
	for attrs, list := range byAttrs {
		writeMemberships(w, list, attrs, e.Audience)
	}
}

func (q *requests) withdrawUnwanted(e *exporter, w *wire.UpdateWriter) {
	if len(q.unwanted) == 0 {
		return
	}
	list := q.unwanted.take(batch)
	for _, m := range list {
		delete(q.announced, m)
	}
	writeMemberships(w, list, nil, e.Audience)

	for _, m := range q.surplus.take(len(list)) { // there is room for them now
		q.review(m, true)
		q.review(defaultMembership, true)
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

// Asked says what one end of a session asks of the other by RT Constraint.
type Asked struct {
	Memberships int
	Everything  bool // one of them is the default membership
}

func (c *constraint) asked() (byUs, byPeer Asked) {
	_, wantsAll := c.received[defaultMembership]
	return Asked{len(c.requests.announced), c.requests.has(defaultMembership)}, Asked{len(c.received), wantsAll}
}

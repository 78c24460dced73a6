package rtc

import (
	"iter"
	"net/netip"

	"sagw/internal/bgp/wire"
	"sagw/internal/slab"
	"sagw/rpec"
)

// maxRequests is how many memberships a peer is sent before the default one stands in for the rest. It is well within
// maxMemberships, so that a client cannot end our session with the reflector above.
const maxRequests = maxMemberships / 2

// requests are the memberships that we announce to one peer.
type requests struct {
	ownAttrs *wire.Attrs
	own      memberships // nil before SetTargets
	// forPEs are our own too. Each has the routes for whose sake it is asked for.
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

// SetTargets says what we ask for on our own account. What no membership can name takes the default one, which asks for
// all. So does a client (RFC 4684 section 4): it is spared the memberships of the whole network, and the reflector can
// say why a route of it goes nowhere.
func (s *Session) SetTargets(takesUntargeted bool, lists ...iter.Seq[rpec.Community]) {
	isClient, isFirst := s.config.Peer.Role.Client, s.own == nil
	wanted := memberships{}
	if isClient || takesUntargeted {
		wanted[defaultMembership] = struct{}{}
	}
	if isClient {
		lists = nil
	}
	for _, targets := range lists {
		for target := range targets {
			wanted.askFor(s.config.Audience.LocalAS, target)
		}
	}

	if isFirst && !isClient {
		for m := range s.table.requesters {
			s.review(m, true)
		}
	}
	s.replaceOwn(wanted)
}

func (q *requests) replaceOwn(wanted memberships) {
	before := q.own
	q.own = wanted
	for m := range wanted {
		wasOwn := before.remove(m)
		if !wasOwn {
			q.review(m, true)
		}
	}
	for m := range before {
		q.review(m, true)
	}
}

// AskForJoins says whether one route is a reason to ask for the joins to all the VRFs of an IPv4 PE. They are asked for
// while there is any reason. A client is asked for everything anyway.
func (s *Session) AskForJoins(pe netip.Addr, route slab.ID, isReason bool) {
	if s.config.Peer.Role.Client {
		return
	}
	m := membershipOfPE(s.config.Audience.LocalAS, pe)
	wasAsked := s.forPEs[m] != nil
	switch {
	case isReason && !wasAsked:
		s.forPEs[m] = map[slab.ID]struct{}{route: {}}
	case isReason:
		s.forPEs[m][route] = struct{}{}
	default:
		delete(s.forPEs[m], route)
	}
	if len(s.forPEs[m]) == 0 {
		delete(s.forPEs, m)
	}
	if isAsked := s.forPEs[m] != nil; isAsked != wasAsked {
		s.review(m, true)
		s.config.Wake()
	}
}

package meshgroup

import (
	"cmp"
	"net/netip"
	"slices"

	"sagw/internal/drop"
	"sagw/internal/slab"
	"sagw/meshgroup/internal/echo"
)

// An offer is an RP with which a source is sent to a peer.
type offer struct {
	peer *peer
	rp   netip.Addr
}

// An offering collects what one peer is sent for one source.
type offering struct {
	peer   *peer
	offers []offer
	start  int    // of this peer's, in offers
	why    Reason // the first reason for which something was not offered
}

func (o *offering) isEmpty() bool { return len(o.offers) == o.start }

// offerTo appends what is sent to p: the best origin that may go there and, with AllRoutes, every route besides. If
// that is nothing, it says why.
func (t *Table) offerTo(offers []offer, s *survey, p *peer) ([]offer, Reason) {
	switch {
	case t.config.ObserveOnly:
		return offers, drop.ObserveOnly
	case p.anycast:
		return t.offerToMember(offers, s, p)
	case !s.sg.Group.Is4():
		return offers, drop.IPv6Source
	}

	o := offering{peer: p, offers: offers, start: len(offers), why: s.withheld}
	for _, attrs := range s.local {
		if o.isEmpty() {
			t.offerLocal(&o, s, attrs)
		}
	}
	if o.isEmpty() || t.config.AllRoutes {
		for _, rp := range s.routeRPs {
			t.offerRoute(&o, s, rp)
		}
	}
	if o.isEmpty() {
		return o.offers, o.why
	}
	return o.offers, drop.None
}

// offerLocal passes another router's SA on as it came. An SA of our own must not name an anycast address (RFC 3446
// section 3.1.3).
func (t *Table) offerLocal(o *offering, s *survey, attrs *originAttrs) {
	own, p := attrs.rp(), o.peer
	if attrs.kind == Register {
		t.offerRegister(o, s, cmp.Or(t.config.OriginatorID, own))
		return
	}

	sent, why := own, s.returnsToSender(p, own, echo.Mark)
	switch {
	case own == p.Address:
		why = cmp.Or(why, drop.LearnedFromPeer)
	case attrs.rule == ruleVPNRP:
		sent = t.rpToSend(routeRP{own: own}, p) // peer-RPF would not stop it from going round
	}
	t.offer(o, s, own, sent, why)
}

func (t *Table) offerRegister(o *offering, s *survey, own netip.Addr) {
	rp := routeRP{own: own, sent: own}
	if len(s.routes) > 0 { // the source may have moved, and a peer that shares our RP address must not lose the route
		rp.sent = netip.Addr{}
	}
	sent := t.rpToSend(rp, o.peer)
	t.offer(o, s, own, sent, s.returnsToSender(o.peer, sent, echo.Mark))
}

func (t *Table) offerRoute(o *offering, s *survey, rp routeRP) {
	sent := t.rpToSend(rp, o.peer)
	// If the peer's own SA is marked it may be an echo, and then the peer depends on us for the route.
	why := s.returnsToSender(o.peer, sent, echo.Announce)
	if s.class == partnersRoute {
		why = s.returnsToSender(o.peer, rp.own, echo.Mark)
	}
	t.offer(o, s, rp.own, sent, why)
}

// offer adds the source with the RP field sent, unless there is a reason why not. Filters see its own RP.
func (t *Table) offer(o *offering, s *survey, own, sent netip.Addr, why Reason) {
	switch {
	case why != drop.None:
	case !sent.IsValid():
		why = drop.NoRP
	case !t.config.Out.Permits(s.sg, own) || !o.peer.Out.Permits(s.sg, own):
		why = drop.FilterOut
	case !slices.Contains(o.offers[o.start:], offer{o.peer, sent}):
		o.offers = append(o.offers, offer{o.peer, sent})
	}
	o.why = cmp.Or(o.why, why)
}

// returnsToSender says why the source must not go to p with this RP (RFC 3618 sections 3 and 10.2). It heeds the SAs
// up to the strictest verdict.
func (s *survey) returnsToSender(p *peer, rp netip.Addr, strictest echo.Verdict) Reason {
	for _, attrs := range s.local {
		switch {
		case attrs.kind != MSDP || attrs.rp() != rp || attrs.verdict > strictest:
		case attrs.peer == p:
			return drop.LearnedFromPeer
		case p.MeshGroup != "" && attrs.peer.MeshGroup == p.MeshGroup:
			return drop.SameMeshGroup
		}
	}
	return drop.None
}

// offerToMember passes routes on to an Anycast-RP member. Registers reach it as copies, not through here.
func (t *Table) offerToMember(offers []offer, s *survey, p *peer) ([]offer, Reason) {
	rp := t.rpFor(s.sg.Group)
	inSet := slices.ContainsFunc(t.config.RPs, func(r RP) bool { return r.Address == rp && slices.Contains(r.Anycast, p.Address) })
	switch {
	case !inSet:
		return offers, drop.NotOurRP
	case s.kinds&(1<<Register) != 0 || len(s.routes) == 0:
		return offers, cmp.Or(s.withheld, drop.SameMeshGroup)
	}
	return append(offers, offer{p, rp}), drop.None
}

func (t *Table) offerToAll(offers []offer, s *survey) []offer {
	for _, p := range t.peers {
		if p.up {
			offers, _ = t.offerTo(offers, s, p)
		}
	}
	return offers
}

// offers returns what the peers are being sent for an entry, to be given to settle after a change.
func (t *Table) offers(id slab.ID) []offer {
	if t.entries.At(id).Value.kinds == 0 {
		return nil
	}
	t.scratch.before = t.offerToAll(t.scratch.before[:0], t.survey(id))
	return t.scratch.before
}

// queueNewOffers has an entry sent to each peer with an offer that it did not have before. Both lists are in the order of
// the peers, so one pass over them is enough.
func queueNewOffers(id slab.ID, before, after []offer) {
	for _, o := range after {
		for len(before) > 0 && before[0].peer.position < o.peer.position {
			before = before[1:]
		}
		ofThisPeer := 0
		for ofThisPeer < len(before) && before[ofThisPeer].peer == o.peer {
			ofThisPeer++
		}
		if !slices.Contains(before[:ofThisPeer], o) {
			o.peer.pending.Add(id)
		}
	}
}

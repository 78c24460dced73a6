package meshgroup

import (
	"net/netip"
	"slices"
	"time"

	"sagw/internal/drop"
	"sagw/internal/slab"
	"sagw/meshgroup/internal/echo"
	"sagw/msdp"
	"sagw/rpec"
)

// An SA is one entry to be sent to a peer.
type SA struct {
	RP netip.Addr
	msdp.Entry
}

// NextSAs appends one batch of what is due to a peer, with the entries of each RP side by side. For an Anycast-RP
// member they are to go as Null-Registers. Call it again while Pending is true.
func (t *Table) NextSAs(sas []SA, addr netip.Addr) []SA {
	p := t.peer(addr)
	if p == nil {
		return sas
	}
	start := len(sas)
	var lastAttrs slab.ID
	var why Reason
	add := func(id slab.ID) {
		e := t.entries.At(id)
		deciding := t.decidingAttrs(e)
		if deciding == 0 || deciding != lastAttrs {
			t.scratch.after, why = t.offerTo(t.scratch.after[:0], t.survey(id), p)
			lastAttrs = deciding
		}

		for i := range t.scratch.after {
			sas = append(sas, SA{})
			sa := &sas[len(sas)-1] // filled in place, since copying takes longer than all the rest
			sa.RP = t.scratch.after[i].rp
			sa.Source, sa.Group = t.addresses(e.Key)
		}
		if why == drop.FilterOut {
			t.drop(t.sg(e.Key), &originAttrs{kind: MSDP, peer: p}, why)
		}
	}
	room := batch
	for ; room > 0 && p.pending.Len() > 0; room-- {
		add(p.pending.Pop())
	}
	if p.dump != 0 && room > 0 {
		p.dump = t.entries.Step(p.dump, room, add)
	}
	if added := sas[start:]; slices.ContainsFunc(added, func(sa SA) bool { return sa.RP != added[0].RP }) {
		slices.SortFunc(added, func(a, b SA) int { return a.RP.Compare(b.RP) })
	}
	return sas
}

// A RouteChange announces or withdraws the VPN's own Source Active route for a source.
type RouteChange struct {
	SG
	RP       netip.Addr // for the RP-address community; invalid for IPv6, which has none
	Withdraw bool
	Mark     rpec.Community // set if the source may be an echo; the owner must then put it on the route
}

// wantRoute records which origin, if any, the entry's route should be made from.
func (t *Table) wantRoute(id slab.ID, e *entry, origin *originAttrs) {
	var rp [4]byte
	if origin != nil && origin.rp().Is4() {
		rp = origin.rp().As4()
	}
	wanted := origin != nil
	isMarked := wanted && origin.verdict == echo.Mark
	markChanged := t.setMarked(id, isMarked)
	wasMarked := isMarked != markChanged
	t.recent.count(e.routeRP, -unmarkedRoutes(e.wanted, wasMarked))
	t.recent.count(rp, unmarkedRoutes(wanted, isMarked))
	switch {
	case e.announced && (wanted != e.wanted || rp != e.routeRP || markChanged):
		t.changed.Add(id)
	case !e.announced && wanted && !e.wanted:
		t.fresh.Add(id)
	case !e.announced && !wanted && e.wanted:
		t.fresh.Remove(id)
		t.delayed.Remove(id)
	}
	e.wanted, e.routeRP = wanted, rp
}

func unmarkedRoutes(isWanted, isMarked bool) int {
	if isWanted && !isMarked {
		return 1
	}
	return 0
}

func (t *Table) setMarked(id slab.ID, isMarked bool) (changed bool) {
	if isMarked {
		return t.marked.Add(id)
	}
	return t.marked.Len() > 0 && t.marked.Remove(id)
}

// NextRoutes appends one batch of changes to the VPN's own routes. Call it until it appends none. The bounds of
// RFC 6514 section 17 hold back new routes only, never a withdrawal.
func (t *Table) NextRoutes(now time.Time, changes []RouteChange) []RouteChange {
	t.routesDue = time.Time{}
	for range batch {
		id := t.changed.Pop()
		if id == 0 {
			if t.fresh.Len()+t.delayed.Len() == 0 {
				break
			}
			if why := t.takeRouteBudget(now); why != drop.None {
				t.delayFresh(why)
				break
			}
			if id = t.delayed.Pop(); id == 0 {
				id = t.fresh.Pop()
			}
			t.announced++
			t.stats.ToBGP++
		}
		changes = append(changes, RouteChange{})
		t.takeRouteChange(id, &changes[len(changes)-1])
	}
	return changes
}

func (t *Table) takeRouteChange(id slab.ID, change *RouteChange) {
	e := t.entries.At(id)
	change.Source, change.Group = t.addresses(e.Key)
	change.Withdraw = !e.Value.wanted
	if e.Value.wanted && change.Group.Is4() {
		change.RP = netip.AddrFrom4(e.Value.routeRP)
	}
	if t.marked.Has(id) {
		_, unmarked := t.findOrigin(&e.Value, func(attrs *originAttrs) bool { return attrs.isOwn && attrs.rp4 == e.Value.routeRP })
		change.Mark = newMark(t.config.markAddress(), unmarked > 0)
	}
	e.Value.announced = e.Value.wanted
	if change.Withdraw {
		t.announced--
		t.freeIfUnused(id)
	}
}

// OwesRoutes reports whether NextRoutes may have yet to return a route for a source that was learned by a time. A
// speaker that has restarted should hold back its End-of-RIB meanwhile. Routes beyond MaxRoutes do not count.
func (t *Table) OwesRoutes(learnedBy time.Time) bool {
	isQueued := t.recheck != 0 || t.changed.Len() > 0
	awaitsTurn := t.fresh.Len()+t.delayed.Len() > 0 && !t.atRouteLimit()
	awaitsSync := t.unproven > 0 && !t.bgpSynced
	longestWait := echoWait
	if len(t.gateways.recentRPs) > 0 {
		longestWait = 2 * echoWait
	}
	awaitsEcho := t.waiting > 0 && t.due <= t.after(learnedBy, longestWait)
	return isQueued || awaitsTurn || awaitsSync || awaitsEcho
}

func (t *Table) atRouteLimit() bool {
	return t.config.MaxRoutes > 0 && t.announced >= t.config.MaxRoutes
}

func (t *Table) takeRouteBudget(now time.Time) Reason {
	switch {
	case t.atRouteLimit():
		return drop.RouteLimit
	case t.routeRate != nil && !t.routeRate.AllowN(now, 1):
		t.routesDue = now.Add(max(tickLength, time.Second/time.Duration(t.config.RouteRate)))
		return drop.RouteRate
	}
	return drop.None
}

// delayFresh counts each route once, when it starts to wait.
func (t *Table) delayFresh(why Reason) {
	for t.fresh.Len() > 0 {
		id := t.fresh.Pop()
		t.delayed.Add(id)
		s := t.survey(id)
		t.drop(s.sg, s.local[0], why)
	}
}

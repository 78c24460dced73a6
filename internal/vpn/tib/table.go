// Package tib is a VPN's Tree Information Base (RFC 7761 section 4.1): who wants which tree, and from where. It turns that
// into Source Tree Join routes, PIM Joins and entries for the kernel, in spt-only mode (RFC 6514 sections 11 and 14).
// Events only mark trees as stale; Advance then works each out from the present state.
package tib

import (
	"net/netip"
	"time"

	"golang.org/x/time/rate"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/slab"
	"sagw/internal/timers"
	"sagw/internal/vpn/journal"
	"sagw/meshgroup"
)

const (
	batch = 1024
	// rateStep is how often the flows that wait for the rate limit are given their turns.
	rateStep = 100 * time.Millisecond
	// restartStep is how often a flow that waits for the end of a restart looks again.
	restartStep = time.Second
)

// Config is one VPN's policy.
type Config struct {
	ASN           uint32
	Confederation wire.Confederation
	NextHop       netip.Addr
	Global        bool
	NonSegmented  bool // inter-AS tunnels
	Groups        meshgroup.Groups
	Static        []Static
	MaxJoins      int
	PruneDelay    time.Duration // RFC 6514 section 11.3.1.1
	WithdrawDelay time.Duration // section 16.1.1
	SourceDelay   time.Duration // how long a source still counts as active, in case it has only moved
	Rate          int           // route changes a second; zero is no bound
	ObserveOnly   bool
}

// A Static join stands in for a receiver. The interface may be empty.
type Static struct {
	mcast.Tree
	Interface string
}

// A Table is one VPN's joins. It is not safe for concurrent use.
type Table struct {
	config Config
	around Surroundings

	static        map[mcast.Tree][]string     // the interfaces of the static joins
	staticSources map[netip.Addr][]netip.Addr // those that they name, by group

	trees  slab.Table[mcast.Tree, state]
	shared slab.Set // those of the trees that are (*,G); the others are called flows
	indexes
	outcomes slab.Shared[*outcome]
	scratch  struct { // for the flow that is being worked out
		outcome
		waits
	}
	rivals    map[rivalKey]*rival
	byReason  [drop.Count]int
	fromPeers int // received joins
	routes    int

	stale                 slab.Set
	staleShared           slab.Set // the shared trees whose sources have yet to be marked
	delayed               slab.Set // by the rate limit
	timers                timers.Queue
	recheck, recheckAgain slab.ID   // cursor of a pass over all flows, and where the next starts
	turnsDue              time.Time // for the delayed flows
	limiter               *rate.Limiter
	wasFull               bool // a flow was turned away because the table was full
	hasRoomAgain          bool // a flow that had as many received joins as it may has lost one

	lastRoute route // 100,000 joins to one PE share one set of attributes
	lastAttrs *wire.Attrs
}

// New returns an empty table. Its surroundings mark its trees, so it is made before them. It must be connected and
// configured before it is used.
func New() *Table { return &Table{rivals: map[rivalKey]*rival{}} }

// Connect gives the table its surroundings.
func (t *Table) Connect(around Surroundings) { t.around = around }

// Reconfigure changes the policy and applies it to what is held.
func (t *Table) Reconfigure(config Config) {
	if config.Rate != t.config.Rate {
		t.limiter = nil
		if config.Rate > 0 {
			t.limiter = rate.NewLimiter(rate.Limit(config.Rate), config.Rate)
		}
	}
	t.config, t.static, t.staticSources = config, map[mcast.Tree][]string{}, map[netip.Addr][]netip.Addr{}
	for _, s := range config.Static {
		t.static[s.Tree] = append(t.static[s.Tree], s.Interface)
		if !s.IsShared() {
			t.staticSources[s.Group] = append(t.staticSources[s.Group], s.Source)
		}
	}
	t.markWanted()
	t.RecheckAll()
}

// RecheckAll has every flow worked out again.
func (t *Table) RecheckAll() {
	if t.trees.Len() > 0 {
		t.recheckAgain = 1
	}
}

// Restate announces every route and programs every flow again, for when BGP or the kernel has lost them.
func (t *Table) Restate() {
	for id := range t.trees.Range(1, t.trees.End()) {
		e := t.trees.At(id)
		if e.Key.IsShared() {
			continue
		}
		if e.Value.sent.isSet() {
			t.announce(e.Key.SG, e.Value.sent)
		}
		t.around.FIB.Set(e.Key.SG, e.Value.forwarding)
	}
}

// SourceChanged is told of each source that becomes active or stops. It does not call Sources.
func (t *Table) SourceChanged(sg mcast.SG) {
	if id := t.find(sg); id != 0 {
		t.stale.Add(id)
	} else if t.wantsGroup(sg.Group) {
		t.mark(sg)
	}
}

// FlowChanged has a flow worked out again, if there is one.
func (t *Table) FlowChanged(sg mcast.SG) {
	if t.trees.Len() == 0 { // as in a VPN that only converts, for each of its sources
		return
	}
	id := t.find(sg)
	if id != 0 {
		t.stale.Add(id)
	}
}

// SenderChanged is told when what Senders says of a flow may have changed.
func (t *Table) SenderChanged(sg mcast.SG) {
	if t.find(sg) != 0 || t.around.Senders.Has(sg) {
		t.mark(sg)
	}
}

func (t *Table) find(sg mcast.SG) slab.ID { return t.trees.Find(sg.Tree()) }

func (t *Table) flows() int { return t.trees.Len() - t.shared.Len() }

func (t *Table) drop(sg mcast.SG, why drop.Reason) {
	t.around.Journal.DropFlow(meshgroup.Event{SG: sg, Kind: journal.OriginJoin, Reason: why})
}

// mark returns zero if the flow cannot be held.
func (t *Table) mark(sg mcast.SG) slab.ID {
	id := t.find(sg)
	if id == 0 {
		why := sg.Check()
		if why == drop.None && t.flows() >= t.config.MaxJoins {
			why, t.wasFull = drop.JoinLimit, true
		}
		if why != drop.None {
			t.drop(sg, why)
			return 0
		}
		id, _ = t.trees.Insert(sg.Tree())
		t.trees.At(id).Value.outcome = &noOutcome
		t.byReason[drop.None]++
		t.addFlow(id, sg.Source)
	}
	t.stale.Add(id)
	return id
}

func (t *Table) remove(id slab.ID) {
	e := t.trees.At(id)
	t.removeFlow(id, e.Key.Source, originOf(&e.Value.hop))
	t.stopLingering(id)
	t.byReason[e.Value.reason]--
	t.stale.Remove(id)
	t.setTimer(id, time.Time{})
	t.delayed.Remove(id)
	t.onDetour.Remove(id)
	t.releaseOutcome(e.Value.outcome)
	t.trees.Delete(id)
}

// WantsRoutes reports, once, that joins may have been turned away at a limit and that there is room now. The owner
// should then give all C-multicast routes to SetReceived again.
func (t *Table) WantsRoutes() bool {
	hasRoom := t.wasFull && t.flows() < t.config.MaxJoins
	if hasRoom {
		t.wasFull = false
		t.markWanted()
	}
	wants := hasRoom || t.hasRoomAgain
	t.hasRoomAgain = false
	return wants
}

// OwesRoutes reports whether a change to a route may be waiting for Advance, or for the rate limit.
func (t *Table) OwesRoutes() bool { return t.isBusy() || t.delayed.Len() > 0 }

// AwaitsBGP reports whether some receiver's join may be waiting for the routes that choose its upstream PE.
func (t *Table) AwaitsBGP() bool {
	lacksRoutes := !t.around.Restart.HasAllRoutes() || t.around.Health.HoldsJoins
	return lacksRoutes && t.hasReceivers()
}

func (t *Table) isBusy() bool {
	isRechecking := t.recheck != 0 || t.recheckAgain != 0
	return isRechecking || t.stale.Len() > 0 || t.staleShared.Len() > 0
}

// Deadline returns when Advance should next be called. It may lie in the past.
func (t *Table) Deadline() (deadline time.Time, ok bool) {
	if t.isBusy() {
		return timers.AtOnce, true
	}
	deadline, ok = t.timers.Deadline()
	turnsComeFirst := t.delayed.Len() > 0 && (!ok || t.turnsDue.Before(deadline))
	if turnsComeFirst {
		return t.turnsDue, true
	}
	return deadline, ok
}

// Advance works out one batch of the stale trees.
func (t *Table) Advance(now time.Time) {
	t.timers.Advance(now)
	if t.delayed.Len() > 0 && !now.Before(t.turnsDue) {
		t.giveTurns(now)
	}
	for room := batch; room > 0 && t.staleShared.Len() > 0 && t.stale.Len() < batch; room-- {
		t.followShared(t.staleShared.Pop())
	}
	if t.recheck == 0 {
		t.recheck, t.recheckAgain = t.recheckAgain, 0
	}
	if t.recheck != 0 && t.stale.Len() < batch {
		t.recheck = t.trees.Step(t.recheck, batch, func(id slab.ID) { t.stale.Add(id) })
	}
	for room := batch; room > 0 && t.stale.Len() > 0; room-- {
		id := t.stale.Pop()
		if t.shared.Has(id) {
			t.evaluateShared(id)
		} else {
			t.evaluate(now, id)
		}
	}
}

// giveTurns marks as many of the delayed flows as the rate limit will let through.
func (t *Table) giveTurns(now time.Time) {
	t.turnsDue = now.Add(rateStep)
	turns := t.delayed.Len()
	if t.limiter != nil {
		turns = min(turns, int(t.limiter.TokensAt(now)))
	}
	for range turns {
		t.stale.Add(t.delayed.Pop())
	}
}

// Package tib turns what receivers ask for into Source Tree Join routes and PIM Joins, in spt-only mode (RFC 6514
// sections 11 and 14). Events only mark flows; Advance then works each out from the present state.
package tib

import (
	"net/netip"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/internal/slab"
	"sagw/internal/vpn/upstream"
	"sagw/meshgroup"
	"sagw/mvpnsa"
	"sagw/pim"
)

const (
	batch = 1024
	// rateStep is how often the flows that wait for the rate limit are given their turns.
	rateStep = 100 * time.Millisecond
	// restartStep is how often a flow that waits for the end of a restart looks again.
	restartStep = time.Second
	// maxReceived bounds the Source Tree Joins for one flow, which differ in RD or Source AS only.
	maxReceived = 256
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

// A Static join stands in for a receiver. An invalid source makes it (*,G). The interface may be empty.
type Static struct {
	mcast.SG
	Interface string
}

// Surroundings is what a Table reads and drives.
type Surroundings struct {
	Sources  *meshgroup.Table
	Upstream *upstream.Table
	Router   *pim.Router
	Members  Members
	Senders  Senders
	Tunnels  Tunnels
	// SetRoute announces a route, or withdraws it if the attributes are nil.
	SetRoute func(*wire.NLRI, *wire.Attrs)
	Forward  func(mcast.SG, fib.Entry)
	Dropped  func(mcast.SG, drop.Reason)
	// CannotCarry says why a flow's packets would reach none of those who ask for it.
	CannotCarry func(sg mcast.SG, hop *upstream.Hop, receivers []string, otherSitesAsk bool) drop.Reason
	// HasCarried reports whether the kernel has forwarded a packet of a flow.
	HasCarried func(mcast.SG) bool
	// HoldsJoins reports whether it is too early to choose an upstream PE.
	HoldsJoins func() bool
	// IsRestarting reports whether the kernel still carries the flows of an earlier process.
	IsRestarting func() bool
	// AwaitsReceivers reports whether those flows may have receivers that have not been heard since the start.
	AwaitsReceivers func() bool
	// Changed is told when a flow's join moves, starts to wait or ends.
	Changed func(mcast.SG)
}

// A Table is one VPN's joins. It is not safe for concurrent use.
type Table struct {
	config Config
	around Surroundings

	static        map[mcast.SG][]string       // the interfaces of the static joins
	staticSources map[netip.Addr][]netip.Addr // those that they name, by group

	flows slab.Table[mcast.SG, flow]
	indexes
	outcomes slab.Shared[*outcome]
	scratch  struct { // for the flow that is being worked out
		outcome
		waits
	}
	byReason  [drop.Count]int
	fromPeers int // received joins
	routes    int

	dirty, delayed        slab.Set
	timers                timers
	dirtyGroups           map[netip.Addr]struct{}
	recheck, recheckAgain slab.ID   // cursor of a pass over all flows, and where the next starts
	turnsDue              time.Time // for the delayed flows
	limiter               *rate.Limiter
	starved               bool // a flow was turned away because the table was full
	thinned               bool // a flow that had as many received joins as it may has lost one

	lastRoute route // 100,000 joins to one PE share one set of attributes
	lastAttrs *wire.Attrs
}

// New returns an empty table.
func New(config Config, around Surroundings) *Table {
	t := &Table{around: around, dirtyGroups: map[netip.Addr]struct{}{}}
	t.timers.flows = &t.flows
	t.Reconfigure(config)
	return t
}

// Reconfigure changes the policy and applies it to what is held.
func (t *Table) Reconfigure(config Config) {
	if config.Rate != t.config.Rate {
		t.limiter = nil
		if config.Rate > 0 {
			t.limiter = rate.NewLimiter(rate.Limit(config.Rate), config.Rate)
		}
	}
	t.config, t.static, t.staticSources = config, map[mcast.SG][]string{}, map[netip.Addr][]netip.Addr{}
	for _, s := range config.Static {
		t.static[s.SG] = append(t.static[s.SG], s.Interface)
		if s.Source.IsValid() {
			t.staticSources[s.Group] = append(t.staticSources[s.Group], s.Source)
		}
	}
	t.markWanted()
	t.RecheckAll()
}

// markWanted marks every flow that a receiver asks for.
func (t *Table) markWanted() {
	for sg := range t.static {
		t.ReceiversChanged(sg)
	}
	for sg := range t.joined(netip.Addr{}) {
		t.ReceiversChanged(sg)
	}
}

// RecheckAll has every flow worked out again.
func (t *Table) RecheckAll() {
	if t.flows.Len() > 0 {
		t.recheckAgain = 1
	}
}

// Restate announces every route and programs every flow again, for when BGP or the kernel has lost them.
func (t *Table) Restate() {
	for id := range t.flows.Range(1, t.flows.End()) {
		e := t.flows.At(id)
		if e.Value.sent.isSet() {
			t.announce(e.Key, e.Value.sent)
		}
		t.around.Forward(e.Key, e.Value.forwarding)
	}
}

// ReceiversChanged marks a flow or, with an invalid source, a group.
func (t *Table) ReceiversChanged(sg mcast.SG) {
	if sg.Source.IsValid() {
		t.mark(sg)
	} else {
		t.dirtyGroups[sg.Group] = struct{}{}
	}
}

// SourceChanged is told of each source that becomes active or stops. It does not call Sources.
func (t *Table) SourceChanged(sg mcast.SG) {
	if id := t.flows.Find(sg); id != 0 {
		t.dirty.Add(id)
	} else if t.wantsGroup(sg.Group) {
		t.mark(sg)
	}
}

// FlowChanged has a flow worked out again, if there is one.
func (t *Table) FlowChanged(sg mcast.SG) {
	id := t.flows.Find(sg)
	if id != 0 {
		t.dirty.Add(id)
	}
}

// SenderChanged is told when what Senders says of a flow may have changed.
func (t *Table) SenderChanged(sg mcast.SG) {
	if t.flows.Find(sg) != 0 || t.around.Senders.Has(sg) {
		t.mark(sg)
	}
}

func (t *Table) wantsGroup(group netip.Addr) bool {
	joined, _ := t.downstream(mcast.SG{Group: group})
	return len(joined) > 0 || len(t.static) > 0 && len(t.static[mcast.SG{Group: group}]) > 0
}

// SetReceived records whether an imported C-multicast route exists.
func (t *Table) SetReceived(now time.Time, n *mvpnsa.NLRI, sender Sender) {
	present := sender != Nobody
	sg, join := mcast.SG{Source: n.Source, Group: n.Group}, receivedJoin{n.RD, n.SourceAS, sender}
	id := t.flows.Find(sg)
	switch {
	case n.Type == mvpnsa.SharedTreeJoin: // section 14.3
		if present {
			t.around.Dropped(sg, drop.SharedTreeJoin)
		}
		return
	case present:
		id = t.mark(sg)
	}
	if id == 0 {
		return
	}
	f := &t.flows.At(id).Value
	before := len(f.received)
	t.fromPeers -= f.joinsFromPeers()
	f.received = slices.DeleteFunc(f.received, join.hasRouteOf)
	switch {
	case !present:
		t.thinned = t.thinned || before == maxReceived && len(f.received) < before
	case len(f.received) == maxReceived:
		t.around.Dropped(sg, drop.OriginLimit)
	default:
		f.received = append(f.received, join)
	}
	t.fromPeers += f.joinsFromPeers()

	lostTheLast := before > 0 && len(f.received) == 0
	if lostTheLast && (!t.config.Groups.IsSSM(sg.Group) || t.around.AwaitsReceivers()) {
		f.openWaits().pruneAt = now.Add(t.config.PruneDelay)
	}
	t.dirty.Add(id)
}

// mark returns zero if the flow cannot be held.
func (t *Table) mark(sg mcast.SG) slab.ID {
	id := t.flows.Find(sg)
	if id == 0 {
		why := sg.Check()
		if why == drop.None && t.flows.Len() >= t.config.MaxJoins {
			why, t.starved = drop.JoinLimit, true
		}
		if why != drop.None {
			t.around.Dropped(sg, why)
			return 0
		}
		id, _ = t.flows.Insert(sg)
		t.flows.At(id).Value.outcome = &noOutcome
		t.byReason[drop.None]++
		t.addFlow(id, sg.Source)
	}
	t.dirty.Add(id)
	return id
}

func (t *Table) remove(id slab.ID) {
	e := t.flows.At(id)
	t.removeFlow(id, e.Key.Source, originOf(&e.Value.hop))
	t.stopLingering(id)
	t.byReason[e.Value.reason]--
	t.dirty.Remove(id)
	t.timers.set(id, time.Time{})
	t.delayed.Remove(id)
	t.releaseOutcome(e.Value.outcome)
	t.flows.Delete(id)
}

// WantsRoutes reports, once, that joins may have been turned away at a limit and that there is room now. The owner
// should then give all C-multicast routes to SetReceived again.
func (t *Table) WantsRoutes() bool {
	hasRoom := t.starved && t.flows.Len() < t.config.MaxJoins
	if hasRoom {
		t.starved = false
		t.markWanted()
	}
	wants := hasRoom || t.thinned
	t.thinned = false
	return wants
}

// HasReceivers reports whether anybody at the site asks for a flow or a group.
func (t *Table) HasReceivers() bool {
	for range t.joined(netip.Addr{}) {
		return true
	}
	return len(t.static) > 0
}

// OwesRoutes reports whether a change to a route may be waiting for Advance, or for the rate limit.
func (t *Table) OwesRoutes() bool { return t.isBusy() || t.delayed.Len() > 0 }

func (t *Table) isBusy() bool {
	isRechecking := t.recheck != 0 || t.recheckAgain != 0
	return isRechecking || t.dirty.Len() > 0 || len(t.dirtyGroups) > 0
}

// Deadline returns when Advance should next be called. It may lie in the past.
func (t *Table) Deadline() (deadline time.Time, ok bool) {
	if t.isBusy() {
		return time.Unix(0, 0), true
	}
	deadline = t.timers.next()
	if t.delayed.Len() > 0 && (deadline.IsZero() || t.turnsDue.Before(deadline)) {
		return t.turnsDue, true
	}
	return deadline, !deadline.IsZero()
}

// Advance works out one batch of the marked flows.
func (t *Table) Advance(now time.Time) {
	for room := batch; room > 0 && passed(t.timers.next(), now); room-- {
		t.dirty.Add(t.timers.pop())
	}
	if t.delayed.Len() > 0 && !now.Before(t.turnsDue) {
		t.giveTurns(now)
	}
	for group := range t.dirtyGroups {
		if t.dirty.Len() >= batch {
			break
		}
		delete(t.dirtyGroups, group)
		t.markGroup(group)
	}
	if t.recheck == 0 {
		t.recheck, t.recheckAgain = t.recheckAgain, 0
	}
	if t.recheck != 0 && t.dirty.Len() < batch {
		t.recheck = t.flows.Step(t.recheck, batch, func(id slab.ID) { t.dirty.Add(id) })
	}
	for room := batch; room > 0 && t.dirty.Len() > 0; room-- {
		t.evaluate(now, t.dirty.Pop())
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
		t.dirty.Add(t.delayed.Pop())
	}
}

func passed(at, now time.Time) bool { return !at.IsZero() && !at.After(now) }

// markGroup marks the flows that a change of (*,G) state bears on: the sources that are active or count as if, and
// those joined by name.
func (t *Table) markGroup(group netip.Addr) {
	wanted := t.wantsGroup(group)
	for source := range t.around.Sources.Sources(group) {
		if sg := (mcast.SG{Source: source, Group: group}); wanted || t.flows.Find(sg) != 0 {
			t.mark(sg)
		}
	}
	for id := range t.lingering.Of(group) {
		t.dirty.Add(id)
	}
	for _, sg := range t.around.Senders.Of(group) {
		t.mark(sg)
	}
	for sg := range t.joined(group) {
		if sg.Source.IsValid() {
			t.mark(sg)
		}
	}
	for _, source := range t.staticSources[group] {
		t.mark(mcast.SG{Source: source, Group: group})
	}
}

// HasJoinsFromPeers is false if all received joins are those of this gateway's other VPNs.
func (t *Table) HasJoinsFromPeers() bool { return t.fromPeers > 0 }

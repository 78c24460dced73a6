// Package meshgroup holds the active sources of one VPN and applies RFC 3618 and RFC 9081 to them: cache, peer-RPF,
// flooding, filters, limits and conversion between MSDP and BGP.
//
// A Table has no sockets, goroutines or clock. Its owner feeds it, calls Advance when Deadline comes, and pulls what
// is to be sent with NextSAs and NextRoutes. No call takes longer than a few thousand entries do.
package meshgroup

import (
	"cmp"
	"net/netip"
	"time"

	"golang.org/x/time/rate"

	"sagw/internal/drop"
	"sagw/internal/slab"
	"sagw/meshgroup/internal/echo"
	"sagw/msdp"
)

// batch is the most entries that one call works through.
const batch = 17 * msdp.EntriesPerMessage

// Hooks connect a Table to its surroundings. Any may be nil. They must not call the Table.
type Hooks struct {
	// RouteTo returns the VPN's route towards an RP.
	RouteTo func(rp netip.Addr) RPFRoute
	// Event is told of each source that comes or goes and of everything dropped.
	Event func(Event)
	// KeepsRegister is asked after Reconfigure and SetLearnedRPs about each source that ReceiveRegister took, and says why if it must go.
	KeepsRegister func(sg SG, from, rp netip.Addr) Reason
	// NearlyFull is told when an allowance reaches WarnPercent.
	NearlyFull func(Allowance)
}

// An EventType says what happened to a source.
type EventType uint8

// The types of event.
const (
	Added EventType = 1 + iota
	Removed
	Dropped
)

// An Event is one thing that happened to a source.
type Event struct {
	Type EventType
	SG
	Kind   Kind       // of the origin concerned; for Removed, the last one
	Peer   netip.Addr // where it came from or, for an outbound filter, was going
	RP     netip.Addr
	Reason Reason
}

// A Table is one VPN's sources. It is not safe for concurrent use.
type Table struct {
	config Config
	hooks  Hooks
	peers  []*peer

	entries   slab.Table[key, entry]
	extra     slab.Slab[origin] // origins after an entry's first
	attrSets  slab.Table[originAttrs, attrsUsers]
	lastAttrs slab.ID
	wide      slab.Table[wideKey, struct{}] // the addresses of IPv6 entries
	groups    *groupIndex                   // nil until Sources is called

	byKinds         [1 << kindCount]int // sources by the set of kinds they were learned by
	sources         int
	echoes          int
	refusedRoutes   bool // a route was turned away because the table was full
	hasRoomForRoute bool // a source that had as many routes as it may has lost one

	unproven, waiting, held int                // local origins that may be echoes, in their echoWait, and held back
	named                   map[netip.Addr]int // the addresses by which origins may name a gateway
	recent                  recentRPs
	gateways                gateways
	site                    echo.Site

	peering
	looksAtFlows bool
	boundary     boundary
	limits       limits
	bgpIsGone    bool
	bgpSynced    bool

	announced               int
	marked                  slab.Set // entries whose route should bear a mark
	changed, fresh, delayed slab.Set // routes: to send again or withdraw; new; new and held back
	routeRate               *rate.Limiter
	routesDue               time.Time

	timers
	recheck    slab.ID // cursor of the pass that applies a new policy
	reannounce bool

	learned LearnedRPs
	remap   remapping

	stats   Stats
	scratch scratch
}

// New returns an empty table.
func New(now time.Time, config Config, hooks Hooks) *Table {
	t := &Table{hooks: hooks, timers: timers{epoch: now, due: never}, named: map[netip.Addr]int{}}
	t.gateways.current = map[GatewayAddress]GatewayUse{}
	t.bgpSynced = !config.hasSiteOfOrigin()
	t.Reconfigure(config)
	return t
}

// Reconfigure changes the policy. Calls of Advance then apply it to what is held; lower limits bind new entries only.
// Routes that the old policy turned away must be given to SetRoutes again.
func (t *Table) Reconfigure(config Config) {
	config.MaxSources = cmp.Or(config.MaxSources, DefaultMaxSources)
	config.AdvertiseInterval = cmp.Or(config.AdvertiseInterval, DefaultAdvertiseInterval)
	config.HoldTime = cmp.Or(config.HoldTime, DefaultHoldTime)
	config.RegisterHoldTime = cmp.Or(config.RegisterHoldTime, DefaultRegisterHoldTime)
	config.EchoHoldTime = cmp.Or(config.EchoHoldTime, DefaultEchoHoldTime)
	if config.RouteRate != t.config.RouteRate {
		t.routeRate = nil
		if config.RouteRate > 0 {
			t.routeRate = rate.NewLimiter(rate.Limit(config.RouteRate), config.RouteRate)
		}
	}
	if config.AdvertiseInterval < t.config.AdvertiseInterval {
		defer t.respread()
	}
	old, oldAddresses := t.config, t.ownAddresses
	t.config = config
	t.looksAtFlows = config.looksAtFlows()
	t.boundary = newBoundary(config.Boundary)
	t.forgetPrecedent()
	t.configurePeers()
	t.summarizePeers()
	t.reconfigureEchoRule(&old, oldAddresses)
	t.configureLimits(&old)
	if t.marked.Len() > 0 && old.markAddress() != config.markAddress() {
		t.reannounce = true
	}
	t.recheck = 1
}

// Reannounce makes NextRoutes return every originated route again, for when their attributes have changed.
func (t *Table) Reannounce() { t.recheck, t.reannounce = 1, true }

// applyPolicy drops the origins of one entry that the present policy would not take, and settles the rest.
func (t *Table) applyPolicy(id slab.ID) {
	e := t.entries.At(id)
	sg, before := t.sg(e.Key), t.offers(id)
	t.removeOrigins(&e.Value, func(o *origin, attrs *originAttrs) bool {
		if attrs.kind == MSDP && attrs.peer.removed {
			return true
		}
		why := t.readmit(&e.Value, sg, o)
		if why != drop.None && t.attrsOf(o).kind != withdrawn {
			t.drop(sg, t.attrsOf(o), why)
		}
		return why != drop.None
	})
	if t.reannounce && e.Value.announced {
		t.changed.Add(id)
	}
	t.settle(id, before)
}

// readmit says why the present policy would not take an origin. For a local one it also renews the ground for believing it.
func (t *Table) readmit(e *entry, sg SG, o *origin) Reason {
	attrs := *t.attrsOf(o)
	if !attrs.isLocal() {
		return t.checkRoute(sg)
	}
	why := t.checkAnySource(sg)
	if why == drop.None {
		why = t.readmitSender(sg, &attrs)
	}
	if why != drop.None {
		return why
	}

	attrs.sender = t.senderOf(&attrs)
	attrs.wasHeld = attrs.wasHeld || attrs.verdict == echo.Hold
	attrs.verdict = t.judge(e, sg, &attrs, false)
	attrs.wasHeld = attrs.wasHeld && attrs.verdict == echo.Mark
	if attrs.verdict == echo.Drop {
		return drop.Echo
	}
	if attrs != *t.attrsOf(o) {
		t.changeAttrs(o, &attrs)
	}
	return drop.None
}

func (t *Table) readmitSender(sg SG, attrs *originAttrs) (why Reason) {
	if attrs.kind == Register {
		if t.hooks.KeepsRegister == nil {
			return drop.None
		}
		return t.hooks.KeepsRegister(sg, attrs.from(), attrs.rp())
	}
	attrs.rule, why = t.admitPeer(attrs.peer, attrs.rp())
	if why == drop.None && !t.passesFilterIn(sg, attrs) {
		return drop.FilterIn
	}
	return why
}

// Forget removes what MSDP and Registers taught from one batch of sources. Start with cursor 0, and call it with the
// cursor it returns until that is 0 again.
func (t *Table) Forget(cursor uint32) uint32 {
	return uint32(t.entries.Step(max(slab.ID(cursor), 1), batch, func(id slab.ID) {
		before := t.offers(id)
		t.removeOrigins(&t.entries.At(id).Value, func(_ *origin, attrs *originAttrs) bool { return attrs.isLocal() })
		t.settle(id, before)
	}))
}

func (t *Table) drop(sg SG, attrs *originAttrs, why Reason) {
	t.stats.Drops[why]++
	t.emit(Dropped, sg, attrs, why)
}

func (t *Table) emit(what EventType, sg SG, attrs *originAttrs, why Reason) {
	if t.hooks.Event != nil {
		t.hooks.Event(Event{Type: what, SG: sg, Kind: attrs.kind, Peer: attrs.from(), RP: attrs.rp(), Reason: why})
	}
}

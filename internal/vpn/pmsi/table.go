// Package pmsi is a VPN's provider tunnels as BGP describes them: the members of its inclusive tunnel, and the binding of
// flows to selective ones (RFC 6514 sections 9 and 12). As a leaf, the gateway answers other PEs' S-PMSI A-D routes. As a
// root, it originates them and follows the Leaf A-D routes. In an extranet the inclusive tunnel has leaves too.
package pmsi

import (
	"net/netip"
	"reflect"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/mcast"
	"sagw/internal/probe"
	"sagw/internal/timers"
	"sagw/internal/tunnel"
	"sagw/internal/vpn/journal"
	"sagw/internal/vpn/upstream"
	"sagw/meshgroup"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// Config is one VPN's policy. The zero value neither answers nor originates.
type Config struct {
	Tunnel          *tunnel.Config
	Originates      bool
	Groups          netip.Prefix  // that the flows' trees share
	SwitchDelay     time.Duration // for the leaves of a running flow to answer
	ParentContinues time.Duration // for which a leaf is sent its copies after it has withdrawn its route
	Probes          probe.Session // our own, which is set only with an interval
	ProbeInterval   time.Duration
	MaxRoutes       int // of other PEs, of each of the two types

	RD          mvpnsa.RD
	NextHop     netip.Addr
	Communities []rpec.Community
	Marks       []rpec.Community // that name the VRF on its A-D routes
	LeafLabels  tunnel.LeafLabels
	CrossesASes bool
	SSM         meshgroup.Groups
}

// Surroundings is what a Table reads and drives. None of it may change the Table.
type Surroundings struct {
	Upstream     *upstream.Table
	Members      *Members
	Trees        Trees
	Journal      *journal.Journal
	HasAllRoutes func() bool
	// SetRoute announces a route, or withdraws it if the attributes are nil.
	SetRoute func(*wire.NLRI, *wire.Attrs)
	// EndsChanged is told when Ends, or FollowMembers, may find something else.
	EndsChanged func()
}

// Trees is the join table. It is told which flows need From or To again.
type Trees interface {
	FlowChanged(mcast.SG)
	// PEChanged stands for all flows that are joined at a PE, and SiteChanged for all whose sources are at the site.
	PEChanged(netip.Addr)
	SiteChanged()
	// FitnessChanged stands for the flows that are joined at a PE, or might be if it were fit.
	FitnessChanged(netip.Addr)
	RecheckAll()
}

// A Table is one VPN's selective tunnels. It is not safe for concurrent use.
type Table struct {
	config Config
	around Surroundings

	// As a leaf.
	offers     map[offerKey][]*offer
	offerCount int
	inclusive  map[wire.NLRI]*offer // the I-PMSI routes that are answered
	answered   map[mcast.SG][]*offer
	formerPEs  formerPEs
	probes     probes

	// As a root.
	bindings     map[mcast.SG]*binding
	leaves       map[ownTunnel][]*leaf
	leafCount    int // of the routes for flows
	isRestarting bool
	timers       timers.Queue

	lacksOffers, lacksLeaves bool // some were turned away at the limit
}

// New returns an empty table.
func New(around Surroundings) *Table {
	return &Table{
		around: around, formerPEs: formerPEs{listed: map[netip.Addr]bool{}}, probes: probes{held: map[mcast.SG][]*offer{}},
		offers: map[offerKey][]*offer{}, inclusive: map[wire.NLRI]*offer{}, answered: map[mcast.SG][]*offer{},
		bindings: map[mcast.SG]*binding{}, leaves: map[ownTunnel][]*leaf{},
	}
}

// Reconfigure changes the policy. The owner must then call From and To for every flow again.
func (t *Table) Reconfigure(now time.Time, config Config) {
	old := t.config
	t.config = config
	if reflect.DeepEqual(old, config) {
		return
	}
	for _, offers := range t.offers {
		for _, o := range offers {
			t.answer(o)
		}
	}
	for _, o := range t.inclusive {
		t.answer(o)
	}
	t.noteFormerPEs(now, old.Marks)
	t.rebind(now, &old)
	t.keepFormerLeaves(now)
}

// WantsRoutes reports, once, that routes were turned away at the limit and that there is room now. The owner should then
// give them all again.
func (t *Table) WantsRoutes(now time.Time) bool {
	hasRoomForOffers := t.lacksOffers && t.offerCount < t.config.MaxRoutes
	hasRoomForLeaves := t.lacksLeaves && t.leafCount < t.config.MaxRoutes
	if hasRoomForOffers {
		t.lacksOffers = false
	}
	if hasRoomForLeaves {
		t.lacksLeaves = false
		t.delayAll(now.Add(askTime))
	}
	return hasRoomForOffers || hasRoomForLeaves
}

// Deadline returns when Advance should next be called.
func (t *Table) Deadline() (deadline time.Time, ok bool) { return t.timers.Deadline() }

// Advance switches the flows whose delay is over, and drops the leaves whose time is.
func (t *Table) Advance(now time.Time) { t.timers.Advance(now) }

// Stats are a table's sizes.
type Stats struct {
	Originated, Received, Leaves int
}

// Stats returns the sizes without walking the table.
func (t *Table) Stats() Stats { return Stats{len(t.bindings), t.offerCount, t.leafCount} }

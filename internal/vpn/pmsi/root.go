package pmsi

import (
	"encoding/binary"
	"hash/fnv"
	"maps"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/mcast"
	"sagw/internal/timers"
	"sagw/internal/tunnel"
	"sagw/mvpnsa"
)

const (
	// maxPerFlow bounds the lists that each change of a flow walks. It is as many as a VPN can have members.
	maxPerFlow = 8192
	// askTime is how long it may take for BGP to give again the routes that were turned away.
	askTime = 3 * time.Second
)

// A binding is a flow that we send into the core, and announce an S-PMSI A-D route for.
type binding struct {
	switchOver timers.Timer // runs while the flow is still on the inclusive tunnel
	// firstLeaf runs while a flow without leaves is sent nowhere. Some PE has joined it, so a lasting lack of any answer is
	// a fault, and the flow then takes the inclusive tunnel.
	firstLeaf timers.Timer
	hasLeaves bool
}

// send records that a flow goes into the core. Set isRunning if it does so already, on the inclusive tunnel.
//
// A new flow starts on its selective tunnel, since no receiver has it yet. A running one waits for its leaves.
func (t *Table) send(now time.Time, sg mcast.SG, isRunning bool) {
	if !t.config.Originates {
		return
	}
	b := t.bindings[sg]
	if b == nil {
		b = t.bind(now, sg, isRunning)
	}
	hadLeaves := b.hasLeaves
	b.hasLeaves = !t.config.Tunnel.Kind.Replicates() || t.hasLiveLeaf(tunnelOf(sg))
	if b.hasLeaves {
		t.timers.Stop(&b.firstLeaf)
	} else if hadLeaves { // the withdrawal of the last join is likely to follow
		t.timers.Set(&b.firstLeaf, now.Add(t.config.SwitchDelay))
	}
}

func (t *Table) bind(now time.Time, sg mcast.SG, isRunning bool) *binding {
	b := &binding{}
	b.switchOver.Fire = func() { t.around.Trees.FlowChanged(sg) }
	b.firstLeaf.Fire = b.switchOver.Fire
	if isRunning {
		t.timers.Set(&b.switchOver, now.Add(t.config.SwitchDelay))
	} else {
		t.timers.Set(&b.firstLeaf, now.Add(t.config.SwitchDelay))
	}
	t.bindings[sg] = b
	t.announce(sg)
	return b
}

// stopSending undoes send.
func (t *Table) stopSending(sg mcast.SG) {
	if t.bindings[sg] != nil {
		t.unbind(sg, &t.config)
		t.removeLeaves(tunnelOf(sg), (*leaf).isLeaving)
	}
}

func (t *Table) unbind(sg mcast.SG, announcedBy *Config) {
	b := t.bindings[sg]
	t.timers.Stop(&b.switchOver)
	t.timers.Stop(&b.firstLeaf)
	delete(t.bindings, sg)
	t.around.SetRoute(announcedBy.route(sg), nil)
}

func (c *Config) route(sg mcast.SG) *wire.NLRI {
	return new(wire.MVPN(mvpnsa.NLRI{Type: mvpnsa.SPMSI, RD: c.RD, Source: sg.Source, Group: sg.Group, Originator: c.NextHop}))
}

// announce follows RFC 6514 section 12.1. With ingress replication the labels are the leaves' (RFC 7988 section 5).
func (t *Table) announce(sg mcast.SG) {
	c := &t.config
	route := wire.Local{NextHop: c.NextHop, Communities: slices.Concat(c.Communities, c.Marks), NoExport: !c.CrossesASes}
	c.Tunnel.Advertise(&route, t.root(sg))
	if c.Tunnel.Kind.Replicates() {
		route.PMSI.Flags = tunnel.LeafInformationRequired
	}
	t.around.SetRoute(c.route(sg), route.Attrs())
}

// root returns our end of a flow's tunnel. A tree's group follows from the flow alone, so it is the same after a restart.
func (t *Table) root(sg mcast.SG) tunnel.Endpoint {
	e := tunnel.Endpoint{Address: t.config.Tunnel.Local}
	if t.config.Tunnel.Kind.Replicates() {
		return e
	}
	hash := fnv.New32a()
	_, _ = hash.Write(slices.Concat(sg.Source.AsSlice(), sg.Group.AsSlice()))
	group := t.config.Groups.Addr().AsSlice()
	low := group[len(group)-4:]
	hostBits := t.config.Groups.Addr().BitLen() - t.config.Groups.Bits()
	binary.BigEndian.PutUint32(low, binary.BigEndian.Uint32(low)|hash.Sum32()&(1<<hostBits-1))
	e.Group, _ = netip.AddrFromSlice(group)
	return e
}

// rebind applies a new config. Flows whose trees change go back to the inclusive tunnel until the leaves have followed.
func (t *Table) rebind(now time.Time, old *Config) {
	c := &t.config
	keepsRoutes := c.Originates && old.RD == c.RD && old.NextHop == c.NextHop
	for _, sg := range slices.Collect(maps.Keys(t.bindings)) { // a copy, or a flow that is bound anew could come up again
		if keepsRoutes {
			t.announce(sg)
		} else {
			t.replaceRoute(now, sg, old)
		}
	}
	if old.Groups != c.Groups {
		t.delayAll(now)
	}
}

// replaceRoute withdraws a flow's route, and announces the one of the new config, if that has any.
func (t *Table) replaceRoute(now time.Time, sg mcast.SG, old *Config) {
	former := t.bindings[sg]
	wasInclusive := !former.hasLeaves || former.switchOver.IsRunning()
	t.unbind(sg, old)
	switch {
	case !t.config.Originates:
		t.removeLeaves(tunnelOf(sg), (*leaf).isLeaving)
	case t.config.Tunnel.Kind.Replicates():
		t.bind(now, sg, wasInclusive)
	default:
		t.send(now, sg, true)
	}
}

// delayAll puts every flow on the inclusive tunnel, until the delay has passed from some time on.
func (t *Table) delayAll(from time.Time) {
	for _, b := range t.bindings {
		t.timers.Set(&b.switchOver, from.Add(t.config.SwitchDelay))
	}
	if len(t.bindings) > 0 {
		t.around.Trees.SiteChanged()
	}
}

// SetRestarting records whether the kernel still carries the flows of an earlier process. Their leaves may not be known yet.
func (t *Table) SetRestarting(now time.Time, isRestarting bool) {
	if t.isRestarting != isRestarting {
		t.isRestarting = isRestarting
		t.delayAll(now)
	}
}

// A Transmission says where a flow is sent.
type Transmission struct {
	// IsSwitched is false while it is still on the inclusive tunnel.
	IsSwitched bool
	// Endpoints are those of its leaves, or the one of its tree.
	Endpoints []tunnel.Endpoint
}

// Transmission returns the selective tunnel of a flow, as of the last To.
func (t *Table) Transmission(sg mcast.SG) (tr Transmission, isSelective bool) {
	b := t.bindings[sg]
	if b == nil {
		return tr, false
	}
	// With a leaf unknown, only the inclusive tunnel is sure to reach every receiver.
	isUnanswered := !b.hasLeaves && !b.firstLeaf.IsRunning()
	knowsLeaves := !isUnanswered && !t.isRestarting && !t.lacksLeaves
	return Transmission{IsSwitched: knowsLeaves && !b.switchOver.IsRunning(), Endpoints: t.endpoints(sg)}, true
}

func (t *Table) endpoints(sg mcast.SG) []tunnel.Endpoint {
	if !t.config.Tunnel.Kind.Replicates() {
		return []tunnel.Endpoint{t.root(sg)}
	}
	return tunnel.Distinct(t.leafEndpoints(tunnelOf(sg)))
}

package pmsi

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/timers"
	"sagw/internal/tunnel"
	"sagw/mvpnsa"
)

// formerLeafTime outlasts the graceful restart of a leaf, which cannot answer a route with a new RD meanwhile.
const formerLeafTime = 10 * time.Minute

// An ownTunnel is that of one of our flows or, with no flow, our inclusive tunnel in a family.
type ownTunnel struct {
	family wire.Family
	mcast.SG
}

func tunnelOf(sg mcast.SG) ownTunnel { return ownTunnel{wire.MVPN4.For(sg.Group), sg} }

func (o ownTunnel) isInclusive() bool { return !o.Group.IsValid() }

func (o ownTunnel) String() string {
	if o.isInclusive() {
		return "the inclusive tunnel"
	}
	return Flow(o.SG)
}

// A leaf is a PE's Leaf A-D route for one of our tunnels.
type leaf struct {
	pe    netip.Addr
	rd    mvpnsa.RD // of the route that it answers
	attrs *wire.Attrs
	goes  timers.Timer // runs while the PE is still sent copies, although its route is gone or out of date
}

func (l *leaf) isLeaving() bool { return l.goes.IsRunning() }

// SetLeaf replaces an imported Leaf A-D route. No attributes withdraws it.
func (t *Table) SetLeaf(now time.Time, n *wire.NLRI, attrs *wire.Attrs) {
	answered := wire.Subject(&n.NLRI)
	own := ownTunnel{n.Family, mcast.SG{Source: answered.Source, Group: answered.Group}}
	isForFlow := answered.Type == mvpnsa.SPMSI && own.Check() == drop.None
	if isForFlow {
		own = tunnelOf(own.SG)
	}
	isOurs := answered.Originator == t.config.NextHop && (isForFlow || answered.Type == mvpnsa.IntraASIPMSI)
	switch {
	case !isOurs:
		return
	case attrs != nil && answered.RD == t.config.RD:
		t.replaceLeaf(own, &leaf{pe: n.Originator, rd: answered.RD, attrs: attrs})
	default:
		t.withdrawLeaf(now, own, n.Originator, answered.RD)
	}
	t.leavesChanged(own)
}

func (t *Table) replaceLeaf(own ownTunnel, l *leaf) {
	t.removeLeaves(own, func(old *leaf) bool { return old.pe == l.pe })
	if t.admitLeaf(own, l) {
		t.leaves[own] = append(t.leaves[own], l)
		t.countLeaves(own, +1)
	}
}

// withdrawLeaf starts the parent-continues timer, if packets flow (RFC 7988 section 10).
func (t *Table) withdrawLeaf(now time.Time, own ownTunnel, pe netip.Addr, rd mvpnsa.RD) {
	i := slices.IndexFunc(t.leaves[own], func(l *leaf) bool { return l.pe == pe && l.rd == rd && !l.isLeaving() })
	if i < 0 {
		return
	}
	l := t.leaves[own][i]
	isSent := own.isInclusive() || t.bindings[own.SG] != nil
	if isSent && t.config.ParentContinues > 0 && !t.lacksLeaves { // a leaf that was turned away needs the room more
		t.dropLeafAt(own, l, now.Add(t.config.ParentContinues))
	} else {
		t.removeLeaves(own, func(other *leaf) bool { return other == l })
	}
}

// keepFormerLeaves is for those that answered our routes under another RD, and have yet to answer the new ones.
func (t *Table) keepFormerLeaves(now time.Time) {
	for own, leaves := range t.leaves {
		for _, l := range leaves {
			if l.rd != t.config.RD && !l.isLeaving() {
				t.dropLeafAt(own, l, now.Add(formerLeafTime))
			}
		}
	}
}

func (t *Table) dropLeafAt(own ownTunnel, l *leaf, at time.Time) {
	l.goes.Fire = func() {
		t.removeLeaves(own, func(other *leaf) bool { return other == l })
		t.leavesChanged(own)
	}
	t.timers.Set(&l.goes, at)
}

func (t *Table) removeLeaves(own ownTunnel, isToGo func(*leaf) bool) {
	t.leaves[own] = slices.DeleteFunc(t.leaves[own], func(l *leaf) bool {
		if !isToGo(l) {
			return false
		}
		t.timers.Stop(&l.goes)
		t.countLeaves(own, -1)
		return true
	})
	if len(t.leaves[own]) == 0 {
		delete(t.leaves, own)
	}
}

func (t *Table) countLeaves(own ownTunnel, change int) {
	if !own.isInclusive() {
		t.leafCount += change
	}
}

func (t *Table) leavesChanged(own ownTunnel) {
	if own.isInclusive() {
		t.around.EndsChanged()
	} else {
		t.around.Trees.FlowChanged(own.SG)
	}
}

func (t *Table) admitLeaf(own ownTunnel, l *leaf) bool {
	isFull := len(t.leaves[own]) == maxPerFlow || !own.isInclusive() && t.leafCount >= t.config.MaxRoutes
	if isFull {
		if !t.lacksLeaves {
			t.lacksLeaves = true
			t.around.Trees.SiteChanged()
		}
		t.around.Journal.DropMessage(drop.SelectiveLimit, l.pe, fmt.Errorf("the Leaf route for %v; every flow is on the inclusive tunnel", own))
		return false
	}
	if t.config.Tunnel != nil {
		_, err := t.config.Tunnel.LeavesOf(l.attrs)
		if err != nil {
			t.around.Journal.DropMessage(drop.UnusableTunnel, l.pe, fmt.Errorf("the Leaf route for %v: %w", own, err))
		}
	}
	return true
}

func (t *Table) hasLiveLeaf(own ownTunnel) bool {
	return slices.ContainsFunc(t.leaves[own], func(l *leaf) bool {
		endpoints, _ := t.config.Tunnel.LeavesOf(l.attrs)
		return !l.isLeaving() && len(endpoints) > 0
	})
}

func (t *Table) leafEndpoints(own ownTunnel) (all []tunnel.Endpoint) {
	for _, l := range t.leaves[own] {
		endpoints, _ := t.config.Tunnel.LeavesOf(l.attrs) // admitLeaf reports the error
		all = append(all, endpoints...)
	}
	return all
}

// Ends returns the other ends of the inclusive tunnel in a family: where to send copies, or which trees to join.
func (t *Table) Ends(family wire.Family) (endpoints []tunnel.Endpoint) {
	c := t.config.Tunnel
	for _, m := range t.around.Members.Of(family) {
		e, _ := c.MemberOf(m.Attrs) // the VPN reports the error
		if e.Address.IsValid() && t.countsAsMember(m.Attrs) {
			endpoints = append(endpoints, e)
		}
	}
	if c.Kind.Replicates() {
		endpoints = append(endpoints, t.leafEndpoints(ownTunnel{family: family})...)
	}
	return tunnel.Distinct(endpoints)
}

func (t *Table) countsAsMember(attrs *wire.Attrs) bool {
	switch kind := t.config.Tunnel.Kind; {
	case !kind.Replicates(): // the tree of another VPN of this gateway does not come by the core
		return !attrs.Local
	case kind.LabelNamesRoot(): // a gateway would take what comes with its own label for the packets of its intranet
		return !isGateway(attrs) || t.isInIntranet(attrs)
	}
	return true
}

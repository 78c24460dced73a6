package pmsi

import (
	"maps"
	"net/netip"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/mcast"
	"sagw/internal/private"
	"sagw/internal/probe"
	"sagw/internal/tunnel"
	"sagw/internal/vpn/upstream"
)

// This file says whose probes to expect, and what they show (RFC 9026 section 3.1.6.2). A VRF probes the tunnel of its IPv4
// I-PMSI route, which both families share.

// A watch is a member whose probes should reach us.
type watch struct {
	Member
	session probe.Session
	status  probe.Status
	// isOnDemand is set if they come only while we answer its route with a Leaf route.
	isOnDemand bool
	// isAwaited is set if they should come whichever flows we have.
	isAwaited bool
	// isTrusted is set if it was in use before it announced this session.
	isTrusted bool
}

// probes are the state of all watches.
type probes struct {
	lacksPlane bool // so no probe can come
	standby    standby
	statuses   map[probe.Session]probe.Status
	watches    map[upstream.VRF]*watch
	known      map[upstream.VRF]bool // all members, as of the last FollowMembers
	troubled   map[netip.Addr]bool   // the PEs with some VRF that is not fit
	held       map[mcast.SG][]*offer // the routes that a flow answers only to get their probes
}

func (w *watch) fitness() upstream.Fitness {
	switch {
	case w == nil:
		return upstream.Fit
	case w.status == probe.Down:
		return upstream.TunnelDown
	case w.status == probe.Impaired:
		return upstream.Impaired
	case w.status == probe.Unheard && w.isAwaited && !w.isTrusted:
		return upstream.Unheard
	}
	return upstream.Fit
}

// SetStatuses replaces what the probes have shown. FollowMembers applies it.
func (t *Table) SetStatuses(statuses map[probe.Session]probe.Status) { t.probes.statuses = statuses }

// SetPlane says whether there is one, on which probes could come. FollowMembers applies it.
func (t *Table) SetPlane(hasOne bool) { t.probes.lacksPlane = !hasOne }

// FollowMembers works out again whose probes are expected, and marks the flows that a change of fitness bears on. It returns
// the members whose probes have just stopped.
func (t *Table) FollowMembers() (silenced []Member) {
	p := &t.probes
	t.holdStandbyProbes()
	old := probes{watches: p.watches, known: p.known, troubled: p.troubled}
	p.watches, p.known, p.troubled = nil, nil, nil
	if t.config.Tunnel != nil {
		t.watchMembers(&old)
	}

	for vrf, w := range p.watches {
		before := old.watches[vrf]
		if w.fitness() != before.fitness() {
			t.around.Trees.FitnessChanged(vrf.PE)
		}
		if w.status == probe.Down && before != nil && before.status != probe.Down {
			silenced = append(silenced, w.Member)
		}
	}
	for vrf, before := range old.watches {
		if p.watches[vrf] == nil && before.fitness() != upstream.Fit {
			t.around.Trees.FitnessChanged(vrf.PE)
		}
	}
	for pe := range p.troubled {
		if !old.troubled[pe] {
			t.around.Trees.FitnessChanged(pe)
		}
	}
	for pe := range old.troubled {
		if !p.troubled[pe] {
			t.around.Trees.FitnessChanged(pe)
		}
	}
	return silenced
}

func (t *Table) watchMembers(old *probes) {
	p := &t.probes
	p.watches, p.known, p.troubled = map[upstream.VRF]*watch{}, map[upstream.VRF]bool{}, map[netip.Addr]bool{}
	for _, m := range slices.Concat(t.around.Members.Of(wire.MVPN4), t.around.Members.Of(wire.MVPN6)) {
		if t.isUnusable(m) {
			p.troubled[m.PE] = true
		}
	}
	for _, m := range t.around.Members.Of(wire.MVPN4) {
		vrf := upstream.VRF{PE: m.PE, RD: m.RD}
		p.known[vrf] = true
		w := t.watchOf(m)
		if w == nil {
			continue
		}
		before := old.watches[vrf]
		hasBegunToProbe := before == nil && old.known[vrf] && !w.isOnDemand
		w.isTrusted = hasBegunToProbe || before != nil && (before.isTrusted || before.status != probe.Unheard)
		p.watches[vrf] = w
		if w.fitness() != upstream.Fit {
			p.troubled[m.PE] = true
		}
	}
}

// watchOf returns nil for a member whose probes cannot be expected.
func (t *Table) watchOf(m Member) *watch {
	if !t.sendsProbes(m) {
		return nil
	}
	session := m.Attrs.MultipointBFD()
	w := &watch{Member: m, session: session, status: t.probes.statuses[session], isOnDemand: t.mustAnswer(wire.MVPN4, m)}
	if w.isOnDemand && t.inclusive[inclusiveRoute(wire.MVPN4, m)] == nil {
		return nil
	}
	w.isAwaited = !w.isOnDemand || t.probes.standby.isOn
	return w
}

func (t *Table) sendsProbes(m Member) bool {
	return !t.probes.lacksPlane && m.Attrs.MultipointBFD().IsSet() && !m.Attrs.Local && !t.isUnusable(m)
}

// isUnusable is false for a router that announces no inclusive tunnel, since it may have selective ones (RFC 9026 section 3).
func (t *Table) isUnusable(m Member) bool {
	_, err := t.config.Tunnel.RootOf(m.Attrs, m.PE)
	lacksTunnel := isGateway(m.Attrs) && !tunnel.HasTunnel(m.Attrs) && t.config.Tunnel.Device == ""
	return err != nil || lacksTunnel
}

// Fitness says how the tunnel of a hop's VRF fares, in the family of a group.
func (t *Table) Fitness(group netip.Addr, hop *upstream.Hop) upstream.Fitness {
	if !t.probes.troubled[hop.PE] || t.config.Tunnel == nil {
		return upstream.Fit
	}
	m, isMember := t.around.Members.For(wire.MVPN4.For(group), hop)
	if isMember && t.isUnusable(m) {
		return upstream.NoTunnel
	}
	m, _ = t.around.Members.For(wire.MVPN4, hop)
	return t.probes.watches[upstream.VRF{PE: m.PE, RD: m.RD}].fitness()
}

// HasInclusiveTunnel is true where the tunnels are not ours to know.
func (t *Table) HasInclusiveTunnel(group netip.Addr, hop *upstream.Hop) bool {
	if t.config.Tunnel == nil || t.config.Tunnel.Device != "" {
		return true
	}
	m, isMember := t.around.Members.For(wire.MVPN4.For(group), hop)
	return isMember && tunnel.HasTunnel(m.Attrs)
}

// holdProbes has a flow answer the routes whose probes it depends on, and would otherwise not get: that of its own VRF in the
// other family, and those of the VRFs that it avoids, whose return would go unseen.
func (t *Table) holdProbes(sg mcast.SG, hop *upstream.Hop) {
	var offers []*offer
	if hop != nil && sg.Group.Is6() {
		m, isMember := t.around.Members.For(wire.MVPN4, hop)
		if isMember && m.Attrs.MultipointBFD().IsSet() && !m.Attrs.Local && t.mustAnswer(wire.MVPN4, m) {
			offers = append(offers, t.inclusiveOffer(wire.MVPN4, m))
		}
	}
	if hop != nil && hop.Detour.From.IsValid() {
		for _, w := range t.probes.watches {
			if w.isOnDemand && w.fitness() != upstream.Fit {
				offers = append(offers, t.inclusiveOffer(wire.MVPN4, w.Member))
			}
		}
	}
	t.hold(sg, offers)
}

func (t *Table) hold(sg mcast.SG, offers []*offer) {
	for _, o := range offers {
		if o.flows == 0 {
			o.vrf, _ = private.VRFNumber(o.attrs.Communities)
		}
	}
	t.replaceOffers(t.probes.held, sg, offers)
}

// Sessions returns those of the probes that are expected.
func (t *Table) Sessions() (sessions []probe.Session) {
	for _, w := range t.probes.watches {
		sessions = append(sessions, w.session)
	}
	return sessions
}

// ProbeFeeds returns how the probes arrive, apart from those that come under the VPN's own label.
func (t *Table) ProbeFeeds() (feeds []tunnel.Feed) {
	c := t.config.Tunnel
	for _, w := range t.probes.watches {
		root, _ := c.RootOf(w.Attrs, w.PE) // a member that is watched is usable
		number, _ := private.VRFNumber(w.Attrs.Communities)
		o := t.inclusive[inclusiveRoute(wire.MVPN4, w.Member)]
		switch {
		case !root.Address.IsValid(): // it has a ready-made device, and announces no tunnel
			continue
		case !c.Kind.Replicates():
		case c.Kind.LabelNamesRoot() && o != nil:
			root, number = tunnel.Endpoint{Address: root.Address, Label: t.labelFor(o)}, o.vrf
		default:
			continue
		}
		feeds = append(feeds, tunnel.Feed{Inclusive: root, Sender: senderOf(w.PE, number)})
	}
	return feeds
}

// StatusOf returns what a member's probes show, if they are expected.
func (t *Table) StatusOf(m Member) (status probe.Status, isExpected bool) {
	w := t.probes.watches[upstream.VRF{PE: m.PE, RD: m.RD}]
	if w == nil {
		return probe.Unheard, false
	}
	return w.status, true
}

// Down returns the PEs whose probes have stopped, in order.
func (t *Table) Down() (pes []netip.Addr) {
	for vrf, w := range t.probes.watches {
		if w.status == probe.Down {
			pes = append(pes, vrf.PE)
		}
	}
	slices.SortFunc(pes, netip.Addr.Compare)
	return slices.Compact(pes)
}

// A Census counts the tunnels that every gateway of a site should hear, whichever flows it has.
type Census struct{ Unheard, Down int }

// Census leaves out some VRFs.
func (t *Table) Census(except []upstream.VRF) (census Census) {
	watches := maps.Clone(t.probes.watches)
	for _, vrf := range except {
		delete(watches, vrf)
	}
	for _, w := range watches {
		switch {
		case !w.isAwaited:
		case w.status == probe.Unheard:
			census.Unheard++
		case w.status == probe.Down:
			census.Down++
		}
	}
	return census
}

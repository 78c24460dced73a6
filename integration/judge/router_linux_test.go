package judge

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"

	"sagw/integration/lab"
	"sagw/internal/host/sockets"
	"sagw/internal/igmp"
	"sagw/pim"
)

// The timers of RFC 7761 section 4.11, but for the Registers. A real DR may leave a new RP waiting for a minute.
const (
	helloPeriod      = 30 * time.Second
	joinPeriod       = 60 * time.Second
	overrideInterval = 3 * time.Second
	triggeredHello   = 3 * time.Second
	registerPeriod   = 2 * time.Second
	routerPriority   = 1
)

// A router is the customer's, and is scripted: a real one is too slow in a guest. It speaks PIM on the LAN, and is itself the
// sources and receivers behind it. It knows without asking what the LAN's host sends and wants. Its state is under the
// network's lock.
type router struct {
	routerLayout
	net   *network
	site  int
	box   *box
	links map[family]*routerLink

	crps       []*lab.CRP // if it is the RP
	registered []lab.Flow
}

// A routerLink is the router in one family.
type routerLink struct {
	*router
	family       family
	self         netip.Addr
	lan, unicast *pim.Conn
	queries      *sockets.MembershipConn

	neighbors map[netip.Addr]neighbor
	nextHop   netip.Addr
	upstream  map[*stream]netip.Addr // where it has joined
	winners   map[*stream]asserter
	joinEnds  map[*stream]time.Time // of the gateways' Joins for the sources behind it
	hosted    map[*stream]bool      // that the LAN's host has joined

	helloAt, joinAt, registerAt, queryAt time.Time
}

type neighbor struct {
	priority, generation uint32
	expires              time.Time
}

type asserter struct {
	address    netip.Addr
	preference uint32
}

func (n *network) startRouter(site int) *router {
	r := &router{routerLayout: *n.sites[site].router, net: n, site: site, box: n.nodes[place{site, behindRouter}].box, links: map[family]*routerLink{}}
	for _, f := range families {
		l := &routerLink{
			router: r, family: f, self: f.neighbor(site, routerNumber), neighbors: map[netip.Addr]neighbor{},
			upstream: map[*stream]netip.Addr{}, winners: map[*stream]asserter{}, joinEnds: map[*stream]time.Time{},
			hosted: map[*stream]bool{},
		}
		lab.Check(n.t, r.box.Do(l.open))
		n.t.Cleanup(func() { _ = errors.Join(l.lan.Close(), l.unicast.Close(), l.queries.Close()) })
		r.links[f] = l
	}
	if n.sites[site].rp == onRouter {
		for _, g := range n.gateways[site] {
			const msdpPort = 639
			r.crps = append(r.crps, lab.StartCRP(n.t, r.box.Host, n.rpOf(site, ipv4), netip.AddrPortFrom(ipv4.neighbor(site, g.number()), msdpPort)))
		}
	}
	return r
}

func (l *routerLink) open() error {
	iface, err := net.InterfaceByName("lan")
	if err != nil {
		return err
	}
	var failures [3]error
	l.lan, failures[0] = pim.Listen(pim.ListenConfig{IPv6: l.family == ipv6, Interface: "lan", Control: sockets.BindToDevice("lan")})
	l.unicast, failures[1] = pim.Listen(pim.ListenConfig{IPv6: l.family == ipv6})
	l.queries, failures[2] = sockets.ListenMembership(sockets.Instance{}, iface.Index, l.family == ipv6)
	return errors.Join(failures[:]...)
}

func (r *router) listen() {
	for _, l := range r.links {
		go l.read(l.lan, true)
		go l.read(l.unicast, false)
	}
}

// read keeps the messages in order, although each socket gets a copy of all.
func (l *routerLink) read(conn *pim.Conn, isForMulticast bool) {
	for {
		p, _, err := conn.Read()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil && p.Destination.IsMulticast() == isForMulticast {
			l.receive(time.Now(), p)
		}
	}
}

func (l *routerLink) receive(now time.Time, p pim.Packet) {
	l.net.mu.Lock()
	defer l.net.mu.Unlock()
	switch m := p.Message.(type) {
	case *pim.Hello:
		l.receiveHello(now, p.Source, m)
	case *pim.JoinPrune:
		l.receiveJoinPrune(now, m)
	case *pim.Assert:
		l.receiveAssert(p.Source, m)
	case *pim.Register:
		l.announce(lab.Flow{Source: m.Source, Group: m.Group})
		_ = l.unicast.Write(m.Stop(p)) // the DR asks again
	}
}

func (l *routerLink) receiveHello(now time.Time, from netip.Addr, m *pim.Hello) {
	old, isKnown := l.neighbors[from]
	l.neighbors[from] = neighbor{*m.DRPriority, *m.GenerationID, now.Add(m.HoldTime)}
	if isKnown && old.generation == *m.GenerationID {
		return
	}
	l.forgetAssertsOf(from)
	soon := now.Add(triggeredHello)
	l.helloAt = slices.MinFunc([]time.Time{l.helloAt, soon}, time.Time.Compare)
	l.joinAt = l.helloAt
}

func (l *routerLink) forgetAssertsOf(winner netip.Addr) {
	for s := range l.winners {
		if l.winners[s].address == winner {
			delete(l.winners, s)
		}
	}
}

func (l *routerLink) streamOf(group netip.Addr) *stream {
	return l.net.streams[slices.IndexFunc(l.net.streams, func(s *stream) bool { return s.group == group })]
}

func (l *routerLink) receiveJoinPrune(now time.Time, m *pim.JoinPrune) {
	for _, set := range m.Groups {
		s := l.streamOf(set.Group)
		switch {
		case m.Upstream != l.self:
		case len(set.Joins) > 0:
			l.joinEnds[s] = now.Add(m.HoldTime)
		case l.joinEnds[s].After(now.Add(overrideInterval)):
			l.joinEnds[s] = now.Add(overrideInterval)
		}
	}
}

// receiveAssert is for a router that only listens (RFC 7761 section 4.6.1). The gateways' metrics differ only in preference.
func (l *routerLink) receiveAssert(from netip.Addr, m *pim.Assert) {
	s := l.streamOf(m.Group)
	winner, hasOne := l.winners[s]
	isBetter := cmp.Or(cmp.Compare(winner.preference, m.Preference), from.Compare(winner.address)) > 0
	switch {
	case m.RPT && from == winner.address:
		delete(l.winners, s)
	case !m.RPT && (!hasOne || from == winner.address || isBetter):
		l.winners[s] = asserter{from, m.Preference}
	}
}

func (r *router) announce(flow lab.Flow) {
	if slices.Contains(r.registered, flow) {
		return
	}
	r.registered = append(r.registered, flow)
	for _, crp := range r.crps {
		crp.Announce(slices.Clone(r.registered)...)
	}
}

// forwards reports whether a gateway has joined a source behind the router.
func (r *router) forwards(s *stream, now time.Time) bool {
	return r.links[s.family].joinEnds[s].After(now)
}

func (r *router) advance(now time.Time) {
	for _, l := range r.links {
		l.followNeighbors(now)
		l.followRouting()
		isDue := func(at *time.Time, period time.Duration) bool {
			hasCome := !at.After(now)
			if hasCome {
				*at = now.Add(period)
			}
			return hasCome
		}
		if isDue(&l.helloAt, helloPeriod) {
			l.sendHello()
		}
		l.sendJoins(isDue(&l.joinAt, joinPeriod))
		if isDue(&l.registerAt, registerPeriod) {
			l.sendRegisters()
		}
		if l.isQuerier && isDue(&l.queryAt, l.net.timers().queryInterval) {
			l.sendQuery(igmp.Query{MaxResponse: l.net.timers().responseTime})
		}
		l.followLeaves()
	}
}

func (l *routerLink) followNeighbors(now time.Time) {
	for address, n := range l.neighbors {
		if !n.expires.After(now) {
			delete(l.neighbors, address)
			l.forgetAssertsOf(address)
		}
	}
}

// followRouting stands in for the site's routing protocol, which also tells PIM of a gateway that it has lost.
func (l *routerLink) followRouting() {
	for _, g := range l.net.gateways[l.site] {
		if !g.isRoutedTo() {
			delete(l.neighbors, l.family.neighbor(l.site, g.number()))
			l.forgetAssertsOf(l.family.neighbor(l.site, g.number()))
		}
	}
	via := l.net.routedVia(l.site, l.family)
	l.nextHop = l.family.neighbor(l.site, via.number())
}

func (l *routerLink) isDR() bool {
	for address, n := range l.neighbors {
		if cmp.Or(cmp.Compare(n.priority, routerPriority), address.Compare(l.self)) > 0 {
			return false
		}
	}
	return true
}

func (l *routerLink) send(m pim.Message) {
	allRouters := map[family]netip.Addr{ipv4: lab.IP("224.0.0.13"), ipv6: lab.IP("ff02::d")}
	_ = l.lan.Write(pim.Packet{Source: l.self, Destination: allRouters[l.family], Message: m}) // a failure shows as a loss
}

func (l *routerLink) sendHello() {
	hello := &pim.Hello{HoldTime: helloPeriod * 7 / 2, DRPriority: new(uint32(routerPriority)), GenerationID: new(uint32(1))}
	if l.family == ipv6 {
		hello.Addresses = []netip.Addr{ipv6.address(l.site, lanSubnet, routerNumber)}
	}
	l.send(hello)
}

func (l *routerLink) sendJoins(isRefresh bool) {
	for _, s := range l.net.streams {
		isForHost := s.members[place{l.site, onLAN}] != nil && l.isDR()
		isWanted := s.family == l.family && (isForHost || s.members[place{l.site, behindRouter}] != nil)
		var wanted netip.Addr
		if isWanted {
			wanted = cmp.Or(l.winners[s].address, l.nextHop)
		}

		tree := []pim.Source{{Address: s.from}}
		if s.isAnySource {
			tree = []pim.Source{{Address: l.net.rpOf(l.site, l.family), Wildcard: true, RPT: true}}
		}
		old := l.upstream[s]
		if wanted.IsValid() && (isRefresh || wanted != old) {
			l.send(&pim.JoinPrune{Upstream: wanted, HoldTime: joinPeriod * 7 / 2, Groups: []pim.GroupSet{{Group: s.group, Joins: tree}}})
		}
		if old.IsValid() && wanted != old {
			l.send(&pim.JoinPrune{Upstream: old, HoldTime: joinPeriod * 7 / 2, Groups: []pim.GroupSet{{Group: s.group, Prunes: tree}}})
		}
		l.upstream[s] = wanted
	}
}

func (l *routerLink) sendRegisters() {
	self, rp := l.family.address(l.site, lanSubnet, routerNumber), l.net.rpOf(l.site, l.family)
	for _, s := range l.net.streams {
		isOurs := s.source.site == l.site && (s.source.kind == behindRouter || l.isDR())
		switch {
		case !isOurs || !s.isSending || !s.isAnySource || s.family != l.family:
		case rp == self:
			l.announce(lab.Flow{Source: s.from, Group: s.group})
		default:
			l.routeToRP(rp)
			_ = l.unicast.Write(pim.Packet{Source: self, Destination: rp, Message: &pim.Register{Null: true, Source: s.from, Group: s.group}})
		}
	}
}

func (l *routerLink) routeToRP(rp netip.Addr) {
	via := l.nextHop
	if l.net.sites[l.site].rp == onFirstGateway {
		via = l.family.neighbor(l.site, firstGatewayNumber)
	}
	_ = l.box.Do(func() error { // a failure shows as a loss
		lan, err := netlink.LinkByName("lan")
		if err != nil {
			return err
		}
		return netlink.RouteReplace(&netlink.Route{LinkIndex: lan.Attrs().Index, Dst: netlink.NewIPNet(rp.AsSlice()), Gw: via.AsSlice()})
	})
}

// followLeaves asks for the last member, which is how the routers that do not query learn of a leave (RFC 3376 section 6.6.1).
func (l *routerLink) followLeaves() {
	for _, s := range l.net.streams {
		wasHosted := l.hosted[s]
		l.hosted[s] = s.family == l.family && s.members[place{l.site, onLAN}] != nil
		if !l.isQuerier || !wasHosted || l.hosted[s] {
			continue
		}
		query := igmp.Query{Group: s.group, MaxResponse: time.Second}
		if !s.isAnySource {
			query.Sources = []netip.Addr{s.from}
		}
		l.sendQuery(query)
	}
}

func (l *routerLink) sendQuery(query igmp.Query) {
	query.Version, query.Robustness, query.Interval = igmp.V3, 2, l.net.timers().queryInterval
	p := igmp.Packet{Source: l.self, Message: &query}
	_ = l.queries.Write(igmp.Marshal(p), p.Destination()) // a gateway then stays the querier
}

func (r *router) describe() string {
	r.net.mu.Lock()
	defer r.net.mu.Unlock()
	text := fmt.Sprintf("the router of site %d:", r.site+1)
	for _, s := range r.net.streams {
		l := r.links[s.family]
		text += fmt.Sprintf("\n%v: DR %v, joined at %v, Assert winner %v", s.group, l.isDR(), l.upstream[s], l.winners[s].address)
	}
	return text
}

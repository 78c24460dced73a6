package tib

import (
	"flag"
	"fmt"
	"iter"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/host"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/internal/vpn/health"
	"sagw/internal/vpn/journal/journaltest"
	"sagw/internal/vpn/pmsi"
	"sagw/internal/vpn/rp/senders"
	"sagw/internal/vpn/upstream"
	"sagw/meshgroup"
	"sagw/mvpnsa"
	"sagw/pim"
	"sagw/rpec"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil { // the command line may still name another
		panic(err)
	}
	m.Run()
}

var (
	ip     = netip.MustParseAddr
	remote = mcast.SG{Source: ip("10.2.0.1"), Group: ip("239.1.1.1")}
	local  = mcast.SG{Source: ip("10.1.0.1"), Group: remote.Group}
	star   = mcast.SG{Group: remote.Group}
	// The gateway is .1 on both links. Receivers are behind "down", and the site's sources behind "up".
	downCE, upCE = ip("172.16.0.2"), ip("172.16.1.2")
)

var vpnTarget, _ = rpec.ParseTarget("65000:1")

// inclusive is a core with one tunnel.
type inclusive struct{}

func (inclusive) From(mcast.SG, *upstream.Hop) tunnel.Feed { return tunnel.Feed{} }

func (inclusive) HasTunnelFrom(mcast.SG, *upstream.Hop) bool         { return true }
func (inclusive) Fitness(netip.Addr, *upstream.Hop) upstream.Fitness { return upstream.Fit }
func (inclusive) LacksLeaves(mcast.SG) bool                          { return false }

func (inclusive) To(_ time.Time, _ mcast.SG, isJoined, _ bool) []fib.Port {
	if !isJoined {
		return nil
	}
	return []fib.Port{{Kind: fib.Core}}
}

// A pe is a join table with the real tables around it.
type pe struct {
	*Table
	t          *testing.T
	now        time.Time
	routes     map[wire.NLRI]*wire.Attrs
	forwarding map[mcast.SG]fib.Entry
	atCE       map[mcast.SG]bool // as the upstream CE sees it
}

func newPE(t *testing.T, config Config) *pe {
	p := &pe{Table: New(), t: t, now: time.Unix(1e9, 0), routes: map[wire.NLRI]*wire.Attrs{}, forwarding: map[mcast.SG]fib.Entry{}, atCE: map[mcast.SG]bool{}}
	router := pim.NewRouter(pim.Config{MaxStates: 100}, pim.Hooks{
		Send: p.hearPIM, RP: config.Groups.RPFor, IsSSM: config.Groups.IsSSM, Forwards: func(string, mcast.SG) bool { return true },
		Changed: func(f mcast.SG) { p.ReceiversChanged(mcast.TreeOf(f)) }, NeighborsChanged: p.RecheckAll,
	})
	routes := upstream.New(router)
	around := Surroundings{
		Sources:  meshgroup.New(p.now, meshgroup.Config{}, meshgroup.Hooks{Event: func(e meshgroup.Event) { p.SourceChanged(e.SG) }}),
		Upstream: routes, Members: pmsi.NewMembers(routes), Router: router,
		Health: &health.Health{}, FIB: &fib.Table{}, Journal: journaltest.New(&p.now),
		Hosts: noHosts{}, Tunnels: inclusive{}, Senders: senders.New(senders.Surroundings{}), Restart: longRunning{},
		SetRoute: func(n *wire.NLRI, attrs *wire.Attrs) {
			if p.routes[*n] = attrs; attrs == nil {
				delete(p.routes, *n)
			}
		},
		Changed: func(mcast.SG) {},
	}
	around.FIB.SetPlane(p)
	around.Upstream.Configure(upstream.Config{ASN: 65000, Targets: []rpec.Community{vpnTarget}, Local: []host.Route{{Prefix: netip.MustParsePrefix("10.1.0.0/16"), Interface: "up", NextHop: upCE}}})
	around.Upstream.SetHost(nil, map[string]host.Link{"up": {}})
	if config.ASN, config.NextHop = 65000, ip("192.0.2.1"); config.MaxJoins == 0 {
		config.MaxJoins = 100
	}
	p.Connect(around)
	p.Reconfigure(config)
	around.Router.SetLinks(p.now, []pim.Link{{Interface: "down", Address: ip("172.16.0.1")}, {Interface: "up", Address: ip("172.16.1.1")}})
	p.tell("down", downCE, &pim.Hello{HoldTime: pim.Forever})
	p.tell("up", upCE, &pim.Hello{HoldTime: pim.Forever})
	return p
}

// noHosts stands for a site that has only routers.
type noHosts struct{}

func (noHosts) Interest(mcast.Tree) (named, anySource []string) { return nil, nil }
func (noHosts) Wanted(netip.Addr) iter.Seq[mcast.Tree]          { return slices.Values([]mcast.Tree{}) }

// longRunning stands for a VPN whose restart is long over.
type longRunning struct{}

func (longRunning) HasAllRoutes() bool             { return true }
func (longRunning) AwaitsReceivers(time.Time) bool { return false }

func (*pe) FlowCounts(mcast.SG) (fib.FlowCounts, bool) { return fib.FlowCounts{}, false }

func (p *pe) hearPIM(packet pim.Packet) {
	if m, ok := packet.Message.(*pim.JoinPrune); ok && m.Upstream == upCE {
		for _, set := range m.Groups {
			for _, s := range set.Joins {
				p.atCE[mcast.SG{Source: s.Address, Group: set.Group}] = true
			}
			for _, s := range set.Prunes {
				delete(p.atCE, mcast.SG{Source: s.Address, Group: set.Group})
			}
		}
	}
}

func (p *pe) tell(iface string, from netip.Addr, m pim.Message) {
	if err := p.around.Router.Receive(p.now, pim.Packet{Interface: iface, Source: from, Message: m}); err != nil {
		p.t.Fatal(err)
	}
}

// ask sends a Join or Prune for (S,G), (*,G) or (S,G,rpt) from the downstream CE.
func (p *pe) ask(join bool, sg mcast.SG, rpt bool) {
	set, sources := pim.GroupSet{Group: sg.Group}, []pim.Source{{Address: sg.Source, RPT: rpt}}
	if !sg.Source.IsValid() {
		sources[0] = pim.Source{Address: ip("10.9.9.9"), Wildcard: true, RPT: true}
	}
	if set.Prunes = sources; join {
		set.Joins, set.Prunes = sources, nil
	}
	p.tell("down", downCE, &pim.JoinPrune{Upstream: ip("172.16.0.1"), HoldTime: pim.Forever, Groups: []pim.GroupSet{set}})
}

var anyPath = &mvpnsa.Path{}

func onlyIf[T any](present bool, value T) []T {
	if present {
		return []T{value}
	}
	return nil
}

func (p *pe) source(sg mcast.SG, active bool) {
	p.around.Sources.SetRoutes(p.now, mvpnsa.RD{}, sg, onlyIf(active, anyPath))
}

func rd(n byte) mvpnsa.RD { return mvpnsa.RD{0, 0, 0xfd, 0xe8, 7: n} }

// prefix sets the route to the remote source under one RD, with one path for each PE.
func (p *pe) prefix(n byte, as uint32, pes ...string) {
	route := &wire.NLRI{Family: wire.VPN4, NLRI: mvpnsa.NLRI{RD: rd(n)}, Prefix: netip.MustParsePrefix("10.2.0.0/16")}
	var paths []*wire.Attrs
	for _, pe := range pes {
		paths = append(paths, &wire.Attrs{Path: mvpnsa.Path{Communities: []rpec.Community{vpnTarget, rpec.RouteImport(ip(pe), 7), rpec.SourceAS(as)}}})
	}
	p.around.Upstream.SetPrefix(route, paths)
	p.PrefixChanged(route.Prefix)
}

func (p *pe) received(sg mcast.SG, n byte, present bool) {
	sender := Nobody
	if present {
		sender = Peer
	}
	p.SetReceived(p.now, &mvpnsa.NLRI{Type: mvpnsa.SourceTreeJoin, RD: rd(n), Source: sg.Source, Group: sg.Group}, sender)
}

// after lets time pass and describes the routes, the PIM Joins at the CE, and what waits.
func (p *pe) after(d time.Duration) (state []string) {
	for end := p.now.Add(d); ; p.now = p.now.Add(rateStep) {
		for at, ok := p.Deadline(); ok && !at.After(p.now); at, ok = p.Deadline() {
			p.Advance(p.now)
		}
		if p.around.Router.Advance(p.now); !p.now.Before(end) {
			break
		}
	}
	for _, f := range p.around.FIB.Take() {
		if p.forwarding[f.SG] = f.Entry; f.In.Kind == fib.NoPort {
			delete(p.forwarding, f.SG)
		}
	}
	for n, attrs := range p.routes {
		state = append(state, fmt.Sprint(n.Source, " ", n.RD, " ", n.SourceAS, " ", attrs.Communities))
	}
	for sg := range p.atCE {
		state = append(state, fmt.Sprint(sg.Source, " at the CE"))
	}
	for why, count := range p.Stats().ByReason {
		if why != 0 && count > 0 {
			state = append(state, drop.Reason(why).String())
		}
	}
	slices.Sort(state)
	return state
}

func (p *pe) expect(d time.Duration, want ...string) {
	p.t.Helper()
	if got := p.after(d); !slices.Equal(got, want) {
		p.t.Fatalf("got %q, want %q", got, want)
	}
}

const viaPE2, viaPE3, viaCE = "10.2.0.1 65000:2 65000 [target:192.0.2.2:7]", "10.2.0.1 65000:3 65000 [target:192.0.2.3:7]", "10.1.0.1 at the CE"

//rfc:6514 [11.1.1.1] A PIM (S,G) Join becomes a Source Tree Join, and a Prune withdraws it
//rfc:6514 [11.1.3] A join takes its RD, Source AS and target from the route to the source
//rfc:6514 [11.1.4] A join follows a change of the route to the source
//rfc:6514 [14.2] A (*,G) receiver joins each active source, unless it has pruned that source
func TestSPTOnly(t *testing.T) {
	p := newPE(t, Config{})
	p.ask(true, star, false)
	p.expect(0)
	p.source(remote, true)
	p.source(local, true)
	p.expect(0, viaCE, "no_upstream")
	p.prefix(2, 65000, "192.0.2.2")
	p.expect(0, viaCE, viaPE2)
	p.prefix(3, 65000, "192.0.2.3")
	p.expect(0, viaCE, viaPE3)
	want := map[mcast.SG]fib.Entry{remote: {In: fib.Port{Kind: fib.Core}, Out: []fib.Port{fib.SitePort("down")}}, local: {In: fib.SitePort("up"), Out: []fib.Port{fib.SitePort("down")}}}
	if fmt.Sprint(p.forwarding[remote], p.forwarding[local]) != fmt.Sprint(want[remote], want[local]) {
		t.Errorf("forwarding %+v", p.forwarding)
	}
	p.source(local, false)
	p.ask(false, remote, true)
	p.expect(0)
	p.ask(true, remote, false)
	p.expect(0, viaPE3)
	p.source(remote, false)
	p.ask(false, star, false)
	p.expect(0, viaPE3) // (S,G) state remains
	p.ask(false, remote, false)
	p.expect(0)
	if p.trees.Len()+p.bySource.Size()+p.byOrigin.Len()+len(p.forwarding) != 0 {
		t.Error("state is left over")
	}
}

func TestLastReceiverEndsAJoinWhoseSourceStillCounts(t *testing.T) {
	p := newPE(t, Config{SourceDelay: time.Minute})
	p.prefix(2, 65000, "192.0.2.2")
	p.ask(true, star, false)
	p.source(remote, true)
	p.expect(0, viaPE2)
	p.source(remote, false)
	p.expect(time.Second, viaPE2)

	p.ask(false, star, false)
	p.expect(0)
	if p.trees.Len()+p.lingering.Len() != 0 {
		t.Error("state is left over")
	}
}

//rfc:6514 [11.3] A join is taken only by the VPN that it names, for a source at its site
//rfc:6514 [11.3.1.1] A received join becomes a PIM Join, and its withdrawal a Prune
//rfc:6514 [14.3] A Shared Tree Join is not acted on
func TestReceivedJoins(t *testing.T) {
	p := newPE(t, Config{PruneDelay: 3 * time.Second})
	p.received(local, 1, true)
	p.received(local, 2, true)
	p.received(local, 1, false)
	if p.expect(time.Minute, viaCE); !slices.Contains(p.forwarding[local].Out, fib.Port{Kind: fib.Core}) {
		t.Errorf("forwarding %+v", p.forwarding)
	}
	p.received(local, 2, false)
	if p.expect(2*time.Second, viaCE); len(p.forwarding) != 0 {
		t.Error("packets still go to the core during the prune delay")
	}
	p.expect(time.Second)

	ssm := mcast.SG{Source: local.Source, Group: ip("232.1.1.1")}
	p.received(ssm, 1, true)
	p.expect(0, viaCE)
	p.received(ssm, 1, false)
	p.expect(0)

	p.prefix(2, 65000, "192.0.2.2")
	p.received(remote, 1, true)
	p.SetReceived(p.now, &mvpnsa.NLRI{Type: mvpnsa.SharedTreeJoin, Source: local.Source, Group: local.Group}, Peer)
	if p.expect(0, "source_not_local"); len(p.forwarding) != 0 || p.around.Journal.Drops()[drop.SharedTreeJoin] != 1 {
		t.Errorf("forwarding %+v, %d Shared Tree Joins counted", p.forwarding, p.around.Journal.Drops()[drop.SharedTreeJoin])
	}
}

//rfc:6514 [11.1.3] A join to another AS follows the I-PMSI route
//rfc:draft [3.2] In a non-segmented join to an IPv6 PE, Source AS holds the AS, or a hash if PEs share an RD
func TestInterAS(t *testing.T) {
	for name, tt := range map[string]struct {
		nonSegmented bool
		pes          []string
		member       mvpnsa.NLRI
		want         string
	}{
		"segmented":     {false, []string{"192.0.2.2"}, mvpnsa.NLRI{SourceAS: 65001}, "65001 [target:192.0.2.2:7 target:192.0.2.50:0]"},
		"non-segmented": {true, []string{"192.0.2.2"}, mvpnsa.NLRI{Originator: ip("192.0.2.2")}, "3221225986 [target:192.0.2.2:7 target:192.0.2.50:0]"},
		"IPv6 PE":       {true, []string{"2001:db8::2"}, mvpnsa.NLRI{Originator: ip("2001:db8::2")}, "65001 [target:[2001:db8::2]:7 target:192.0.2.50:0]"},
		"IPv6 PEs, one RD": {
			true, []string{"2001:db8::1", "2001:db8::2"}, mvpnsa.NLRI{Originator: ip("2001:db8::2")}, "1901791661 [target:[2001:db8::2]:7 target:192.0.2.50:0]",
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPE(t, Config{NonSegmented: tt.nonSegmented, Static: []Static{{Tree: remote.Tree()}}})
			p.prefix(2, 65001, tt.pes...)
			p.expect(0, "no_ipmsi_route")
			tt.member.RD = rd(9)
			p.around.Members.Set(&wire.NLRI{NLRI: tt.member}, []*wire.Attrs{{Path: mvpnsa.Path{NextHop: ip("192.0.2.50"), Communities: []rpec.Community{vpnTarget}}}})
			p.RecheckAll()
			p.expect(0, "10.2.0.1 65000:9 "+tt.want)
		})
	}
}

//rfc:6514 [16.1.1] The withdrawal of a join can be dampened, but not when the upstream PE changes
func TestDampeningDoesNotDelayAMove(t *testing.T) {
	p := newPE(t, Config{WithdrawDelay: 10 * time.Second})
	p.prefix(2, 65000, "192.0.2.2")
	flap := func() {
		p.ask(true, remote, false)
		p.expect(0, viaPE2)
		p.ask(false, remote, false)
		p.expect(9*time.Second, viaPE2)
	}
	flap()
	flap()
	p.expect(time.Second)
	flap()
	p.prefix(3, 65000, "192.0.2.3")
	p.expect(0)
}

//rfc:6514 [17] The number and rate of routes can be bounded
func TestRateAndLimit(t *testing.T) {
	p := newPE(t, Config{Rate: 2, MaxJoins: 5})
	p.prefix(2, 65000, "192.0.2.2")
	flow := func(i byte) mcast.SG {
		return mcast.SG{Source: remote.Source, Group: netip.AddrFrom4([4]byte{232, 0, 0, i})}
	}
	for i := range byte(6) {
		p.ask(true, flow(i), false)
	}
	p.expect(0, viaPE2, viaPE2, "join_rate")
	p.expect(2*time.Second, slices.Repeat([]string{viaPE2}, 5)...)
	p.ask(false, flow(0), false)
	if p.after(time.Second); p.around.Journal.Drops()[drop.JoinLimit] != 1 || !p.WantsRoutes() {
		t.Fatalf("%d joins were turned away", p.around.Journal.Drops()[drop.JoinLimit])
	}
	p.expect(time.Second, slices.Repeat([]string{viaPE2}, 5)...)
}

// Each fact is switched on and off in one order, and the same facts in another.
func TestOrderOfEventsHasNoBearing(t *testing.T) {
	facts := []func(*pe, bool){
		func(p *pe, on bool) { p.ask(on, star, false) },
		func(p *pe, on bool) { p.prefix(2, 65000, onlyIf(on, "192.0.2.2")...) },
		func(p *pe, on bool) { p.prefix(3, 65000, onlyIf(on, "192.0.2.3")...) },
		func(p *pe, on bool) {
			p.tell("up", upCE, &pim.Hello{HoldTime: map[bool]time.Duration{true: pim.Forever}[on]})
			clear(p.atCE)
		},
	}
	for _, sg := range []mcast.SG{remote, local} {
		facts = append(facts,
			func(p *pe, on bool) { p.ask(on, sg, false) },
			func(p *pe, on bool) { p.source(sg, on) },
			func(p *pe, on bool) { p.received(sg, 1, on) })
	}
	indexes := make([]int, len(facts))
	for i := range indexes {
		indexes[i] = i
	}
	rapid.Check(t, func(rt *rapid.T) {
		final := rapid.SliceOfN(rapid.Bool(), len(facts), len(facts)).Draw(rt, "facts")
		pruned := rapid.Bool().Draw(rt, "(S,G,rpt) prune")
		outcome := func() string {
			p := newPE(t, Config{PruneDelay: time.Second, WithdrawDelay: time.Second})
			order := rapid.SliceOfN(rapid.IntRange(0, len(facts)-1), 0, 20).Draw(rt, "history")
			for _, i := range order {
				facts[i](p, rapid.Bool().Draw(rt, "on"))
				p.after(rapid.SampledFrom([]time.Duration{0, time.Second}).Draw(rt, "pause"))
			}
			for _, i := range rapid.Permutation(indexes).Draw(rt, "order") {
				if facts[i](p, final[i]); rapid.Bool().Draw(rt, "settle") {
					p.after(0)
				}
			}
			p.ask(!pruned, remote, true) // last, because a (*,G) Join ends it by the protocol's own rule
			p.after(2 * time.Second)
			clear(p.atCE)
			p.now = p.now.Add(time.Minute)
			return fmt.Sprint(p.after(0), slices.SortedFunc(maps.Keys(p.forwarding), func(a, b mcast.SG) int { return a.Source.Compare(b.Source) }),
				p.forwarding[remote], p.forwarding[local], p.Stats().Flows)
		}
		if first, second := outcome(), outcome(); first != second {
			rt.Fatalf("%s\nbecame\n%s", first, second)
		}
	})
}

func TestSharedTreeIsHeldWhileItIsWantedAndTakesNoRoom(t *testing.T) {
	p := newPE(t, Config{MaxJoins: 1})
	p.prefix(2, 65000, "192.0.2.2")
	p.ask(true, star, false)
	p.source(remote, true)
	p.expect(0, viaPE2)

	var walked []string
	p.Walk(0, func(j *Join) { walked = append(walked, fmt.Sprint(j.State(), j.Receivers)) })
	if !slices.Equal(walked, []string{"any_source[down]", "joined[down]"}) || p.Stats().Flows != 1 {
		t.Errorf("it holds %q, of which %d are flows", walked, p.Stats().Flows)
	}

	p.ask(false, star, false)
	p.expect(0)
	if _, exists := p.Describe(mcast.TreeOf(star)); exists || p.trees.Len()+p.shared.Len() != 0 {
		t.Error("state is left over")
	}
}

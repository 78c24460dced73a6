package pim

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"
)

type lan struct {
	*Router
	t        *testing.T
	clock    time.Time
	sent     []Message
	forwards bool
	isBroken bool
	changes  int // of the neighbours
}

func newLAN(t *testing.T, neighbors ...netip.Addr) *lan {
	l := &lan{t: t, clock: time.Unix(1e9, 0)}
	l.Router = NewRouter(Config{MaxStates: 3}, Hooks{
		Send:             func(p Packet) { l.sent = append(l.sent, p.Message) },
		RP:               func(netip.Addr) (netip.Addr, bool) { return rp, true },
		IsSSM:            func(g netip.Addr) bool { return g.As4()[0] == 232 },
		Forwards:         func(string, Flow) bool { return l.forwards },
		Changed:          func(Flow) {},
		CannotDeliver:    func(string, Flow) bool { return l.isBroken },
		NeighborsChanged: func() { l.changes++ },
	})
	l.SetLinks(l.clock, []Link{{Interface: "eth1", Address: us}})
	for _, n := range neighbors {
		l.must(n, &Hello{HoldTime: Forever, DRPriority: new(uint32(1))})
	}
	l.wait(0)
	return l
}

func (l *lan) hear(from netip.Addr, m Message) error {
	return l.Receive(l.clock, Packet{Interface: "eth1", Source: from, Message: m})
}

func (l *lan) must(from netip.Addr, m Message) {
	l.t.Helper()
	if err := l.hear(from, m); err != nil {
		l.t.Fatal(err)
	}
}

// wait lets time pass and returns what was sent.
func (l *lan) wait(d time.Duration) (sent []Message) {
	end := l.clock.Add(d)
	for at, ok := l.Deadline(); ok && !at.After(end); at, ok = l.Deadline() {
		if at.After(l.clock) {
			l.clock = at
		}
		l.Advance(l.clock)
	}
	l.clock, sent, l.sent = end, l.sent, nil
	return sent
}

// expect compares the messages other than Hellos.
func (l *lan) expect(d time.Duration, want ...string) {
	l.t.Helper()
	var got []string
	for _, m := range l.wait(d) {
		switch m := m.(type) {
		case *JoinPrune:
			got = append(got, fmt.Sprintf("%v +%d -%d", m.Upstream, len(m.Groups[0].Joins), len(m.Groups[0].Prunes)))
		case *Assert:
			got = append(got, fmt.Sprint("assert cancel=", m.RPT))
		}
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		l.t.Fatalf("sent %q, want %q", got, want)
	}
}

func (l *lan) expectWanted(f Flow, want bool) {
	l.t.Helper()
	if joined, inherited := l.Downstream(f); len(joined)+len(inherited) > 0 != want {
		l.t.Fatalf("%v is joined on %v and inherited on %v", f, joined, inherited)
	}
}

func joinPrune(to netip.Addr, joins []Source, prunes ...Source) *JoinPrune {
	return &JoinPrune{Upstream: to, HoldTime: 210 * time.Second, Groups: []GroupSet{{Group: flow.Group, Joins: joins, Prunes: prunes}}}
}

var (
	sourceTree = []Source{{Address: flow.Source}}
	sharedTree = []Source{{rp, true, true}}
	offShared  = Source{Address: flow.Source, RPT: true}
)

//rfc:7761 [4.3.1] Hellos are periodic, greet a new neighbour and say goodbye; a silent neighbour expires
//rfc:7761 [4.3.2] The router with the higher priority is the DR
func TestHelloAndNeighborExpiry(t *testing.T) {
	l := newLAN(t)
	if sent := l.wait(time.Minute); len(sent) != 2 || sent[0].(*Hello).HoldTime != 105*time.Second || *sent[0].(*Hello).DRPriority != 0 {
		t.Fatalf("sent %+v in a minute", sent)
	}
	l.must(them, &Hello{HoldTime: 10 * time.Second, DRPriority: new(uint32(1))})
	if sent := l.wait(9 * time.Second); len(sent) != 1 || !l.IsNeighbor("eth1", them) || l.IsDR("eth1", flow.Group) {
		t.Fatalf("a new neighbour was greeted with %+v", sent)
	}
	if l.wait(time.Second); l.IsNeighbor("eth1", them) || !l.IsDR("eth1", flow.Group) {
		t.Fatal("the neighbour outlived its hold time")
	}
	if l.Leave(l.clock); len(l.sent) != 1 || l.sent[0].(*Hello).HoldTime != 0 {
		t.Fatalf("left with %+v", l.sent)
	}
}

//rfc:7761 [4.5] A Join from a router that has sent no Hello is ignored
//rfc:7761 [4.5.1] A (*,G) Join must name our RP; a Prune can be overridden, and is echoed
//rfc:7761 [4.8.1] An SSM group has no shared tree and no registered source
func TestJoinsThatDoNotCount(t *testing.T) {
	l := newLAN(t, them)
	if err := l.hear(another, joinPrune(us, sourceTree)); !errors.Is(err, ErrUnknownNeighbor) {
		t.Errorf("from a stranger: %v", err)
	}
	if err := l.hear(them, joinPrune(us, []Source{{another, true, true}})); !errors.Is(err, ErrWrongRP) {
		t.Errorf("to another RP: %v", err)
	}
	l.must(them, joinPrune(another, sourceTree))
	l.must(them, &JoinPrune{Upstream: us, HoldTime: time.Minute, Groups: []GroupSet{{Group: ip("232.1.1.1"), Joins: sharedTree}}})
	if l.states != 0 {
		t.Fatalf("%d states", l.states)
	}
	if err := l.hear(them, joinPrune(us, []Source{{Address: us}, {Address: them}, {Address: another}, {Address: rp}})); !errors.Is(err, ErrLimit) || l.states != 3 {
		t.Errorf("beyond the limit: %v, %d states", err, l.states)
	}
}

//rfc:7761 [4.5.1] A (*,G) Join must name our RP; a Prune can be overridden, and is echoed
//rfc:7761 [4.5.2] An (S,G) Join lasts for its hold time
func TestHoldTimeAndPruneOverride(t *testing.T) {
	l := newLAN(t, them, another)
	l.must(them, joinPrune(us, sourceTree))
	l.wait(209 * time.Second)
	l.expectWanted(flow, true)
	l.expect(time.Second)
	l.expectWanted(flow, false)

	l.must(them, joinPrune(us, sharedTree))
	l.must(them, joinPrune(us, nil, sharedTree...))
	l.wait(2 * time.Second)
	l.must(another, joinPrune(us, sharedTree))
	l.expect(time.Minute)
	l.expectWanted(star, true)
	l.must(another, joinPrune(us, nil, sharedTree...))
	l.expect(3*time.Second, "10.0.0.1 +0 -1") // the PruneEcho
	l.expectWanted(star, false)
}

//rfc:7761 [4.5.3] An (S,G,rpt) Prune takes one source off the shared tree
func TestSourcePrunedFromSharedTree(t *testing.T) {
	l := newLAN(t, them)
	for range 2 {
		l.must(them, joinPrune(us, sharedTree, offShared))
		l.expectWanted(flow, false)
		l.expectWanted(Flow{Source: another, Group: flow.Group}, true)
	}
	l.must(them, joinPrune(us, sharedTree))
	l.expectWanted(flow, true)

	l.must(another, &Hello{HoldTime: Forever})
	l.must(them, joinPrune(us, nil, offShared))
	l.expectWanted(flow, true)
	l.wait(3 * time.Second)
	l.expectWanted(flow, false)
	l.must(another, joinPrune(us, []Source{offShared}))
	l.expectWanted(flow, true)
}

//rfc:7761 [4.3.1] A Hello goes before the first Join
//rfc:7761 [4.3.4] A Join goes to the primary address of the neighbour that lists the next hop
//rfc:7761 [4.5.5] Joins are periodic, override Prunes, and follow a restart, a new next hop and an Assert winner
func TestUpstreamJoins(t *testing.T) {
	l := newLAN(t, another)
	l.Join(l.clock, flow, "eth1", rp)
	l.expect(0)
	l.must(them, &Hello{HoldTime: Forever, GenerationID: new(uint32(1)), Addresses: []netip.Addr{rp}})
	if sent := l.wait(0); len(sent) != 2 || sent[1].(*JoinPrune).Upstream != them {
		t.Fatalf("want a Hello, then a Join to the primary address; got %+v", sent)
	}
	l.expect(2*time.Minute, "10.0.0.2 +1 -0", "10.0.0.2 +1 -0")
	l.must(another, joinPrune(them, nil, sharedTree...))
	l.expect(0, "10.0.0.2 +1 -0")
	l.must(them, &Hello{HoldTime: Forever, GenerationID: new(uint32(2)), Addresses: []netip.Addr{rp}})
	l.expect(0, "10.0.0.2 +1 -0")
	l.Join(l.clock, flow, "eth1", another)
	l.expect(0, "10.0.0.2 +0 -1", "10.0.0.3 +1 -0")
	l.must(them, &Assert{Flow: flow})
	l.expect(0, "10.0.0.2 +1 -0") // joins follow the winner
	l.Prune(l.clock, flow)
	l.expect(time.Hour, "10.0.0.2 +0 -1")
}

//rfc:7761 [4.9.5.2] A long list of joins is split into messages that fit
func TestManyJoinsArePacked(t *testing.T) {
	l := newLAN(t, them)
	for i := range 1000 {
		l.Join(l.clock, Flow{Source: flow.Source, Group: netip.AddrFrom4([4]byte{239, 0, byte(i >> 8), byte(i)})}, "eth1", them)
	}
	sent, groups := l.wait(0), 0
	for _, m := range sent {
		if b, err := Marshal(m, us, allRouters(us)); err != nil || len(b) > maxJoinPruneSize {
			t.Fatalf("%d bytes, %v", len(b), err)
		}
		groups += len(m.(*JoinPrune).Groups)
	}
	if groups != 1000 || len(sent) != 17 {
		t.Errorf("%d groups in %d messages", groups, len(sent))
	}
}

//rfc:7761 [4.6.1, 4.6.3, 4.6.4] (S,G) Asserts, their metrics and AssertCancel
func TestAssert(t *testing.T) {
	l := newLAN(t, them)
	l.forwards = true
	l.DataArrived(l.clock, "eth1", flow)
	l.expect(177*time.Second, "assert cancel=false", "assert cancel=false")
	l.must(them, &Assert{Flow: flow, Preference: assertPreference + 1})
	l.expect(0, "assert cancel=false")
	l.must(them, &Assert{Flow: flow, Preference: assertPreference}) // the higher address wins the tie
	if l.expect(179 * time.Second); !l.LostAssert("eth1", flow) {
		t.Fatal("the better router did not win")
	}
	if l.must(them, &Assert{Flow: flow, RPT: true}); l.LostAssert("eth1", flow) {
		t.Fatal("the winner's cancel was ignored")
	}
	l.DataArrived(l.clock, "eth1", flow)
	l.forwards = false
	l.ForwardingChanged(flow)
	l.expect(time.Hour, "assert cancel=false", "assert cancel=true")
}

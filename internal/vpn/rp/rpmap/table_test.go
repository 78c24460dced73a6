package rpmap_test

import (
	"errors"
	"net/netip"
	. "sagw/internal/vpn/rp/rpmap"
	"sagw/internal/vpn/rp/rpmap/rpmaptest"
	"testing"
	"time"

	"sagw/pim"
)

var (
	bsr, agent    = ip("10.0.0.5"), ip("10.0.0.6")
	rp1, rp2, rp3 = ip("10.9.0.1"), ip("10.9.0.2"), ip("10.9.0.3")
	noRP          netip.Addr
)

func rpf(netip.Addr) error    { return nil }
func notRPF(netip.Addr) error { return ErrNotRPF }

// A rig is a table that listens to everything, on a clock of its own.
type rig struct {
	*Table
	t            *testing.T
	began, clock time.Time
	tag          uint16
}

func newRig(t *testing.T) *rig {
	r := &rig{Table: New(), t: t, began: time.Unix(1e9, 0), clock: time.Unix(1e9, 0)}
	r.Reconfigure(Config{BSR: true, AutoRP: true})
	return r
}

func (r *rig) wait(d time.Duration) {
	r.clock = r.clock.Add(d)
	for at, ok := r.Deadline(); ok && !at.After(r.clock); at, ok = r.Deadline() {
		r.Advance(at)
	}
}

func rangeOf(groups string, rps ...netip.Addr) Range {
	g := Range{Groups: prefix(groups), Total: len(rps)}
	for _, rp := range rps {
		g.RPs = append(g.RPs, Candidate{Address: rp, HoldTime: 150 * time.Second})
	}
	return g
}

func zoneOf(groups string, rps ...netip.Addr) Range {
	g := rangeOf(groups, rps...)
	g.ScopeZone = true
	return g
}

func (r *rig) message(from netip.Addr, priority uint8, ranges ...Range) *Bootstrap {
	r.tag++
	return &Bootstrap{Tag: r.tag, HashMaskBits: from.BitLen() - 2, Priority: priority, BSR: from, Ranges: ranges}
}

func (r *rig) deliver(m *Bootstrap, noForward bool, checkRPF func(netip.Addr) error) (bool, error) {
	arrival := Arrival{Neighbor: m.BSR, LinkAge: r.clock.Sub(r.began), CheckRPF: checkRPF}
	return r.ReceiveBootstrap(r.clock, &pim.Bootstrap{NoForward: noForward, Body: rpmaptest.Bootstrap(m)}, arrival)
}

func (r *rig) flood(m *Bootstrap, wantForward bool, wantErr error) {
	r.t.Helper()
	forward, err := r.deliver(m, false, rpf)
	if forward != wantForward || !errors.Is(err, wantErr) {
		r.t.Fatalf("forward is %v and the error %v, want %v and %v", forward, err, wantForward, wantErr)
	}
}

func (r *rig) announce(ranges ...Range) {
	r.t.Helper()
	r.flood(r.message(bsr, 64, ranges...), true, nil)
}

func (r *rig) mapAutoRP(from netip.Addr, hold time.Duration, rp netip.Addr, ranges ...AutoRPRange) error {
	m := AutoRP{HoldTime: hold, RPs: []AutoRPEntry{{Address: rp, Ranges: ranges}}}
	return r.ReceiveAutoRP(r.clock, from, rpmaptest.AutoRP(&m))
}

func (r *rig) mustMap(from netip.Addr, hold time.Duration, rp netip.Addr, ranges ...AutoRPRange) {
	r.t.Helper()
	err := r.mapAutoRP(from, hold, rp, ranges...)
	if err != nil {
		r.t.Fatal(err)
	}
}

func positive(groups string) AutoRPRange { return AutoRPRange{Groups: prefix(groups)} }

func (r *rig) expect(group string, want netip.Addr) {
	r.t.Helper()
	got, ok := r.Set().RPFor(ip(group))
	if got != want || ok != want.IsValid() {
		r.t.Fatalf("%s has the RP %v, want %v", group, got, want)
	}
}

func (r *rig) expectEmpty() {
	r.t.Helper()
	_, hasTimer := r.Deadline()
	if hasTimer || r.HasLeftovers() {
		r.t.Fatalf("left over: %+v", r.Table)
	}
}

//rfc:5059 [3.1.2, 3.1.4] Only the elected BSR or a better one is believed, until it times out
func TestBSRElection(t *testing.T) {
	r := newRig(t)
	r.announce(rangeOf("224.0.0.0/4", rp1))
	r.flood(r.message(ip("10.0.0.9"), 63, rangeOf("224.0.0.0/4", rp2)), false, nil)
	r.flood(r.message(ip("10.0.0.4"), 64, rangeOf("224.0.0.0/4", rp2)), false, nil)
	r.expect("239.1.1.1", rp1)

	r.flood(r.message(bsr, 1), true, nil) // the elected one may lower its priority, and an empty message keeps the RPs
	r.expect("239.1.1.1", rp1)
	r.flood(r.message(ip("10.0.0.9"), 1, rangeOf("224.0.0.0/4", rp2)), true, nil)
	r.expect("239.1.1.1", rp2)

	r.wait(BSTimeout - time.Second)
	r.flood(r.message(bsr, 0, rangeOf("224.0.0.0/4", rp3)), false, nil)
	r.wait(time.Second)
	r.flood(r.message(bsr, 0, rangeOf("224.0.0.0/4", rp3)), true, nil)
	r.expect("239.1.1.1", rp3)
}

//rfc:5059 [3.1.5] The RP-set is stored, and refreshed once when its BSR times out
func TestMappingsOutlastTheirBSRByOneHoldTime(t *testing.T) {
	r := newRig(t)
	r.announce(rangeOf("224.0.0.0/4", rp1))
	r.wait(BSTimeout + 149*time.Second)
	r.expect("239.1.1.1", rp1)
	if len(r.BSRs())+len(r.Saved(false)) > 0 {
		t.Error("the BSR is still elected, or its message is still kept")
	}
	r.wait(time.Second)
	r.expectEmpty()
}

//rfc:5059 [3.1.5] The RP-set is stored, and refreshed once when its BSR times out
func TestWaysToRemoveAnRP(t *testing.T) {
	r := newRig(t)
	r.announce(rangeOf("236.0.0.0/8", rp1), rangeOf("237.0.0.0/8", rp1), rangeOf("238.0.0.0/8", rp1), rangeOf("239.0.0.0/8", rp1))
	r.wait(time.Minute)
	noHoldTime := rangeOf("237.0.0.0/8", rp1)
	noHoldTime.RPs[0].HoldTime = 0
	r.announce(rangeOf("236.0.0.0/8"), noHoldTime, rangeOf("238.0.0.0/8", rp2))
	r.expect("236.1.1.1", noRP)
	r.expect("237.1.1.1", noRP)
	r.expect("238.1.1.1", rp2)
	r.expect("239.1.1.1", rp1) // its fragment may have been lost
	r.wait(90 * time.Second)
	r.expect("239.1.1.1", noRP)
}

//rfc:5059 [3.1.3] A message must come from a neighbour, and from the one towards the BSR
func TestOnlyTheRPFNeighborIsBelieved(t *testing.T) {
	r := newRig(t)
	forward, err := r.deliver(r.message(bsr, 64, rangeOf("224.0.0.0/4", rp2)), false, notRPF)
	if forward || !errors.Is(err, ErrNotRPF) {
		t.Errorf("from a stranger: %v, %v", forward, err)
	}
	r.expectEmpty()

	r.announce(rangeOf("224.0.0.0/4", rp1))
	forward, err = r.deliver(r.message(bsr, 64, rangeOf("224.0.0.0/4", rp2)), false, notRPF)
	if forward || err != nil {
		t.Errorf("another router's copy: %v, %v", forward, err)
	}
	r.expect("239.1.1.1", rp1)
}

//rfc:5059 [3.1.3, 3.5] No-Forward and unicast messages are taken only at startup
func TestNoForwardIsTakenOnlyAtStartup(t *testing.T) {
	prime := func(r *rig, m *Bootstrap) {
		forward, err := r.deliver(m, true, notRPF)
		if forward || err != nil {
			t.Fatalf("%v, %v", forward, err)
		}
	}
	r := newRig(t)
	m := r.message(bsr, 64, rangeOf("238.0.0.0/8", rp1))
	prime(r, m)
	m.Ranges = []Range{rangeOf("239.0.0.0/8", rp2)}
	prime(r, m)
	prime(r, r.message(bsr, 64, rangeOf("238.0.0.0/8", rp3)))
	r.expect("238.1.1.1", rp1)
	r.expect("239.1.1.1", rp2)

	r = newRig(t)
	r.wait(BSPeriod + time.Second)
	prime(r, m)
	r.expectEmpty()
}

//rfc:5059 [4.1.1] A range changes only when all its fragments have come
func TestARangeWaitsForAllItsFragments(t *testing.T) {
	r := newRig(t)
	part := func(rp netip.Addr, priority uint8) []Range {
		return []Range{{Groups: prefix("224.0.0.0/4"), Total: 2, RPs: []Candidate{{rp, 150 * time.Second, priority}}}}
	}
	r.announce(rangeOf("224.0.0.0/4", rp1))
	r.announce(part(rp3, 9)...) // the rest of this message is lost

	m := r.message(bsr, 64, part(rp2, 1)...)
	r.flood(m, true, nil)
	r.flood(m, true, nil)
	r.expect("239.1.1.1", rp1)
	m.Ranges = part(rp3, 9)
	r.flood(m, true, nil)
	r.expect("239.1.1.1", rp2)

	saved := r.Saved(false)
	if len(saved) != 2 || !saved[0].NoForward || len(r.Saved(true)) != 0 {
		t.Errorf("saved %+v", saved)
	}
}

//rfc:5059 [3.6, and RFC 7761, 4.7] The longest range, the priority and the hash choose the RP. A bidirectional range has none
func TestLongestRangeThenPriorityThenHash(t *testing.T) {
	r := newRig(t)
	worse := rangeOf("238.0.0.0/8", rp1, rp2)
	worse.RPs[0].Priority, worse.RPs[1].Priority = 200, 201
	bidir := rangeOf("237.0.0.0/8", rp1)
	bidir.Bidir = true
	r.announce(rangeOf("224.0.0.0/4", rp1, rp2, rp3), worse, bidir)
	r.flood(r.message(ip("fd00::5"), 0, rangeOf("ff00::/8", ip("fd00::1"), ip("fd00:1::2"), ip("2001:db8::3"))), true, nil)
	r.expect("238.0.0.4", rp1)
	r.expect("237.0.0.4", noRP)

	// Worked out from the RFC's formula with integers of any size.
	for group, rp := range map[string]string{
		"239.1.1.0": "10.9.0.2", "239.1.1.3": "10.9.0.2", "239.1.1.4": "10.9.0.3",
		"239.1.1.8": "10.9.0.2", "239.1.1.12": "10.9.0.2", "225.0.0.1": "10.9.0.2",
		"ff0e::1": "fd00:1::2", "ff0e::4": "2001:db8::3", "ff05:1::8": "fd00::1", "ff0e::c": "2001:db8::3",
	} {
		r.expect(group, ip(rp))
	}
}

//rfc:5059 [3.1.2] Each scope zone has its own BSR, and expires
func TestScopeZonesElectTheirOwnBSRs(t *testing.T) {
	r := newRig(t)
	r.announce(rangeOf("224.0.0.0/4", rp1), rangeOf("239.192.0.0/14", rp1))
	lasting := zoneOf("239.192.0.0/14", rp2)
	lasting.RPs[0].HoldTime = time.Hour
	r.flood(r.message(ip("10.0.0.1"), 0, lasting), true, nil)
	r.flood(r.message(ip("10.0.0.1"), 0, zoneOf("239.192.0.0/14")), true, nil) // empty
	r.expect("239.192.0.1", rp2)
	r.expect("239.1.1.1", rp1)

	r.flood(r.message(ip("fd00::5"), 9, zoneOf("ff05::/16", ip("fd00::1"))), true, nil)
	r.flood(r.message(ip("fd00::4"), 0, zoneOf("ff15::/16", ip("fd00::2"))), false, nil) // the same scope
	r.flood(r.message(ip("fd00::4"), 0, zoneOf("ff08::/16", ip("fd00::2"))), true, nil)
	if got := r.BSRs(); len(got) != 4 {
		t.Errorf("elected: %+v", got)
	}
	r.wait(BSTimeout + SZTimeout)
	r.expectEmpty()
}

func TestARefreshKeepsTheSet(t *testing.T) {
	r := newRig(t)
	var first *Set
	for range 10 {
		r.announce(rangeOf("224.0.0.0/4", rp1, rp2))
		r.mustMap(agent, 3*time.Minute, rp3, positive("239.0.0.0/8"))
		if first == nil {
			first = r.Set()
		}
		r.wait(time.Minute)
		if r.Set() != first {
			t.Fatal("the set was replaced")
		}
	}
	m := r.message(bsr, 64, rangeOf("238.0.0.0/8"))
	m.HashMaskBits = 0
	r.flood(m, true, nil)
	if r.Set() == first {
		t.Error("a new hash mask did not reach the ranges of earlier messages")
	}
}

func TestAutoRP(t *testing.T) {
	r := newRig(t)
	r.mustMap(agent, time.Minute, rp1, positive("224.0.0.0/4"), AutoRPRange{prefix("239.0.0.0/8"), true}, positive("239.0.0.0/8"), positive("239.1.0.0/16"))
	r.expect("238.1.1.1", rp1)
	r.expect("239.2.1.1", noRP)
	r.expect("239.1.1.1", rp1)

	r.mustMap(ip("10.0.0.1"), 0, rp3, positive("224.0.0.0/4")) // a lower agent, for ever
	r.mustMap(agent, time.Minute, rp2, positive("224.0.0.0/4"))
	r.expect("238.1.1.1", rp2)
	r.expect("239.1.1.1", rp1)
	r.wait(1000 * time.Hour)
	r.expect("239.2.1.1", rp3)
	r.mustMap(ip("10.0.0.1"), 0, rp3)
	r.expectEmpty()
}

func TestBSRWinsATieWithAutoRP(t *testing.T) {
	r := newRig(t)
	r.mustMap(agent, time.Minute, rp2, positive("224.0.0.0/4"), positive("239.0.0.0/8"))
	r.announce(rangeOf("224.0.0.0/4", rp1))
	r.expect("238.1.1.1", rp1)
	r.expect("239.1.1.1", rp2)
}

func TestAcceptListAppliesToWhatIsHeldToo(t *testing.T) {
	r := newRig(t)
	r.announce(rangeOf("238.0.0.0/8", rp1))
	r.mustMap(agent, 0, rp2, positive("239.0.0.0/8"))
	r.Reconfigure(Config{BSR: true, AutoRP: true, AcceptFrom: []netip.Prefix{prefix("10.0.0.1/32")}})
	r.flood(r.message(bsr, 64, rangeOf("238.0.0.0/8", rp1)), false, ErrDenied)
	if err := r.mapAutoRP(agent, 0, rp2, positive("239.0.0.0/8")); !errors.Is(err, ErrDenied) {
		t.Errorf("the agent: %v", err)
	}
	r.expectEmpty()
	r.flood(r.message(ip("10.0.0.1"), 0, rangeOf("238.0.0.0/8", rp3)), true, nil)
}

func TestABadEntryCostsOnlyItself(t *testing.T) {
	r := newRig(t)
	m := r.message(bsr, 64, rangeOf("0.0.0.0/0", rp1), rangeOf("238.0.0.0/8", ip("127.0.0.1")), rangeOf("239.0.0.0/8", rp2))
	forward, err := r.deliver(m, false, rpf)
	if !forward || err == nil || r.Count(FromBSR) != 1 {
		t.Errorf("%v, %v, and %+v", forward, err, r.Mappings())
	}
	r.expect("239.1.1.1", rp2)
}

func nthRange(n int) string {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{239, byte(n >> 8), byte(n), 0}), 24).String()
}

func TestBounds(t *testing.T) {
	t.Run("mappings", func(t *testing.T) {
		r := newRig(t)
		var ranges []Range
		for n := range MaxMappings + 1 {
			ranges = append(ranges, rangeOf(nthRange(n), rp1))
		}
		r.flood(r.message(bsr, 64, ranges...), true, ErrLimit)
		r.announce(ranges[:MaxMappings]...)
		r.mustMap(agent, 0, rp2, positive("238.0.0.0/8"))
	})
	t.Run("zones", func(t *testing.T) {
		r := newRig(t)
		for n := range MaxZones {
			r.announce(zoneOf(nthRange(n)))
		}
		r.flood(r.message(bsr, 64, zoneOf("238.0.0.0/8")), false, ErrLimit)
		r.announce()
	})
	t.Run("fragments", func(t *testing.T) {
		r := newRig(t)
		for n := range MaxFragments {
			r.flood(&Bootstrap{BSR: bsr, Ranges: []Range{rangeOf(nthRange(n))}}, true, nil)
		}
		r.flood(&Bootstrap{BSR: bsr}, true, ErrLimit)
		r.wait(BSMinInterval)
		r.flood(&Bootstrap{BSR: bsr}, true, nil)
	})
	t.Run("rate", func(t *testing.T) {
		r := newRig(t)
		for range MessagesPerSecond {
			r.announce()
		}
		r.flood(r.message(bsr, 64), false, ErrLimit)
		r.wait(time.Second)
		r.announce()
	})
}

func TestARefreshCostsNoMoreInAFullTable(t *testing.T) {
	allocationsBeside := func(others int) float64 {
		r := newRig(t)
		var ranges []Range
		for n := range others {
			ranges = append(ranges, rangeOf(nthRange(n), rp1))
		}
		r.announce(ranges...)
		return testing.AllocsPerRun(10, func() {
			r.wait(time.Second)
			r.announce(rangeOf("238.0.0.0/8", rp1, rp2))
			r.mustMap(agent, time.Minute, rp3, positive("237.0.0.0/8"))
			r.Set()
		})
	}
	few, many := allocationsBeside(1), allocationsBeside(1000)
	if many > few+2 {
		t.Errorf("%v allocations beside 1,000 ranges, and %v beside one", many, few)
	}
}

func TestARefreshMovesTheExpiry(t *testing.T) {
	r := newRig(t)
	r.mustMap(agent, time.Minute, rp1, positive("239.0.0.0/8"))
	r.wait(50 * time.Second)
	r.mustMap(agent, time.Minute, rp1, positive("239.0.0.0/8"))
	if got := r.Mappings()[0].Expires; !got.Equal(r.clock.Add(time.Minute)) {
		t.Errorf("it expires at %v", got)
	}
	r.wait(59 * time.Second)
	r.expect("239.1.1.1", rp1)

	r.mustMap(agent, 0, rp1, positive("239.0.0.0/8"))
	r.wait(time.Hour)
	r.expect("239.1.1.1", rp1)
	r.mustMap(agent, time.Minute, rp1, positive("239.0.0.0/8"))
	r.wait(time.Minute)
	r.expectEmpty()
}

//rfc:5059 [3.4] A router passes Bootstrap messages on even if it does not use their RPs
func TestRelayFollowsTheElectionAndLearnsNothing(t *testing.T) {
	r := newRig(t)
	r.announce(rangeOf("224.0.0.0/4", rp1))
	r.Reconfigure(Config{RelaysBSR: true})
	r.expect("239.1.1.1", noRP)

	r.announce(rangeOf("224.0.0.0/4", rp1))
	r.flood(r.message(ip("10.0.0.9"), 63, rangeOf("224.0.0.0/4", rp2)), false, nil)
	r.expect("239.1.1.1", noRP)

	r.Reconfigure(Config{BSR: true, RelaysBSR: true})
	r.announce(rangeOf("224.0.0.0/4", rp1))
	r.expect("239.1.1.1", rp1)

	r.Reconfigure(Config{})
	r.flood(r.message(bsr, 64, rangeOf("224.0.0.0/4", rp1)), false, nil)
	r.expectEmpty()
}

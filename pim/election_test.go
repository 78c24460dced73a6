package pim

import (
	"net/netip"
	"testing"
	"time"
)

func helloWith(priority uint32, yields bool) *Hello {
	return &Hello{HoldTime: Forever, DRPriority: &priority, YieldsDR: yields}
}

// onlyHello fails unless exactly one message is due.
func (l *lan) onlyHello() *Hello {
	l.t.Helper()
	sent := l.wait(0)
	if len(sent) != 1 {
		l.t.Fatalf("sent %+v", sent)
	}
	return sent[0].(*Hello)
}

//rfc:7761 [4.3.2] The router with the higher priority is the DR
func TestElection(t *testing.T) {
	lower, noPriority := ip("9.0.0.1"), &Hello{HoldTime: Forever}
	for name, tt := range map[string]struct {
		weYield   bool
		neighbors map[netip.Addr]*Hello
		dr        netip.Addr
		isTaken   bool
	}{
		"alone":                         {true, nil, us, true},
		"by priority":                   {false, map[netip.Addr]*Hello{them: helloWith(9, false), another: helloWith(7, false)}, them, false},
		"by address":                    {false, map[netip.Addr]*Hello{them: helloWith(5, false), another: helloWith(5, false)}, another, false},
		"one has no priority":           {false, map[netip.Addr]*Hello{lower: noPriority, them: helloWith(0, false)}, them, false},
		"ours is highest":               {false, map[netip.Addr]*Hello{them: helloWith(4, false)}, us, true},
		"we yield":                      {true, map[netip.Addr]*Hello{lower: helloWith(1, false)}, lower, false},
		"we yield to a priority of 0":   {true, map[netip.Addr]*Hello{lower: helloWith(0, false)}, lower, true},
		"we yield to one that has none": {true, map[netip.Addr]*Hello{lower: noPriority}, lower, true},
		"the highest yields":            {true, map[netip.Addr]*Hello{them: helloWith(0, false), another: helloWith(0, true)}, them, false},
		"all yield":                     {true, map[netip.Addr]*Hello{lower: helloWith(0, true)}, us, true},
	} {
		l := newLAN(t)
		l.config.DRPriority = 5
		l.SetStanding("eth1", us, Standing{YieldsDR: tt.weYield, Handicap: 9})
		for from, hello := range tt.neighbors {
			l.must(from, hello)
		}
		dr, isTaken := l.DR("eth1", flow.Group), l.IsTakenForDR("eth1", flow.Group)
		if dr != tt.dr || l.IsDR("eth1", flow.Group) != (dr == us) || isTaken != tt.isTaken {
			t.Errorf("%s: the DR is %v, and plain routers take us for it: %v", name, dr, isTaken)
		}
	}
}

func TestStandingIsOfOneLinkAndIsToldAtOnce(t *testing.T) {
	l, us6 := newLAN(t), ip("fe80::1")
	l.config.DRPriority = 5
	l.SetLinks(l.clock, []Link{{Interface: "eth1", Address: us}, {Interface: "eth1", Address: us6}})
	l.wait(0)

	standing := Standing{YieldsDR: true, Handicap: 2}
	isNews := l.SetStanding("eth1", us6, standing)
	if hello := l.onlyHello(); !isNews || !hello.YieldsDR || hello.Handicap != 2 || *hello.DRPriority != 0 {
		t.Errorf("sent %+v", hello)
	}
	if l.YieldsDR("eth1", us) || !l.YieldsDR("eth1", us6) {
		t.Error("it yields in the wrong family")
	}
	if l.SetStanding("eth1", us6, standing) || l.SetStanding("eth2", us, standing) || len(l.wait(0)) > 0 || l.DR("eth2", us).IsValid() {
		t.Error("the same standing, or one for a missing link, is news")
	}
}

func TestNeighborsHandicapIsNews(t *testing.T) {
	l := newLAN(t, them)
	l.changes = 0
	hello := helloWith(1, false)
	hello.Handicap = 3
	l.must(them, hello)
	l.must(them, hello)
	if l.changes != 1 || l.Neighbors()[0].Handicap != 3 {
		t.Errorf("%d changes led to %+v", l.changes, l.Neighbors())
	}
}

func TestChallengedNeighborMustAnswerInTime(t *testing.T) {
	l := newLAN(t, them, another)
	l.Challenge(l.clock, "eth1", them, time.Second)
	l.Challenge(l.clock, "eth1", another, time.Second)
	l.Challenge(l.clock, "eth1", another, time.Hour)
	l.Challenge(l.clock, "eth1", rp, time.Second)
	if !l.onlyHello().AsksForHellos {
		t.Error("it asks for no Hello")
	}
	l.must(them, helloWith(1, false))
	l.wait(time.Second)
	if !l.IsNeighbor("eth1", them) || l.IsNeighbor("eth1", another) {
		t.Errorf("the neighbours are %+v", l.Neighbors())
	}

	challenge := helloWith(1, false)
	challenge.AsksForHellos = true
	l.must(them, challenge)
	if l.onlyHello().AsksForHellos {
		t.Error("its answer asks for another, without end")
	}
}

//rfc:7761 [4.6.3] A router that cannot deliver a flow loses its Assert
func TestRouterThatCannotDeliverStaysOutOfAsserts(t *testing.T) {
	l := newLAN(t, them)
	l.forwards = true
	poor := &Assert{Flow: flow, Preference: 255, Metric: 1 << 30}
	l.must(them, poor)
	l.expect(0, "assert cancel=false")
	l.ForwardingChanged(flow)
	l.expect(0)

	l.isBroken = true
	l.ForwardingChanged(flow)
	l.expect(0, "assert cancel=true")
	l.DataArrived(l.clock, "eth1", flow)
	l.must(them, &Assert{Flow: flow, RPT: true})
	l.expect(0)
	l.must(them, poor)
	if !l.LostAssert("eth1", flow) {
		t.Error("it has not lost to a worse metric")
	}
}

// A partner is forgotten as soon as its BGP routes go, and the upstream router still heeds its last Prunes.
func TestPruneOfARouterThatIsNoNeighborIsOverridden(t *testing.T) {
	l := newLAN(t, them)
	l.Join(l.clock, flow, "eth1", them)
	l.wait(0)
	err := l.Receive(l.clock, Packet{Interface: "eth1", Source: another, Message: joinPrune(them, nil, sourceTree...)})
	if err != nil {
		t.Error(err)
	}
	l.expect(0, them.String()+" +1 -0")
}

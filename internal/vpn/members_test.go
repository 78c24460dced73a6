package vpn

import (
	"errors"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/igmp"
	"sagw/internal/mcast"
	"sagw/internal/vpn/inspect"
	"sagw/internal/vpn/journal"
	"sagw/internal/vpn/site"
	"sagw/mvpnsa"
	"sagw/pim"
)

const (
	withHosts = withPIM + withRP + "pim.igmp = 'eth1'\npim.dr_priority = 5\npim.register_hold_time = 1\nforwarding.vni = 9\n"
	weAreDR   = 1 // as the CE's priority
	ceIsDR    = 9
)

var otherRemote = mcast.SG{Source: ip("10.2.0.2"), Group: remote.Group}

// answerTime is how long the hosts may take to answer the first query.
const answerTime = 11 * time.Second

// newHostBench has two active sources of one group behind another PE, and is the DR.
func newHostBench(t *testing.T) *bench {
	b := newQueryingBench(t)
	b.skip(answerTime)
	return b
}

// newQueryingBench has only just sent its first query.
func newQueryingBench(t *testing.T) *bench {
	b := newBench(t, withHosts)
	b.setCEPriority(weAreDR)
	b.openIGMP()
	b.setForwarding(true)
	b.setCutOff(false)
	b.route(prefixRoute(rd(1)), pathFrom(nthPE(1)))
	b.route(memberRoute(rd(1), nthPE(1)), tunnelFrom(nthPE(1)))
	for _, sg := range []mcast.SG{remote, otherRemote} {
		b.route(flowRoute(mvpnsa.SourceActive, rd(1), sg), pathWithRP(ourRP))
	}
	b.skip(0)
	return b
}

func (b *bench) openIGMP() {
	b.SetIGMPSockets(b.now, slices.Collect(maps.Keys(b.Plan().IGMP)))
}

func (b *bench) setCEPriority(priority uint32) {
	b.fromCE(&pim.Hello{HoldTime: pim.Forever, DRPriority: &priority})
}

func (b *bench) fromHost(kind igmp.RecordType, group netip.Addr, sources ...netip.Addr) {
	report := &igmp.Report{Records: []igmp.Record{{Type: kind, Group: group, Sources: sources}}}
	b.ReceiveIGMP(b.now, igmp.Packet{Interface: "eth1", Source: ip("10.0.1.77"), Message: report}, nil)
}

// expectServed lets time pass, and checks that exactly these flows are joined and forwarded.
func (b *bench) expectServed(d time.Duration, want ...mcast.SG) {
	b.t.Helper()
	b.skip(d)
	stats := b.View().Stats().Joins
	if stats.Routes != len(want) || stats.Flows != len(want) {
		b.t.Fatalf("there are %d join routes for %d flows, want %v", stats.Routes, stats.Flows, want)
	}
	for _, sg := range want {
		if !slices.Equal(b.kernel[sg].Out, []fib.Port{fib.SitePort("eth1")}) {
			b.t.Fatalf("%v is forwarded as %+v", sg, b.kernel[sg])
		}
	}
}

func (b *bench) expectMembershipReason(sg mcast.SG, want drop.Reason) {
	b.t.Helper()
	all := b.hosts.MembershipsOf(b.now, sg)
	if len(all) != 1 || all[0].Reason != want {
		b.t.Fatalf("the memberships are %+v, want one with the reason %q", all, want)
	}
}

//rfc:7761 [4.1.5] Members count at the DR or the Assert winner, without the sources that they exclude
func TestMembersMakeJoins(t *testing.T) {
	b := newHostBench(t)
	b.fromHost(igmp.ToExclude, remote.Group, otherRemote.Source)
	b.expectServed(0, remote)
	b.expectMembershipReason(otherRemote, drop.SourceNotWanted)

	b.fromHost(igmp.Allow, remote.Group, otherRemote.Source)
	b.expectServed(0, remote, otherRemote)
	b.fromHost(igmp.Block, remote.Group, remote.Source)
	b.expectServed(2*time.Second, otherRemote)

	late := mcast.SG{Source: ip("10.2.0.3"), Group: remote.Group}
	b.route(flowRoute(mvpnsa.SourceActive, rd(1), late), pathWithRP(ourRP))
	b.expectServed(0, otherRemote, late)

	b.fromHost(igmp.ToInclude, remote.Group)
	b.expectServed(time.Second, otherRemote, late)
	b.expectServed(time.Second)
}

func TestNamedSourceIsJoinedWithoutAnSA(t *testing.T) {
	b := newHostBench(t)
	channel := mcast.SG{Source: remote.Source, Group: ip("232.1.1.1")}
	b.fromHost(igmp.ToExclude, channel.Group)
	b.expectDrops(drop.SSMNeedsSource, 1)
	b.fromHost(igmp.Allow, channel.Group, channel.Source)
	b.expectServed(0, channel)

	b.reload(withPIM + withRP + "forwarding.vni = 9\n")
	b.openIGMP()
	b.expectServed(0)
}

//rfc:7761 [4.1.5] Members count at the DR or the Assert winner, without the sources that they exclude
func TestOnlyTheDRServesMembers(t *testing.T) {
	b := newHostBench(t)
	b.setCEPriority(ceIsDR)
	b.skip(0)
	b.fromHost(igmp.ToExclude, remote.Group, otherRemote.Source)
	channel := mcast.SG{Source: remote.Source, Group: ip("232.1.1.1")}
	b.fromHost(igmp.Allow, channel.Group, channel.Source)
	b.expectServed(0)
	b.expectMembershipReason(remote, drop.NotDR)

	b.fromCE(&pim.Hello{HoldTime: time.Second, DRPriority: new(uint32(ceIsDR))})
	b.expectServed(time.Second, remote, channel)
	b.expectMembershipReason(remote, drop.None)
	b.setCEPriority(ceIsDR)
	b.expectServed(0)
}

//rfc:7761 [4.1.5] Members count at the DR or the Assert winner, without the sources that they exclude
func TestAssertWinnerServesMembers(t *testing.T) {
	b := newHostBench(t)
	b.fromHost(igmp.ToExclude, remote.Group)
	b.skip(0)
	b.ReceiveUpcall(b.now, fib.Upcall{Kind: fib.WrongPort, SG: remote, Port: fib.SitePort("eth1")})
	b.setCEPriority(ceIsDR)
	b.expectServed(0, remote)

	b.setKernelState(fib.KernelState{}) // it must not keep the DR from a LAN that it cannot serve
	b.expectServed(0)
}

func TestRestartWaitsForTheHosts(t *testing.T) {
	b := newQueryingBench(t)
	b.setKernelState(fib.KernelState{Works: true, HasAdopted: true})
	if b.Refilled(b.now.Add(10*time.Second)) || !b.Refilled(b.now.Add(11*time.Second)) {
		t.Error("the VPN does not wait for just the answers to its first query")
	}
	b.fromHost(igmp.ToExclude, ip("239.9.9.9"))
	b.skip(0)
	if !b.trees.AwaitsBGP() {
		t.Error("End-of-RIB would not wait for the members' joins")
	}
}

func TestBadIGMPExplainsNoSourcesAbsence(t *testing.T) {
	b := newHostBench(t)
	b.ReceiveIGMP(b.now, igmp.Packet{Interface: "eth1", Source: ce}, errors.New("cut short"))
	b.expectDrops(drop.MalformedIGMP, 1)

	channel := mcast.SG{Source: remote.Source, Group: ip("232.1.1.1")}
	b.fromHost(igmp.ToExclude, channel.Group)
	e := b.View().Explain(channel, false)
	if e.Fate != inspect.Unfit || len(e.History) != 1 || journal.OriginName(e.History[0].Kind) != "igmp" {
		t.Errorf("the explanation is %+v", e)
	}
}

func TestManyMembers(t *testing.T) {
	const members = 100_000
	b := newHostBench(t)
	for _, step := range []struct {
		kind   igmp.RecordType
		routes int
	}{{igmp.Allow, members}, {igmp.Block, 0}} {
		for i := range members {
			b.fromHost(step.kind, netip.AddrFrom4([4]byte{232, byte(i >> 16), byte(i >> 8), byte(i)}), remote.Source)
			b.TakeIGMP(site.Socket{Interface: "eth1"})
		}
		b.skip(2 * time.Second)
		if b.View().Stats().Joins.Routes != step.routes || b.hosts.Stats().Memberships != step.routes {
			t.Fatalf("%d memberships make %d routes, want %d", b.hosts.Stats().Memberships, b.View().Stats().Joins.Routes, step.routes)
		}
	}
}

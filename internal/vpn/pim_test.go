package vpn

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"sagw/internal/drop"
	"sagw/internal/host"
	"sagw/internal/mcast"
	"sagw/internal/vpn/inspect"
	"sagw/mvpnsa"
	"sagw/pim"
)

const (
	registerStop    = "register_stop from 10.0.9.1 to 10.0.1.2"
	registeredRoute = "announce source_active 65000:1 10.1.0.1 [target:65000:1 rp-address:10.0.9.1]"
	withAnycast     = "rp = { address = '10.0.9.1', anycast_local = '10.0.9.2', anycast_members = '10.0.9.3' }\n"
)

//rfc:7761 [4.4.2] The RP answers a Register that it refuses with a Register-Stop
//rfc:7761 [4.8.1] An SSM group has no shared tree and no registered source
//rfc:7761 [6.2] Registers can be limited to known DRs
func TestRefusedRegistersAreStoppedToo(t *testing.T) {
	ssm := mcast.SG{Source: local.Source, Group: ip("232.1.1.1")}
	for why, tt := range map[drop.Reason]struct {
		lines string
		sg    mcast.SG
	}{
		drop.BadGroup:       {withRP, mcast.SG{Source: local.Source, Group: ip("224.0.0.5")}},
		drop.SSMGroup:       {withRP, ssm},
		drop.NotOurRP:       {"rp.address = '10.0.9.7'\n", local},
		drop.RegisterDenied: {withRP + "pim.accept_registers_from = '10.7.0.0/16'\n", local},
	} {
		b := newBench(t, tt.lines+withPIM)
		b.register(ce, ourRP, tt.sg)
		b.expect(0, registerStop)
		b.expectDrops(why, 1)
	}
}

func TestRegisterRateSparesKnownSources(t *testing.T) {
	b := newBench(t, withRP+withPIM+"pim.register_rate = 1\n")
	b.register(ce, ourRP, local)
	b.register(ce, ourRP, nthFlow(2))
	b.register(ce, ourRP, local)
	b.expect(0, registeredRoute, registerStop, registerStop, registerStop)
	b.expectDrops(drop.RegisterRate, 1)
}

//rfc:4610 [3] A DR's Register is copied to the other members, from our own address
func TestAnycastMemberGetsCopiesAndRemoteSources(t *testing.T) {
	const toMember = "register from 10.0.9.2 to 10.0.9.3"
	b := newBench(t, withAnycast+withPIM)
	b.register(ce, ourRP, local)
	b.expect(0, registeredRoute, registerStop, toMember)
	b.route(flowRoute(mvpnsa.SourceActive, rd(2), remote), pathWithRP(ip("10.2.9.1")))
	b.expect(0, toMember)
}

func TestReloadAppliesToRegisteredSources(t *testing.T) {
	for name, lines := range map[string]string{
		"register_filter":       withRP + withPIM + "pim.register_filter = { action = 'deny' }\n",
		"accept_registers_from": withRP + withPIM + "pim.accept_registers_from = '10.7.0.0/16'\n",
		"another RP":            "rp.address = '10.0.9.7'\n" + withPIM,
		"no RP":                 withPIM,
		"no PIM":                withRP,
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, withRP+withPIM)
			b.register(ce, ourRP, local)
			b.reload(withRP + withPIM + "pim.register_filter = { action = 'deny', source = '10.7.0.0/16' }\n")
			b.expect(0, registeredRoute, registerStop)

			b.reload(lines)
			b.wait(0)
			if !slices.Contains(b.sent, "withdraw source_active 65000:1 10.1.0.1") || b.View().Explain(local, false).Fate != inspect.Rejected {
				t.Errorf("sent %q; %+v", b.sent, b.View().Explain(local, false))
			}
		})
	}
}

func joinedBench(t *testing.T) *bench {
	b := newBench(t, withPIM+withPrefix)
	b.route(flowRoute(mvpnsa.SourceTreeJoin, rd(1), local), pathFrom(nthPE(1)))
	b.expect(2*time.Second, "Join 10.1.0.1 3m30s")
	return b
}

func TestShorterIntervalsApplyAtOnce(t *testing.T) {
	b := joinedBench(t)
	b.reload(withPIM + withPrefix + "pim.hello_interval = 1\n")
	b.expect(2*time.Second, "Hello 3.5s", "Hello 3.5s", "Hello 3.5s")

	b = joinedBench(t)
	b.reload(withPIM + withPrefix + "pim.join_prune_interval = 2\n")
	b.expect(2*time.Second, "Hello 1m45s", "Join 10.1.0.1 7s", "Join 10.1.0.1 7s")
}

func TestLinkThatIsTakenOutGetsPrunesBeforeItsGoodbye(t *testing.T) {
	for name, lines := range map[string]string{
		"the interface": withPrefix + "pim.interfaces = []\n",
		"all of PIM":    withPrefix,
		"observe_only":  withPrefix + withPIM + "observe_only = true\n",
	} {
		t.Run(name, func(t *testing.T) {
			b := joinedBench(t)
			b.reload(lines)
			b.expect(time.Hour, "Prune 10.1.0.1", "Hello 0s")
		})
	}
}

func TestLeavingForASuccessorIsSilent(t *testing.T) {
	b := joinedBench(t)
	b.LeavePIM(b.now, false)
	if packets := b.TakePIM(b.now); len(packets) != 0 {
		t.Errorf("sent %+v", packets)
	}

	b = joinedBench(t)
	b.LeavePIM(b.now, true)
	b.expect(0, "Prune 10.1.0.1", "Hello 0s")
}

func TestBadPIMIsCounted(t *testing.T) {
	b := newBench(t, withRP+withPIM)
	shared := &pim.JoinPrune{Upstream: ourLink, Groups: []pim.GroupSet{{Group: local.Group, Joins: []pim.Source{{Address: ce, Wildcard: true, RPT: true}}}}}
	b.fromCE(shared)
	b.ReceivePIM(b.now, pim.Packet{Interface: "eth1", Source: ip("10.0.1.9"), Message: shared}, 1, nil)
	b.ReceivePIM(b.now, pim.Packet{Interface: "eth1", Source: ce}, 1, errors.New("wrong checksum"))
	for _, why := range []drop.Reason{drop.WrongRP, drop.UnknownNeighbor, drop.MalformedPIM} {
		b.expectDrops(why, 1)
	}
}

func TestUnusableInterfaceIsNamed(t *testing.T) {
	for want, links := range map[string]map[string]host.Link{
		"PIM: interface eth1 does not exist": nil,
		"PIM: interface eth1 is down":        {"eth1": {Index: 1, Addrs: []netip.Addr{ourLink}}},
		"PIM: interface eth1 has no address": {"eth1": {Index: 1, Up: true, Addrs: []netip.Addr{ip("2001:db8::1")}}},
	} {
		b := newBench(t, withPIM)
		b.setLinks(links)
		isNamed := len(b.View().Problems()) == 1 && strings.HasPrefix(b.View().Problems()[0], want+"; ")
		if !isNamed || len(b.Plan().PIM) != 1 || len(b.View().Neighbors()) != 0 {
			t.Errorf("problems %q, plan %+v; want %q", b.View().Problems(), b.Plan(), want)
		}
	}
}

package rpfilter

import (
	"testing"

	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kerneltest"
)

const loose mode = 2

var check, expect, expectProblem = kerneltest.Check, kerneltest.Expect, kerneltest.ExpectProblem

// A rig is one process after another, with the interface eth1.
type rig struct {
	*kerneltest.Kernel
	t          *testing.T
	exemptions *Exemptions
}

func newRig(t *testing.T, m mode) *rig {
	r := &rig{Kernel: kerneltest.New(t), t: t}
	r.addLink(m)
	r.restart()
	return r
}

func (r *rig) addLink(m mode) {
	r.Core().AddLink("eth1")
	r.Core().SetReversePathFilter("eth1", uint32(m))
}

func (r *rig) restart() { r.exemptions = &Exemptions{Kernel: r.Kernel, Netlink: r.Core().Netlink()} }

func (r *rig) exempt() error {
	return r.exemptions.Set(map[string]int{"eth1": r.Core().Link("eth1").Index})
}

func (r *rig) expectFilter(when string, want mode, hasStandIn bool) {
	r.t.Helper()
	got, tables := mode(r.Core().ReversePathFilter("eth1")), r.Core().Tables()
	if got != want || len(tables) > 0 != hasStandIn {
		r.t.Errorf("%s: rp_filter is %d, with the tables %q; want %d, and a stand-in: %t", when, got, tables, want, hasStandIn)
	}
}

func TestAFilterIsTurnedOffAndGivenBack(t *testing.T) {
	for _, m := range []mode{off, strict, loose} {
		r := newRig(t, m)
		check(t, r.exempt())
		r.expectFilter("exempted", off, m == strict)
		r.Changes()
		check(t, r.exempt())
		expect(t, "the changes of a needless repair", r.Changes())

		check(t, r.exemptions.Set(nil))
		r.expectFilter("out of the VPN", m, false)
		check(t, r.exempt())
		r.exemptions.Remove()
		r.expectFilter("after the end", m, false)
	}
}

func TestAStrictFilterGoesOnGuardingUnicast(t *testing.T) {
	r := newRig(t, strict)
	forged := kerneltest.Arrival{Interface: "eth1", FailsReversePath: true}
	r.AfterChange = func() {
		if passes, _ := r.Core().Firewall(forged); passes && r.Core().ReversePathFilter("eth1") == 0 {
			t.Error("between two changes, a forged source gets in")
		}
	}
	check(t, r.exempt())
	for arrival, want := range map[*kerneltest.Arrival]bool{
		&forged:             false,
		{Interface: "eth1"}: true,
		{Interface: "eth1", FailsReversePath: true, IsToGroup: true}: true,
		{Interface: "eth10", FailsReversePath: true}:                 true,
	} {
		if passes, _ := r.Core().Firewall(*arrival); passes != want {
			t.Errorf("%+v passes: %t", arrival, passes)
		}
	}
	r.exemptions.Remove()
}

func TestTheNextProcessKnowsAStrictFilter(t *testing.T) {
	r := newRig(t, strict)
	check(t, r.exempt())
	r.restart()
	r.Changes()
	check(t, r.exempt())
	expect(t, "the changes of a restart", r.Changes())

	r.Core().FlushRuleset()
	check(t, r.exempt())
	r.expectFilter("after a reload of the firewall", off, true)
	r.exemptions.Remove()
	r.expectFilter("after the end", strict, false)
}

func TestAnotherVPNsStandInIsLeftAlone(t *testing.T) {
	r := newRig(t, strict)
	check(t, r.exempt())
	r.restart()
	check(t, r.exemptions.Set(map[string]int{"eth2": r.Core().AddLink("eth2")}))
	r.exemptions.Remove()
	r.expectFilter("after the other's end", off, true)
}

func TestTheOperatorsLatestChoiceCounts(t *testing.T) {
	for first, second := range map[mode]mode{strict: loose, loose: strict} {
		for _, isMadeAnew := range []bool{false, true} {
			r := newRig(t, first)
			check(t, r.exempt())
			if isMadeAnew {
				r.Core().DeleteLink("eth1")
				r.addLink(second)
			}
			r.Core().SetReversePathFilter("eth1", uint32(second))
			check(t, r.exempt())
			r.expectFilter("exempted again", off, second == strict)
			r.exemptions.Remove()
			r.expectFilter("after the end", second, false)
		}
	}
}

func TestWithoutNFTablesOnlyAStrictFilterStays(t *testing.T) {
	r := newRig(t, strict)
	r.Refuse("DialNFTables", unix.EPROTONOSUPPORT)
	expectProblem(t, r.exempt(), "rp_filter of eth1: keeping it for unicast")
	r.expectFilter("strict", strict, false)

	r.Core().SetReversePathFilter("eth1", uint32(loose))
	check(t, r.exempt())
	r.expectFilter("loose", off, false)
}

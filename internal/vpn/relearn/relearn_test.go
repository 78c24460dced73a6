package relearn

import (
	"testing"
	"time"

	"sagw/internal/fib"
)

var start = time.Unix(1e9, 0)

// A fakeSite has had PIM since the start, and has told all but what is named.
type fakeSite struct{ learnsRPs, lacksHosts, lacksSAs, lacksRegisters bool }

func (fakeSite) ListeningSince() time.Time            { return start }
func (s fakeSite) AreLearned() bool                   { return s.learnsRPs }
func (s fakeSite) HaveAnswered(time.Time) bool        { return !s.lacksHosts }
func (s fakeSite) HaveSentAll(time.Time) bool         { return !s.lacksSAs }
func (s fakeSite) HaveRegistered(_, _ time.Time) bool { return !s.lacksRegisters }

func progressAt(s fakeSite, hasAdopted bool) *Progress {
	table := &fib.Table{Kernel: fib.KernelState{HasAdopted: hasAdopted}}
	return New(Surroundings{PIM: s, Hosts: s, MSDP: s, RPs: s, DRs: s, FIB: table})
}

func TestSiteIsHeardOnlyWhenAllOfItIs(t *testing.T) {
	for site, want := range map[fakeSite]bool{
		{}: true, {lacksHosts: true}: false, {lacksSAs: true}: false, {lacksRegisters: true}: false, {learnsRPs: true}: false,
	} {
		if progressAt(site, false).HasHeardSite(start.Add(rpLearningTime-time.Second), true) != want {
			t.Errorf("%+v is heard: %v", site, !want)
		}
	}
	if !progressAt(fakeSite{learnsRPs: true}, false).HasHeardSite(start.Add(rpLearningTime), true) {
		t.Error("it waits for RPs beyond BS_Timeout")
	}
	if !progressAt(fakeSite{lacksRegisters: true}, false).HasHeardSite(start, false) {
		t.Error("a VPN without PIM waits for Registers")
	}
}

func TestAdoptedFlowsAwaitTheRoutersTheHostsAndBGP(t *testing.T) {
	later := start.Add(rejoinTime)
	p := progressAt(fakeSite{}, true)
	if !p.AwaitsReceivers(later) {
		t.Error("it does not wait for BGP")
	}
	p.SetBGPSynced(start, true)
	if !p.AwaitsReceivers(later.Add(-time.Second)) || p.AwaitsReceivers(later) {
		t.Error("it does not wait for just the routers' Joins")
	}

	p = progressAt(fakeSite{lacksHosts: true}, true)
	p.SetBGPSynced(start, true)
	if !p.AwaitsReceivers(later) {
		t.Error("it does not wait for the hosts")
	}
	if progressAt(fakeSite{lacksHosts: true}, false).AwaitsReceivers(start) {
		t.Error("it waits although it has adopted nothing")
	}
}

func TestItGivesUpOnBGPOnceAndOnlyIfThatStaysAway(t *testing.T) {
	p, end := progressAt(fakeSite{}, false), start.Add(LongestRestart)
	p.SetBGPSynced(start, false)
	if p.GivesUpOnBGP(end.Add(-time.Second)) || !p.GivesUpOnBGP(end) || p.GivesUpOnBGP(end) {
		t.Error("it does not give up just once, at the end of the longest restart")
	}

	p.SetBGPSynced(start, false)
	p.SetBGPSynced(start, true)
	if _, hasTimer := p.Deadline(); hasTimer || p.GivesUpOnBGP(end) {
		t.Error("it gives up although BGP is back")
	}
}

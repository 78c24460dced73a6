package fib

import (
	"testing"
	"time"
)

// stream has packets of 100 bytes arrive each second, by the right port and by a wrong one.
func (r *rig) stream(seconds int, right, wrong uint64) Traffic {
	for range seconds {
		c := r.counts[flow]
		c.Add(Counts{Packets: right, Bytes: 100 * (right + wrong)})
		c.WrongPackets += wrong
		r.counts[flow] = c
		r.wait(time.Second)
	}
	traffic, _ := r.Traffic(r.now, flow)
	return traffic
}

func (r *rig) expectVerdict(traffic Traffic, want Verdict) {
	r.t.Helper()
	if traffic.Verdict != want || r.Flows(want) != 1 || r.Flows(NoComplaint)+r.Flows(Silent)+r.Flows(Misdirected) != 1 {
		r.t.Fatalf("the traffic is %+v and the verdicts are %v, want %d", traffic, r.byVerdict, want)
	}
}

func TestRatesFollowTheCounters(t *testing.T) {
	r := newRig(t)
	r.set(flow, toSite)
	for _, rate := range []uint64{25, 1000} {
		got := r.stream(5, rate, 0)
		if got.PacketsPerSecond != float64(rate) || got.BitsPerSecond != float64(800*rate) || !got.LastPacket.Equal(r.now) {
			t.Errorf("at %d a second: %+v", rate, got)
		}
	}

	stopped := r.now
	got := r.stream(60, 0, 0)
	if got.PacketsPerSecond != 0 || got.BitsPerSecond != 0 || !got.LastPacket.Equal(stopped) || got.Packets != 5125 {
		t.Errorf("after the end: %+v", got)
	}
	if got = r.stream(1, 25, 0); got.PacketsPerSecond != 25 || got.Verdict != NoComplaint {
		t.Errorf("before the next round: %+v", got)
	}
}

func TestPacketsByAWrongPortAreNoPartOfTheRates(t *testing.T) {
	for _, right := range []uint64{0, 25} {
		r := newRig(t)
		r.set(flow, toSite)
		got := r.stream(4, right, 25)
		if got.PacketsPerSecond != float64(right) || got.BitsPerSecond != float64(800*right) {
			t.Errorf("%d a second by the right port give %v packets and %v bits", right, got.PacketsPerSecond, got.BitsPerSecond)
		}
	}
}

func TestOldCountsAreNoTraffic(t *testing.T) {
	r := newRig(t)
	r.counts[flow] = FlowCounts{Counts{1e6, 1e8}, 1e3}
	r.set(flow, toSite)
	if got := r.stream(2, 0, 0); got.PacketsPerSecond != 0 || !got.LastPacket.IsZero() || !got.LastWrongPacket.IsZero() {
		t.Errorf("an adopted entry has %+v", got)
	}
	clear(r.counts)
	if got := r.stream(2, 25, 0); got.PacketsPerSecond != 25 || got.BitsPerSecond != 20000 {
		t.Errorf("an entry that was made anew has %+v", got)
	}
}

func TestVerdicts(t *testing.T) {
	r := newRig(t)
	r.set(flow, toSite)
	r.expectVerdict(r.stream(9, 0, 0), NoComplaint)
	r.expectVerdict(r.stream(1, 0, 0), Silent)

	r.NoteWrongPort(flow, SitePort("eth2"))
	misdirected := r.stream(2, 0, 25)
	r.expectVerdict(misdirected, Misdirected)
	if misdirected.WrongPort != SitePort("eth2") || misdirected.PacketsPerSecond != 0 {
		t.Errorf("the traffic is %+v", misdirected)
	}

	r.expectVerdict(r.stream(2, 25, 25), NoComplaint)
	r.expectVerdict(r.stream(9, 0, 0), NoComplaint)
	r.expectVerdict(r.stream(1, 0, 0), Silent)

	r.set(flow, Entry{})
	r.wait(time.Minute)
	r.expectIdle()
}

func TestSilenceCountsOnlyWhileAFlowHasSomewhereToGo(t *testing.T) {
	r := newRig(t)
	r.set(flow, Entry{In: SitePort("eth1"), Out: []Port{{Kind: Register}}})
	r.expectVerdict(r.stream(60, 0, 0), NoComplaint)
	r.set(flow, toCore)
	r.expectVerdict(r.stream(8, 0, 0), NoComplaint)
	r.set(flow, toSite)
	r.expectVerdict(r.stream(2, 0, 0), Silent)
	r.set(flow, toNowhere)
	r.expectVerdict(r.stream(2, 0, 0), NoComplaint)
}

func TestLargeTableIsReadSlowlyAndInBatches(t *testing.T) {
	const flows = 3000
	r := newRig(t)
	for n := range flows {
		r.set(nthFlow(n), toSite)
	}
	r.readings = 0
	r.now = r.now.Add(2 * time.Second)
	r.Advance(r.now)
	if r.readings == 0 || r.readings > readingsPerBatch {
		t.Errorf("one batch read %d counters", r.readings)
	}

	r.wait(5 * time.Minute)
	if perSecond := r.readings / 300; perSecond > 110 || r.Flows(Silent) != flows {
		t.Errorf("%d readings a second found %d flows silent", perSecond, r.Flows(Silent))
	}
}

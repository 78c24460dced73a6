package fib

import (
	"net/netip"
	"testing"
	"time"

	"sagw/internal/mcast"
)

var (
	flow, otherFlow = nthFlow(1), nthFlow(2)

	toSite    = Entry{In: Port{Kind: Core}, Out: []Port{SitePort("eth1")}}
	toCore    = Entry{In: SitePort("eth1"), Out: []Port{{Kind: Core}}}
	toNowhere = Entry{In: SitePort("eth1")}
)

func nthFlow(n int) mcast.SG {
	return mcast.SG{Source: netip.AddrFrom4([4]byte{10, 1, byte(n >> 8), byte(n)}), Group: netip.MustParseAddr("239.1.1.1")}
}

// A rig is a table with its kernel, on a clock of its own.
type rig struct {
	Table
	t   *testing.T
	now time.Time

	entries  map[mcast.SG]Entry
	counts   map[mcast.SG]FlowCounts
	refuses  map[mcast.SG]error
	attempts []time.Time
	readings int

	refused, accepted, trustChanges int // calls of the hooks
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, now: time.Unix(1e9, 0), entries: map[mcast.SG]Entry{}, counts: map[mcast.SG]FlowCounts{}, refuses: map[mcast.SG]error{}}
	r.Connect(Hooks{
		Refused:      func(mcast.SG, error) { r.refused++ },
		Accepted:     func(mcast.SG) { r.accepted++ },
		TrustChanged: func() { r.trustChanges++ },
	})
	r.SetPlane(r)
	return r
}

func (r *rig) FlowCounts(sg mcast.SG) (FlowCounts, bool) {
	r.readings++
	return r.counts[sg], r.entries[sg].In.Kind != NoPort
}

func (r *rig) program() {
	for _, f := range r.Take() {
		r.attempts = append(r.attempts, r.now)
		if r.refuses[f.SG] == nil {
			r.entries[f.SG] = f.Entry
		}
		r.Answer(r.now, f, r.refuses[f.SG])
	}
}

func (r *rig) set(sg mcast.SG, entry Entry) {
	r.Set(sg, entry)
	r.program()
}

func (r *rig) wait(d time.Duration) {
	end := r.now.Add(d)
	for at, ok := r.Deadline(); ok && !at.After(end); at, ok = r.Deadline() {
		if at.After(r.now) {
			r.now = at
		}
		r.Advance(r.now)
		r.program()
	}
	r.now = end
}

func (r *rig) expectEntry(sg mcast.SG, want Entry) {
	r.t.Helper()
	got := r.entries[sg]
	if !got.Equal(&want) || r.Refusal(sg) != nil {
		r.t.Fatalf("the kernel has %+v, want %+v; the refusal is %v", got, want, r.Refusal(sg))
	}
}

func (r *rig) expectIdle() {
	r.t.Helper()
	at, isDue := r.Deadline()
	if isDue || r.Refusals()+r.Flows(NoComplaint)+r.Flows(Silent)+r.Flows(Misdirected) != 0 {
		r.t.Fatalf("%d refusals and the verdicts %v are left, and work is due at %v", r.Refusals(), r.byVerdict, at)
	}
}

package meshgroup

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"sagw/internal/drop"
)

// scan returns the flows of one host to many groups.
func scan(source string, groups byte) (flows []SG) {
	for n := range groups {
		flows = append(flows, SG{Source: ip(source), Group: netip.AddrFrom4([4]byte{239, 2, 0, n})})
	}
	return flows
}

func (b *bench) expectSources(want int) {
	b.t.Helper()
	if got := b.Stats().Sources; got != want {
		b.t.Fatalf("%d sources are held, want %d", got, want)
	}
}

//rfc:3618 [18] Limits on SA state
func TestLimitsByPrefix(t *testing.T) {
	tests := map[string]struct {
		limits []Limit
		want   int
	}{
		"each source":     {[]Limit{{Per: PerSource, MaxSources: 3}}, 3 + 3},
		"each group":      {[]Limit{{Per: PerGroup, MaxSources: 1}}, 10},
		"a source prefix": {[]Limit{{Sources: prefixes("10.1.0.0/16"), MaxSources: 2}}, 2 + 10},
		"a group prefix":  {[]Limit{{Groups: prefixes("239.2.0.0/30"), MaxSources: 1}}, 1 + 6 + 6},
		"all apply":       {[]Limit{{Per: PerSource, MaxSources: 3}, {MaxSources: 4}}, 4},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, Config{Peers: peers(peerA), Limits: test.limits})
			flows := slices.Concat(scan("10.1.0.1", 10), scan("10.2.0.1", 10))
			b.sa(peerA, peerA, flows...)
			b.expectSources(test.want)
			b.expectDrops(drop.PrefixLimit, uint64(len(flows)-test.want))

			b.wait(100 * time.Second)
			b.sa(peerA, peerA, flows...) // a full limit still lets its sources be refreshed
			b.wait(100 * time.Second)
			b.expectSources(test.want)

			b.wait(time.Hour)
			b.sa(peerA, peerA, flows...)
			b.expectSources(test.want)
		})
	}
}

func TestLimitsCountRegistersButNotRoutes(t *testing.T) {
	b := newBench(t, Config{})
	flows := scan("10.1.0.1", 4)
	b.ReceiveRegister(b.now, flows[0], peerC, farRP, false)
	b.Reconfigure(Config{Limits: []Limit{{MaxSources: 1}}})
	b.wait(0)

	b.ReceiveRegister(b.now, flows[1], peerC, farRP, false)
	b.route(1, flows[2], pathWith(farRP, 100))
	b.expectSources(2)
	b.expectDrops(drop.PrefixLimit, 1)
}

func TestWarningThreshold(t *testing.T) {
	b := newBench(t, Config{
		Peers: []Peer{{Address: peerA, MaxSources: 12}}, MaxSources: 14, WarnPercent: 50,
		Limits: []Limit{{Per: PerSource, MaxSources: 10}},
	})
	var warned []Allowance
	b.hooks.NearlyFull = func(a Allowance) { warned = append(warned, a) }
	b.sa(peerA, peerA, scan("10.1.0.1", 9)...)

	want := []Allowance{{Held: 5, Max: 10, Limit: 1, Address: ip("10.1.0.1")}, {Held: 6, Max: 12, Peer: peerA}, {Held: 7, Max: 14}}
	if !slices.Equal(warned, want) {
		t.Errorf("warned of %v, want %v", warned, want)
	}
	if _, count := b.NearlyFull(); count != 3 {
		t.Errorf("%d allowances are nearly full, want 3", count)
	}
	b.wait(time.Hour)
	if some, count := b.NearlyFull(); count != 0 {
		t.Errorf("%v are nearly full in an empty table", some)
	}
}

//rfc:3618 [7] SAs are filtered inbound and outbound
func TestFiltersAndHoldTimeOfAllPeersAndOfOne(t *testing.T) {
	deny := func(groups string) Filter { return Filter{{Deny: true, Groups: prefixes(groups)}} }
	b := newBench(t, Config{
		In: deny("239.2.0.0/32"), Out: deny("239.2.0.2/32"), AdvertiseInterval: 24 * time.Hour,
		Peers: []Peer{{Address: peerA, In: deny("239.2.0.1/32"), HoldTime: 10 * time.Second}, {Address: peerB, Out: deny("239.2.0.3/32")}},
	})
	b.sa(peerA, peerA, scan("10.1.0.1", 5)...)
	b.expectDrops(drop.FilterIn, 2)
	b.expect(9*time.Second, "route 10.0.0.1", "route 10.0.0.1", "route 10.0.0.1", "10.0.0.2 10.0.0.1")
	b.expect(time.Second, "withdraw", "withdraw", "withdraw")
}

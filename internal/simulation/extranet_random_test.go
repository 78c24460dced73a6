package simulation

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

const (
	// extranetStorm is short, so that changes often meet a restart, or a leaf that has just left.
	extranetStorm = 8 * time.Minute
	// kindsOfExtranetCheck is how many the 300 networks of CI must exercise.
	kindsOfExtranetCheck = 13
)

// extranetLayout has two to four gateways with one to three VRFs each.
func (d dice) extranetLayout() *layout {
	e := &extranetLayout{tunnel: pick(d, tunnelKinds)}
	customers := customerTargets[:2+d.IntN(len(customerTargets)-1)]
	for gateway := range 2 + d.IntN(3) {
		for i := range 1 + d.IntN(3) {
			e.vrfs = append(e.vrfs, d.vrf(gateway+1, i+1, customers))
		}
	}
	l := &layout{extranet: e, core: either(d.oneIn(3), fullMesh, oneReflector), lacksRTConstraint: d.oneIn(2)}
	for range 10 {
		l.delays = append(l.delays, time.Millisecond+d.upTo(200*time.Millisecond))
	}
	return l
}

// vrf mostly exports and imports the target of its own customer, and no other.
func (d dice) vrf(gateway, number int, customers []string) vrfLayout {
	own := pick(d, customers)
	v := vrfLayout{gateway: gateway, name: fmt.Sprint(own, number), subnet: 1 + d.IntN(sourceSubnets)}
	for _, customer := range customers {
		if customer == own || d.oneIn(5) {
			v.exports = append(v.exports, customer)
		}
		if d.oneIn(3) != slices.Contains(v.exports, customer) {
			v.imports = append(v.imports, customer)
		}
	}
	return v
}

func randomExtranet(seed uint64) *history {
	d := dice{rand.New(rand.NewPCG(seed, 7900))}
	l := d.extranetLayout()
	l.probing = probingOf(seed)
	n := newNetwork(l, newLog())
	for _, c := range slices.Concat(n.tunings, n.traffic) {
		c.holds = !d.oneIn(3)
	}
	h := randomHistory{d, &history{network: n}}
	h.addEvents(extranetStorm, []kindOfEvent{
		{6, h.addImportChange}, {6, h.addTuning}, {4, h.addChurn}, {1, h.addFailure}, {2, h.addRestart}, {1, h.addOutage},
	})
	return h.history
}

func (h randomHistory) addImportChange(at time.Duration) {
	importer, exporter := pick(h.dice, h.vrfs), pick(h.dice, h.vrfs)
	h.addToggle(at, importer.importing[pick(h.dice, exporter.exports)])
}

//rfc:7900 [7.5] Packets from any other tunnel are dropped, even those of the same PE
func TestRandomExtranets(t *testing.T) {
	t.Parallel()
	kept := tally{}
	for seed := *firstSeed; seed < *firstSeed+*networks; seed++ {
		var h *history
		synctest.Test(t, func(*testing.T) {
			h = randomExtranet(seed)
			h.liveAsExtranet()
		})
		if h.firstFailure() != "" {
			t.Errorf("seed %d: %s", seed, h.firstFailure())
		}
		for kind, count := range h.kept {
			kept[kind] += count
		}
	}
	for _, kind := range slices.Sorted(maps.Keys(kept)) {
		t.Logf("%9d checks: %s", kept[kind], kind)
	}
	if *networks >= 300 && len(kept) < kindsOfExtranetCheck {
		t.Errorf("only %d of the %d kinds of check were ever due", len(kept), kindsOfExtranetCheck)
	}
}

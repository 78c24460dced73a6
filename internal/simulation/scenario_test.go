package simulation

import (
	"testing"
	"testing/synctest"
)

// A scenario is one small network and its history, both written out. It is held to the same promises as a random one.
type scenario struct {
	layout layout
	// startsWithout names the conditions that do not hold at first. Else all works, and every source and receiver is there.
	startsWithout []string
	events        func(h *history)
	// checks are the kinds of check that the scenario is about. It fails if one of them is never due.
	checks []string
}

func (s scenario) run(t *testing.T) {
	t.Helper()
	t.Parallel()
	var n *network
	synctest.Test(t, func(*testing.T) {
		n = newNetwork(&s.layout, newLog())
		for _, name := range s.startsWithout {
			n.conditionNamed(name).holds = false
		}
		h := &history{network: n}
		s.events(h)
		either(s.layout.extranet == nil, h.live, h.liveAsExtranet)()
	})
	if n.firstFailure() != "" {
		t.Fatal(n.firstFailure())
	}
	for _, kind := range s.checks {
		if n.kept[kind] == 0 {
			t.Errorf("%q was never due; these were: %v", kind, n.kept)
		}
	}
}

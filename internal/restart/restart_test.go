package restart

import (
	"slices"
	"testing"
	"time"
)

var (
	start    = time.Unix(1e9, 0)
	limits   = Limits{Refill: time.Minute, Stale: 5 * time.Minute}
	complete = BGP{HasPeers: true, HasRunningPeers: true, AnyHasTold: true, IsComplete: true}
)

// A fakeVPN refills and drains at times of its own, on the test's clock.
type fakeVPN struct {
	now                 *time.Time
	refillsAt, drainsAt time.Duration
}

func (v fakeVPN) Refilled() bool         { return v.now.Sub(start) >= v.refillsAt }
func (v fakeVPN) Drained(time.Time) bool { return v.now.Sub(start) >= v.drainsAt }

// run returns when a hold ends the routes, and when it cleans the kernel.
func run(h *Hold, from time.Duration, bgp BGP, refillsAt, drainsAt time.Duration) (routes, kernel time.Duration) {
	var now time.Time
	for now = start.Add(from); ; now = now.Add(time.Second) {
		switch h.Advance(now, limits, bgp, []VPN{fakeVPN{&now, 0, 0}, fakeVPN{&now, refillsAt, drainsAt}}) {
		case Wait:
		case EndRoutes:
			routes = now.Sub(start)
		case CleanKernel:
			return routes, now.Sub(start)
		}
	}
}

const never = time.Hour

func TestWhenAHoldEnds(t *testing.T) {
	for name, tt := range map[string]struct {
		bgp                       BGP
		refillsAt, drainsAt, want time.Duration
	}{
		"the last VPN has refilled": {complete, 10 * time.Second, 0, 10 * time.Second},
		"and drained":               {complete, 10 * time.Second, 2 * time.Minute, 2 * time.Minute},
		"an MSDP peer stays away":   {complete, never, 0, limits.Refill},
		"a BGP peer stays away":     {BGP{HasRunningPeers: true, AnyHasTold: true}, 0, 0, limits.Refill},
		"the peers have given up":   {complete, 0, never, limits.Stale},
		"no peer speaks MCAST-VPN":  {BGP{HasRunningPeers: true, IsComplete: true}, 0, never, 0},
	} {
		routes, kernel := run(NewHold(start), 0, tt.bgp, tt.refillsAt, tt.drainsAt)
		if routes != tt.want || kernel != routes+staleGrace {
			t.Errorf("%s: the routes end at %v and the flows at %v, want %v", name, routes, kernel, tt.want)
		}
	}
}

func TestAnotherFailureDoesNotProlongAHold(t *testing.T) {
	h := NewHold(start)
	h.Again(start.Add(30 * time.Second))
	routes, kernel := run(h, 30*time.Second, complete, never, 0)
	if routes != limits.Refill {
		t.Errorf("the routes end at %v", routes)
	}

	h.Again(start.Add(kernel))
	if again, _ := run(h, kernel, complete, never, 0); again != kernel+limits.Refill {
		t.Errorf("after a failure at %v, when none was left, they end at %v", kernel, again)
	}
}

func TestOtherPeersGetTheTimeToConnect(t *testing.T) {
	var s Sync
	var vpn Arrival
	first := BGP{HasPeers: true, AnyHasTold: true, LongestConnectRetry: 5 * time.Second}
	for _, step := range []struct {
		at   time.Duration
		bgp  BGP
		want bool
	}{
		{0, BGP{HasPeers: true}, false}, {time.Second, first, false}, {10 * time.Second, first, false}, {11 * time.Second, first, true},
		{12 * time.Second, BGP{HasPeers: true}, false}, {13 * time.Second, complete, true}, {14 * time.Second, BGP{}, true},
	} {
		s.Update(start.Add(step.at), step.bgp)
		if hasAll, _ := s.HasRoutes(start.Add(step.at), &vpn); hasAll != step.want || s.IsCutOff() == step.want {
			t.Errorf("at %v it has all routes: %v, and is cut off: %v", step.at, hasAll, s.IsCutOff())
		}
	}
}

func TestVPNOfAReloadWaitsForItsRoutes(t *testing.T) {
	var s Sync
	var vpn Arrival
	s.Update(start, complete)
	s.Update(start, complete)
	hasAll, isNew := s.HasRoutes(start, &vpn)
	hasAllLater, _ := s.HasRoutes(start.Add(newVPNWait), &vpn)
	if hasAll || !isNew || !hasAllLater {
		t.Errorf("it has all at once: %v, and later: %v", hasAll, hasAllLater)
	}
}

func TestPauseGrowsUntilAllIsCalm(t *testing.T) {
	var b Backoff
	var seconds []float64
	for range 9 {
		seconds = append(seconds, b.Next(start).Seconds())
	}
	seconds = append(seconds, b.Next(start.Add(calmTime)).Seconds())
	if !slices.Equal(seconds, []float64{0, 1, 2, 4, 8, 16, 32, 60, 60, 0}) {
		t.Errorf("the pauses are %v", seconds)
	}
}

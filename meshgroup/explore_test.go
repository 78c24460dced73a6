package meshgroup

import (
	"flag"
	"fmt"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
)

var (
	exploreEvery  = flag.Int("explore-every", 0, "explore every nth of all designs, and not just two")
	exploreFaults = flag.Int("explore-faults", 1, "how many faults the explorer causes")
)

// TestEchoRuleInEveryState visits every state that a small network can reach while its source starts, moves and stops,
// and a gateway fails, each in any minute and in any order.
func TestEchoRuleInEveryState(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(200))
	for _, d := range chosenDesigns() {
		t.Run(d.String(), func(t *testing.T) {
			e := explore(d)
			if e.problem != "" {
				t.Fatal(e.story())
			}
			t.Logf("%d states; a dead source goes within %d min, and routes settle within %d", len(e.seen), e.longestDeath, e.longestSettling)
		})
	}
}

func TestExplorerFindsTheLoopThatNoGatewayCanSee(t *testing.T) {
	d := design{Sites: []layout{single, twoRouters}, RPs: ownUnlisted, Lenient: true}
	if problem := explore(d).problem; !d.hidesALoop() || problem != "a dead source lasts for ever" {
		t.Errorf("found %q", problem)
	}
}

func chosenDesigns() (chosen []design) {
	if *exploreEvery == 0 {
		return []design{
			{Sites: []layout{single, pair}, RPs: peerIsRP, Rewriting: 1, MeshGroup: true},
			{Sites: []layout{single, pair}, RPs: sharedListed, Lenient: true},
		}
	}
	for run := range slices.Chunk(designs(), *exploreEvery) {
		chosen = append(chosen, run[len(run)-1])
	}
	return chosen
}

// A spent counts the changes on the way to a state.
type spent struct{ source, faults int }

// A visit is how a state was first reached, and what follows if nothing changes any more.
type visit struct {
	from   *visit
	change change
	world  world
	spent  []spent // no way that was tried is better than all of these

	isMeasured, isOnPath bool
	untilSilent          int // minutes
	untilGone            int
}

type explorer struct {
	minute                        minute
	seen                          map[world]*visit
	longestDeath, longestSettling [2]int // without faults, and with
	problem                       string
	last                          *visit // at which the problem shows
}

type task struct {
	*visit
	spent spent
}

func explore(d design) *explorer {
	e := &explorer{minute: minute{network: newNetwork(d)}, seen: map[world]*visit{}}
	m := &e.minute
	m.lagging = -1
	for g := range m.gateways {
		m.start(g, false)
	}
	m.exchange()

	queue := []task{{visit: &visit{world: m.world}}}
	for ; len(queue) > 0 && e.problem == ""; queue = queue[1:] {
		t := queue[0]
		e.measure(t.visit)
		e.checkBounds(t)
		for _, c := range m.changesAt(&t.world, t.spent) {
			next, cost := e.step(t.visit, c), t.spent.after(c)
			isCovered := slices.ContainsFunc(next.spent, func(s spent) bool { return s.source <= cost.source && s.faults <= cost.faults })
			if !isCovered {
				next.spent = append(next.spent, cost)
				queue = append(queue, task{next, cost})
			}
		}
	}
	return e
}

var faults = []faultKind{lagsASecond, lagsAMinute, restarts, stops, losesBGP}

func (s spent) after(c change) spent {
	if c.starts+c.stops > 0 {
		s.source++
	}
	if slices.Contains(faults, c.fault) {
		s.faults++
	}
	return s
}

func (n *network) changesAt(w *world, s spent) (changes []change) {
	changes = append(changes, change{})
	for from := range n.Sites {
		if s.source == n.sourceChanges() {
			break
		}
		if !w.sends[from] {
			changes = append(changes, change{starts: from + 1})
			continue
		}
		for to := range n.Sites {
			if !w.sends[to] {
				changes = append(changes, change{stops: from + 1, starts: to + 1})
			}
		}
		changes = append(changes, change{stops: from + 1})
	}

	for _, c := range changes {
		for g := range n.gateways {
			for _, fault := range w.faultsAt(g, s) {
				c.gateway, c.fault = g, fault
				changes = append(changes, c)
			}
		}
	}
	return changes
}

func (w *world) faultsAt(g int, s spent) []faultKind {
	switch {
	case w.isDown[g]:
		return []faultKind{startsBGPLast, startsBGPOnly}
	case w.lacksBGP[g]:
		return []faultKind{regainsBGP}
	case s.faults < *exploreFaults:
		return faults
	}
	return nil
}

func (e *explorer) step(from *visit, c change) *visit {
	m := &e.minute
	m.world, m.change = from.world, c
	m.play()
	if m.problem != "" {
		e.fail(&visit{from: from, change: c}, m.problem)
	}
	next := e.seen[m.world]
	if next == nil {
		next = &visit{from: from, change: c, world: m.world}
		e.seen[m.world] = next
	}
	return next
}

// measure follows a state to where the network comes to rest.
func (e *explorer) measure(v *visit) {
	if v.isMeasured {
		return
	}
	if v.isOnPath {
		e.fail(v, "the network never comes to rest")
		return
	}
	v.isOnPath = true
	next := e.step(v, change{})
	hasUpdates := e.minute.updates > 0
	if next == v {
		e.checkRest(v, hasUpdates)
	} else {
		e.measure(next)
	}
	if hasUpdates || next.untilSilent > 0 {
		v.untilSilent = next.untilSilent + 1
	}
	if isDead := !slices.Contains(v.world.sends[:], true); isDead && e.minute.knowsSource(&v.world) {
		v.untilGone = next.untilGone + 1
	}
	v.isMeasured = true
}

func (e *explorer) fail(at *visit, problem string) {
	if e.problem == "" {
		e.problem, e.last = problem, at
	}
}

// story plays the way to the problem again, and some minutes beyond.
func (e *explorer) story() string {
	changes, first := make([]change, 16), e.last
	for ; first.from != nil; first = first.from {
		changes = slices.Insert(changes, 0, first.change)
	}
	var text strings.Builder
	m := &e.minute
	m.narrate = func(format string, args ...any) { fmt.Fprintf(&text, format+"\n", args...) }
	m.world = first.world
	for i, c := range changes {
		if i == len(changes)-16 {
			m.narrate("=> %s", e.problem)
		}
		c.gateway++
		m.narrate("minute %d: %v", i, c)
		m.change = changes[i]
		m.play()
	}
	return e.problem + "\n" + text.String()
}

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

const sourceChanges = 3

// The bounds that docs/redundancy.md states, in whole minutes from the last change.
const (
	deadWithin    = 14
	settledWithin = 20
	afterFault    = 9
)

// TestEchoRuleInEveryState visits every state that a small network can reach while its source starts, moves and stops,
// and a gateway fails, each in any minute and in any order.
func TestEchoRuleInEveryState(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(300))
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

func designs() (all []design) {
	for _, sites := range [][]layout{{single, single}, {single, pair}, {pair, pair}, {single, twoRouters}, {twoRouters, twoRouters}, {single, pair, pair}} {
		for _, rps := range []rpPlan{peerIsRP, ownUnlisted, ownListed, sharedListed, sharedUnlisted} {
			for i := range 12 {
				d := design{Sites: sites, RPs: rps, SiteOfOrigin: i&1 != 0, Lenient: i&2 != 0, Rewriting: i / 4}
				d.MeshGroup = len(all)%3 == 1
				isTypical := d.Rewriting == 1 && d.Lenient // three sites take ten times as long
				if d.canWork() && (len(sites) == 2 || isTypical) {
					all = append(all, d)
				}
			}
		}
	}
	return all
}

func (d design) canWork() bool {
	routersDiscardAll := d.RPs == sharedUnlisted && !d.Lenient && d.Rewriting < 2
	return !routersDiscardAll && !d.hidesALoop()
}

// hidesALoop is true where no gateway can know that its partner feeds the site its own SAs: see "What cannot be made safe".
func (d design) hidesALoop() bool {
	areStrangers := slices.Contains(d.Sites, twoRouters) && !d.SiteOfOrigin
	isRPUnknown := d.RPs == ownUnlisted || d.RPs == sharedUnlisted
	return areStrangers && isRPUnknown && d.Lenient && d.Rewriting < 2
}

func (d design) String() string {
	return fmt.Sprintf("%v,%s,soo=%t,rewriting=%d,mesh=%t,lenient=%t", d.Sites, d.RPs, d.SiteOfOrigin, d.Rewriting, d.MeshGroup, d.Lenient)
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
		if s.source == sourceChanges {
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

func (e *explorer) checkBounds(t task) {
	faulty := min(t.spent.faults, 1)
	e.longestDeath[faulty] = max(e.longestDeath[faulty], t.untilGone)
	e.longestSettling[faulty] = max(e.longestSettling[faulty], t.untilSilent)
	if t.untilGone > deadWithin+faulty*afterFault || t.untilSilent > settledWithin+faulty*afterFault {
		e.fail(t.visit, fmt.Sprint("from here the source lasts ", t.untilGone, " min, and routes change for ", t.untilSilent))
	}
}

func (e *explorer) checkRest(v *visit, hasUpdates bool) {
	n, w := e.minute.network, &v.world
	if hasUpdates {
		e.fail(v, "a quiet network sends UPDATEs")
	}
	if !slices.Contains(w.sends[:], true) && n.knowsSource(w) {
		e.fail(v, "a dead source lasts for ever")
	}
	for g, gateway := range n.gateways {
		if gateway.states[w.state[g]].advert.rp != 0 && !w.lacksBGP[g] && !w.sends[gateway.site] {
			e.fail(v, fmt.Sprint("gateway ", g+1, " announces another site's source for ever"))
		}
	}
}

func (n *network) knowsSource(w *world) bool {
	for g, gateway := range n.gateways {
		if gateway.states[w.state[g]].isBusy || w.caches[gateway.router][0].rp != 0 {
			return true
		}
	}
	return false
}

// checkSource is called 4 s after each half minute. A site with a gateway that lags, or with none, is excused.
func (m *minute) checkSource() {
	for home := range m.Sites {
		if !m.sends[home] || !m.isServed(home) {
			continue
		}
		if !m.announces(home) && !m.mayWait(home) {
			m.problem = fmt.Sprint("site ", home+1, " does not announce its source")
		}
		for i, r := range m.routers {
			if r.isRP && !m.sends[r.site] && m.isServed(r.site) && m.caches[i][0].rp == 0 && !m.repeatsItself(r.site) {
				m.problem = fmt.Sprint("the RP of site ", r.site+1, " misses the source")
			}
		}
	}
}

func (m *minute) isServed(site int) (isServed bool) {
	for g, gateway := range m.gateways {
		if gateway.site == site && g == m.lagging {
			return false
		}
		isServed = isServed || gateway.site == site && !m.isDown[g] && !m.lacksBGP[g]
	}
	return isServed
}

func (m *minute) announces(site int) bool {
	for g, gateway := range m.gateways {
		if gateway.site == site && m.advertOf(g).rp != 0 {
			return true
		}
	}
	return false
}

// mayWait is true while another gateway announces the very same source and RP, and the site's gateways do not know
// that RP as their own. Nothing tells them that SA from an echo, and the other sites have it already.
func (m *minute) mayWait(site int) bool {
	for g := range m.gateways {
		if a := m.advertOf(g); a.rp == sharedRP && !a.isMarked && m.gateways[g].site != site {
			return m.RPs == sharedUnlisted
		}
	}
	return false
}

// repeatsItself is true at the old site of such a source, while its own route is out.
func (m *minute) repeatsItself(site int) bool { return m.RPs == sharedUnlisted && m.announces(site) }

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

package meshgroup

import (
	"fmt"
	"slices"
)

// The bounds that docs/dev/testing.md states, in whole minutes after that of the last change.
const (
	deadWithin    = 13
	settledWithin = 19
	afterFault    = 9
)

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

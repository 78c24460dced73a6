package meshgroup

import (
	"cmp"
	"fmt"
	"slices"
)

type faultKind string

const (
	noFault       faultKind = ""
	lagsASecond   faultKind = "hears BGP a second late"
	lagsAMinute   faultKind = "hears BGP a minute late"
	restarts      faultKind = "restarts gracefully"
	stops         faultKind = "stops"
	losesBGP      faultKind = "loses BGP"
	regainsBGP    faultKind = "regains BGP"
	startsBGPLast faultKind = "starts, with MSDP up first"
	startsBGPOnly faultKind = "starts, with BGP up first"
)

// A change is what happens at the start of a minute.
type change struct {
	starts, stops int // the source, at a site counted from 1
	fault         faultKind
	gateway       int
}

// A message is an SA on its way between a router and one of its peers.
type message struct {
	cached
	router    int
	toGateway int // or -1 for the router
}

// A minute plays a world forward. All messages take equally long, and far less than the echo wait.
type minute struct {
	*network
	world
	change
	lagging  int // a gateway, or -1
	messages []message
	spare    []message
	updates  int
	problem  string
	narrate  func(string, ...any)
}

// play returns with the world at the next full minute.
func (m *minute) play() {
	m.lagging, m.updates, m.problem = -1, 0, ""
	m.applyChange()
	for i := range m.routers {
		m.advertise(i)
	}
	m.toAll(input{kind: advertises})
	m.exchange()
	if m.fault == lagsASecond {
		m.lagging = -1
		m.exchange()
	}

	for range 2 {
		m.endWaits()
		m.checkSource()
		m.ageCaches()
		m.toAll(input{kind: halfMinutePasses})
		m.exchange()
	}
	m.lagging, m.stale = -1, [maxGateways]advert{} // End-of-RIB comes after a minute
	m.exchange()
}

// endWaits lets 4 s pass, the longest that an SA waits.
func (m *minute) endWaits() {
	for range 2 {
		for g, gateway := range m.gateways {
			if gateway.states[m.state[g]].isWaiting {
				m.give(g, input{kind: echoWaitEnds})
			}
		}
		m.exchange()
	}
}

func (m *minute) applyChange() {
	if m.starts > 0 {
		m.sends[m.starts-1] = true
	}
	if m.stops > 0 {
		m.sends[m.stops-1] = false
	}
	switch g := m.gateway; m.fault {
	case lagsASecond, lagsAMinute:
		m.lagging = g
	case restarts:
		m.stale[g] = m.advertOf(g)
		m.start(g, true)
	case stops:
		m.isDown[g], m.state[g], m.heard[g] = true, 0, [maxGateways]advert{}
	case losesBGP:
		for from := range m.gateways {
			m.tell(g, from, advert{})
		}
		m.lacksBGP[g] = true
		m.give(g, input{kind: bgpIsLost})
	case regainsBGP:
		m.regainBGP(g)
	case startsBGPLast, startsBGPOnly:
		m.start(g, m.fault == startsBGPLast)
	case noFault:
	}
}

func (m *minute) start(g int, isMSDPFirst bool) {
	m.isDown[g], m.state[g], m.heard[g] = false, 0, [maxGateways]advert{}
	if isMSDPFirst {
		m.replay(g)
	}
	m.sync(g)
	if !isMSDPFirst {
		m.replay(g)
	}
}

// regainBGP sends the gateway's routes before it has had the others'.
func (m *minute) regainBGP(g int) {
	m.lacksBGP[g] = false
	for other := range m.gateways {
		m.tell(other, g, m.advertOf(g))
	}
	m.sync(g)
}

func (m *minute) sync(g int) {
	for from := range m.gateways {
		m.tell(g, from, m.advertOf(from))
	}
	m.give(g, input{kind: bgpIsSynced})
}

func (m *minute) replay(g int) {
	i := m.gateways[g].router
	if r := m.routers[i]; m.sends[r.site] && r.isRP {
		m.give(g, input{kind: hearsSA, rp: r.rp})
	}
	for _, sa := range m.caches[i] {
		if sa.left > 0 {
			m.give(g, input{kind: hearsSA, rp: sa.rp})
		}
	}
}

func (m *minute) advertOf(g int) advert {
	own := m.gateways[g].states[m.state[g]].advert
	switch {
	case m.isDown[g] || m.lacksBGP[g]:
		return advert{}
	case own.rp == 0:
		own.rp, own.isMarked, own.replacesUnmarked = m.stale[g].rp, m.stale[g].isMarked, m.stale[g].replacesUnmarked
	}
	return own
}

func (m *minute) toAll(in input) {
	for g := range m.gateways {
		m.give(g, in)
	}
}

func (m *minute) give(g int, in input) {
	if m.isDown[g] {
		return
	}
	gateway := m.gateways[g]
	before := gateway.states[m.state[g]].advert
	r := gateway.react(m.state[g], in)
	m.state[g] = r.next
	if after := gateway.states[r.next].advert; after != before {
		m.updates++
		if namesGateway := after.rp != 0 && after.rp <= maxGateways; namesGateway && !after.isMarked {
			m.problem = fmt.Sprint("gateway ", g+1, " announces a gateway as the RP")
		}
		if m.narrate != nil {
			m.narrate("  gateway %d: %v after %v", g+1, after, in)
		}
	}
	if r.sends != 0 {
		m.messages = append(m.messages, message{cached{rp: r.sends, gateway: uint8(g)}, gateway.router, -1})
	}
}

func (m *minute) tell(g, from int, a advert) (isNews bool) {
	if g == from || g == m.lagging || m.isDown[g] || m.lacksBGP[g] || m.heard[g][from] == a {
		return false
	}
	m.heard[g][from] = a
	m.give(g, input{kind: hearsBGP, from: uint8(from), advert: a})
	return true
}

// exchange delivers in rounds, so that gateways which hear the same SA act on it before they hear of each other.
func (m *minute) exchange() {
	const tooManyRounds = 40
	for range tooManyRounds {
		var adverts [maxGateways]advert
		for g := range m.gateways {
			adverts[g] = m.advertOf(g)
		}
		due := m.messages
		m.messages, m.spare = m.spare[:0], due
		for _, sa := range due {
			m.deliver(sa)
		}
		isBusy := len(due) > 0
		for g := range m.gateways {
			for from := range m.gateways {
				isBusy = m.tell(g, from, adverts[from]) || isBusy
			}
		}
		if !isBusy {
			return
		}
	}
	m.problem = "messages go round without end"
	m.messages = nil
}

func (m *minute) deliver(sa message) {
	if sa.toGateway >= 0 {
		m.give(sa.toGateway, input{kind: hearsSA, rp: sa.rp})
		return
	}
	r := m.routers[sa.router]
	isFromRP := sa.fromNeighbor && !r.isRP
	isDiscarded := sa.rp == routerLabel(sa.router) || sa.rp == r.rp && !m.Lenient && !isFromRP
	if isDiscarded {
		return
	}

	cache := m.caches[sa.router][:]
	i := slices.IndexFunc(cache, func(c cached) bool { c.left = 0; return c == sa.cached || c.rp == 0 })
	if i < 0 {
		m.problem = fmt.Sprint("the cache of router ", sa.router+1, " is full")
		return
	}
	isNew := cache[i].rp == 0
	cache[i] = sa.cached
	cache[i].left = r.cacheFor
	if isNew || !m.Lenient {
		m.flood(sa.router, cache[i])
	}
}

func (m *minute) flood(from int, sa cached) {
	for g, gateway := range m.gateways {
		if gateway.router == from && (sa.fromNeighbor || int(sa.gateway) != g) {
			m.messages = append(m.messages, message{cached{rp: sa.rp}, from, g})
		}
	}
	if neighbor := m.routers[from].neighbor; neighbor >= 0 && !sa.fromNeighbor {
		m.messages = append(m.messages, message{cached{rp: sa.rp, fromNeighbor: true}, neighbor, -1})
	}
}

func (m *minute) advertise(i int) {
	if r := m.routers[i]; r.isRP && m.sends[r.site] {
		m.flood(i, cached{rp: r.rp, gateway: maxGateways})
	}
	for _, sa := range m.caches[i] {
		if m.Lenient && sa.left > 0 {
			m.flood(i, sa)
		}
	}
}

func (m *minute) ageCaches() {
	for i := range m.routers {
		cache := m.caches[i][:]
		if cache[0].rp == 0 {
			continue
		}
		for j := range cache {
			cache[j].left = max(cache[j].left, 1) - 1
			if cache[j].left == 0 {
				cache[j] = cached{}
			}
		}
		slices.SortFunc(cache, func(a, b cached) int { return cmp.Or(cmp.Compare(b.rp, a.rp), cmp.Compare(b.gateway, a.gateway)) })
	}
}

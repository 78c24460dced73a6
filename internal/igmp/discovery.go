package igmp

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/timers"
)

// The defaults of RFC 4286 sections 3.1 and 6.
const (
	advertisementInterval = 20 * time.Second
	advertisementJitter   = advertisementInterval / 40
	initialAdvertisements = 3
	longestDelay          = 2 * time.Second // of an initial Advertisement, and of an answer
	// shortestGap keeps to MaxMessageRate, however many Solicitations come.
	shortestGap = 100 * time.Millisecond
)

// An Advertiser tells snooping switches which of their ports lead to this router (RFC 4286). Without that, a switch may
// give the hosts' reports and packets to the querier alone (RFC 4541 sections 2.1.1 and 2.1.2).
type Advertiser struct {
	send func(Packet)
	// describe returns what a link's Advertisements say of IGMP or MLD.
	describe func(Link) Advertisement

	now    time.Time
	links  []*advertisedLink
	timers timers.Queue
}

type advertisedLink struct {
	Link
	sent int
	next timers.Timer
}

// NewAdvertiser returns one without links, which reads a router's query interval on those where that runs.
func NewAdvertiser(r *Router) *Advertiser {
	return &Advertiser{send: r.hooks.Send, describe: r.advertisementFor}
}

func (r *Router) advertisementFor(on Link) Advertisement {
	a := Advertisement{Interval: advertisementInterval}
	if r.link(on.Interface, on.Address) != nil {
		a.QueryInterval, a.Robustness = r.config.QueryInterval, defaultRobustness
	}
	return a
}

// SetLinks makes these the links. A new one's first Advertisement leaves at once, so that it precedes the first reports.
func (a *Advertiser) SetLinks(now time.Time, links []Link) {
	a.now = now
	a.links = slices.DeleteFunc(a.links, func(l *advertisedLink) bool {
		goes := !slices.Contains(links, l.Link)
		if goes {
			a.timers.Stop(&l.next)
		}
		return goes
	})
	for _, wanted := range links {
		if a.link(wanted.Interface, wanted.Address) == nil {
			l := &advertisedLink{Link: wanted}
			l.next.Fire = func() { a.advertise(l) }
			a.links = append(a.links, l)
			a.advertise(l)
		}
	}
}

func (a *Advertiser) link(iface string, family netip.Addr) *advertisedLink {
	i := slices.IndexFunc(a.links, func(l *advertisedLink) bool { return l.serves(iface, family) })
	if i < 0 {
		return nil
	}
	return a.links[i]
}

func (a *Advertiser) advertise(l *advertisedLink) {
	a.send(Packet{Interface: l.Interface, Source: l.Address, Message: new(a.describe(l.Link))})
	l.sent++
	pause := advertisementInterval - advertisementJitter + rand.N(2*advertisementJitter)
	if l.sent < initialAdvertisements {
		pause = randomDelay()
	}
	a.timers.Set(&l.next, a.now.Add(pause))
}

func randomDelay() time.Duration { return shortestGap + rand.N(longestDelay-shortestGap) }

// Solicit takes a Solicitation, and ignores it if an Advertisement is pending (section 3.4).
func (a *Advertiser) Solicit(now time.Time, p Packet) {
	l := a.link(p.Interface, p.Source)
	if l != nil && l.next.At().After(now.Add(longestDelay)) {
		a.timers.Set(&l.next, now.Add(randomDelay()))
	}
}

// Deadline returns when Advance should next be called.
func (a *Advertiser) Deadline() (time.Time, bool) { return a.timers.Deadline() }

// Advance sends the Advertisements that are due.
func (a *Advertiser) Advance(now time.Time) {
	a.now = now
	a.timers.Advance(now)
}

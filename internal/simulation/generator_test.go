package simulation

import (
	"math/rand/v2"
	"time"

	"sagw/internal/vpn/rp/rpmap"
)

// dice make every choice that follows from a seed.
type dice struct{ *rand.Rand }

func (d dice) oneIn(chances int) bool { return d.IntN(chances) == 0 }

func (d dice) upTo(most time.Duration) time.Duration { return time.Duration(d.Int64N(int64(most))) }

func pick[T any](d dice, choices []T) T { return choices[d.IntN(len(choices))] }

// probingOf favours slow probes, which cost the simulation less.
func probingOf(seed uint64) probing {
	return [...]probing{usualProbes, slowProbes, slowProbes, noProbes}[seed%4]
}

// randomNetwork returns the network of a seed, in a random state. Every third is dual-stack.
func randomNetwork(seed uint64) (*network, dice) {
	d := dice{rand.New(rand.NewPCG(seed, 0))}
	l := d.layout(seed%3 == 0)
	l.probing = probingOf(seed)
	n := newNetwork(l, newLog())
	for _, c := range n.tunings {
		c.holds = !d.oneIn(4)
	}
	for _, c := range n.oddities {
		c.holds = d.oneIn(2)
	}
	for _, c := range n.traffic {
		c.holds = !d.oneIn(3)
	}
	return n, d
}

// layout has two to four sites with one or two gateways each.
func (d dice) layout(isDualStack bool) *layout {
	l := &layout{isDualStack: isDualStack, sites: make([]siteLayout, 2+d.IntN(3))}
	gateways := 0
	for i := range l.sites {
		l.sites[i] = d.site(isDualStack)
		gateways += either(l.sites[i].isDualHomed, 2, 1)
	}
	l.core = d.core(gateways)

	l.blue = d.vpn(l.sites, func(s *siteLayout) *customerLayout { return &s.blue })
	if d.oneIn(2) {
		l.redSites, l.isExtranet = 2+d.IntN(len(l.sites)-1), d.oneIn(4)
		l.red = d.vpn(l.sites[len(l.sites)-l.redSites:], func(s *siteLayout) *customerLayout { return &s.red })
	}
	for range 41 {
		l.delays = append(l.delays, time.Millisecond+d.upTo(200*time.Millisecond))
		l.phases = append(l.phases, d.upTo(refresh))
	}
	return l
}

func (d dice) site(isDualStack bool) siteLayout {
	s := siteLayout{isDualHomed: d.oneIn(2)}
	for i := range s.nodes {
		s.nodes[i] = nodeLayout{reflector: d.IntN(3), hasGlobal: d.oneIn(6)}
	}
	s.nodes[0].isImpatient = s.isDualHomed && !isDualStack // any other may be an RP, and must wait for the Registers
	return s
}

func (d dice) core(gateways int) coreShape {
	switch {
	case d.oneIn(4):
		return pick(d, []coreShape{twoLevels, memberASes})
	case gateways <= 4 && d.oneIn(2):
		return fullMesh
	}
	return pick(d, []coreShape{oneReflector, twoReflectors})
}

// vpn also fills in the VPN's part of each of its sites.
func (d dice) vpn(sites []siteLayout, partOf func(*siteLayout) *customerLayout) vpnLayout {
	v := vpnLayout{
		tunnel:     pick(d, tunnelKinds),
		roamerHome: d.IntN(len(sites)), foreignTarget: d.IntN(len(sites)), mayBeCrowded: d.oneIn(8),
	}
	v.sharesRP = d.oneIn(3)
	v.hasBackDoor = !v.sharesRP && d.oneIn(5)
	learnsRPs := !v.hasBackDoor && d.oneIn(2)

	for i := range sites {
		c := partOf(&sites[i])
		d.chooseRouters(c, sites[i].isDualHomed, v.hasBackDoor && i < 2)
		d.chooseAttachments(c, sites[i].isDualHomed)
		d.chooseTraffic(c, len(sites))
		if learnsRPs && !d.oneIn(4) {
			c.learnsRP = pick(d, []rpmap.Origin{rpmap.FromBSR, rpmap.FromAutoRP})
		}
	}
	return v
}

func (d dice) chooseRouters(c *customerLayout, isDualHomed, hasBackDoor bool) {
	router := func() routerLayout {
		cacheTime := pick(d, []time.Duration{150 * time.Second, 210 * time.Second, 300 * time.Second})
		return routerLayout{cacheTime: cacheTime, repeats: !d.oneIn(3), meshedWith: d.oneIn(6)}
	}
	for range d.IntN(3) {
		c.inner = append(c.inner, router())
	}
	c.registers = !isDualHomed && !hasBackDoor && d.oneIn(3)
	// The gateways at both ends of a back door would hear an RP that neither knows, and none could tell whose it is.
	c.hidesRP = !c.registers && !hasBackDoor && d.oneIn(3)
	c.outer = router()
	c.outer.believesOnlyRPs = d.oneIn(6)
	c.outer.replaysToSender = d.oneIn(3)
	c.outer.hasOneRPFPeer = d.oneIn(3)
	// With a back door it would make a loop that no gateway can see (docs/redundancy.md).
	c.outer.acceptsOwnRP = !hasBackDoor && d.oneIn(2)
	for i := range c.inner {
		c.inner[i].acceptsOwnRP = c.outer.acceptsOwnRP
	}
}

func (d dice) chooseAttachments(c *customerLayout, isDualHomed bool) {
	hasOriginator := !c.outer.believesOnlyRPs && d.oneIn(3)
	sharesOriginator := d.oneIn(2)
	c.hasSiteOfOrigin = d.oneIn(either(isDualHomed, 2, 6))

	for i := range c.gateways {
		a := &c.gateways[i]
		a.listens, a.allRoutes = d.oneIn(2), d.oneIn(5)
		a.rewrites = c.outer.believesOnlyRPs || d.oneIn(4)
		if hasOriginator {
			a.originator = either(sharesOriginator, 1, 1+i)
		}
		switch {
		case d.oneIn(3):
			a.peerSettings = inMeshGroup
		case d.oneIn(3):
			a.peerSettings = defaultPeer
		}
	}
}

func (d dice) chooseTraffic(c *customerLayout, sites int) {
	c.moreFlows = d.IntN(flowsPerSite)
	c.routed = receiverLayout{wantsSecondGroup: d.oneIn(2), channelSite: d.IntN(sites)}
	c.hosts = receiverLayout{wantsSecondGroup: d.oneIn(2), channelSite: d.IntN(sites)}
	c.hasOldHost = d.oneIn(3)
	c.hasExcluder = !c.hasOldHost && d.oneIn(2)
}

package judge

import (
	"fmt"
	"math/rand/v2"
	"slices"
)

type generator struct {
	*rand.Rand
	trial
}

func oneOf[T any](g *generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g *generator) oneIn(n int) bool { return g.IntN(n) == 0 }

func randomTrial(seed int) trial {
	g := &generator{Rand: rand.New(rand.NewPCG(uint64(seed), 0))}
	g.name = fmt.Sprint("seed_", seed)
	g.isBrisk = g.oneIn(2)
	g.stranger = g.oneIn(5)
	g.tunnel.kind = oneOf(g, "vxlan", "vxlan", "mpls_udp", "pim_ssm")
	g.tunnel.isSelective = g.oneIn(4)
	g.tunnel.hasIPv6Core = g.tunnel.kind == "vxlan" && g.oneIn(4)

	for _, gateways := range oneOf(g, []int{1, 1}, []int{2, 1}, []int{1, 2}, []int{2, 1}, []int{1, 2}, []int{2, 2}, []int{1, 2, 1}) {
		g.sites = append(g.sites, g.site(gateways))
	}
	for _, f := range []family{ipv4, ipv6, oneOf(g, families...), oneOf(g, families...)} {
		g.flows = append(g.flows, g.flow(f))
	}
	for range 2 {
		g.faults = append(g.faults, g.fault())
	}
	return g.trial
}

func (g *generator) site(gateways int) siteLayout {
	s := siteLayout{link: oneOf(g, bridge, vlan, snoopingBridge), rp: onEachGateway, isLinkLocalOnly: g.oneIn(4), hasAnnex: g.oneIn(4)}
	if gateways == 1 && g.oneIn(2) {
		s.link = oneOf(g, veth, gre, ip6gre)
	}
	s.hasHost = !g.oneIn(4)
	hasRouter := !s.hasHost || !s.link.isPointToPoint() && g.oneIn(2)
	if hasRouter {
		s.router = &routerLayout{isQuerier: g.oneIn(2), routesVia: g.IntN(gateways)}
		s.rp = oneOf(g, onEachGateway, onRouter)
	}
	if gateways == 2 && g.oneIn(3) {
		s.rp = onFirstGateway
	}

	priorities := oneOf(g, []int{0, 0}, []int{10, 5}, []int{5, 10})
	for i := range gateways {
		s.gateways = append(s.gateways, gatewayLayout{
			home:       oneOf(g, inMainTable, inVRF, inNamespace),
			sysctls:    oneOf(g, kernelSysctls, systemdSysctls, hardenedSysctls),
			drPriority: priorities[i],
		})
	}
	hasDefect := gateways == 2 && g.oneIn(3) || g.oneIn(12)
	if hasDefect {
		s.gateways[g.IntN(gateways)].defect = g.defect()
	}
	return s
}

func (g *generator) defect() defect {
	if g.tunnel.hasIPv6Core {
		return oneOf(g, ipv6OffInConfig, lacksEndpoint, filtersAll)
	}
	return oneOf(g, ipv6OffInConfig, ipv6OffInKernel, lacksEndpoint, filtersAll)
}

func (g *generator) placesAt(site int) (places []place) {
	if g.sites[site].hasHost {
		places = append(places, place{site, onLAN})
	}
	if g.sites[site].router != nil {
		places = append(places, place{site, behindRouter})
	}
	return places
}

func (g *generator) flow(f family) flowLayout {
	from := g.IntN(len(g.sites))
	flow := flowLayout{family: f, isAnySource: g.oneIn(2), source: oneOf(g, g.placesAt(from)...)}
	var candidates []place
	for site := range g.sites {
		if site != from {
			candidates = append(candidates, g.placesAt(site)...)
		}
		if g.sites[site].hasAnnex {
			candidates = append(candidates, place{site, onAnnex})
		}
	}
	always := oneOf(g, candidates...)
	flow.receivers = slices.DeleteFunc(candidates, func(p place) bool { return p != always && g.oneIn(3) })
	return flow
}

// fault favours the sites with two gateways, where something must take over.
func (g *generator) fault() fault {
	for {
		site := g.IntN(len(g.sites))
		f := fault{kind: oneOf(g, faultKinds...), site: site, gateway: g.IntN(len(g.sites[site].gateways)), flow: g.IntN(len(g.flows))}
		isAlone := len(g.sites[site].gateways) == 1
		if f.canHappenIn(&g.trial) && (!isAlone || g.oneIn(2)) {
			return f
		}
	}
}

package vpn

import (
	"net/netip"
	"slices"
	"time"

	"sagw/internal/host"
	"sagw/internal/vpn/health"
	"sagw/rpec"
)

// changes is a set of things that have changed, and that some part has yet to follow.
type changes uint32

// What events change.
const (
	configChanged     changes = 1 << iota
	hostChanged               // its links, addresses or routes
	planeChanged              // the kernel has begun or ceased to take flows, or has lost them
	kernelChanged             // its state
	bgpChanged                // whether the VPN is cut off, or holds any route of a peer
	neighborsChanged          // or a partner's link is back
	hostLinksChanged          // those on which IGMP and MLD run
	rpsChanged                // the RP of some group
	tunnelEndsChanged         // of the inclusive tunnel
	probesChanged             // what they show
	coreChanged               // the host's route to some address there
	membersChanged            // whether the hosts have any memberships
	electionIsDue             // a wait that bears on the DR role is over

	// What the steps change in turn.

	upstreamChanged    // the way to any source may have
	carryingChanged    // whether the VPN can forward, and in which families
	servingChanged     // its prefixes or links that work
	holdingChanged     // whether new joins are held back
	yieldingChanged    // whether it gives up the DR role
	concessionsChanged // whether it does so on single links
	handicapChanged    // what it tells its partner, and in its probes
	rolesChanged       // on which links it runs PIM, or is the DR
	rpFamiliesChanged  // whether it needs a socket for IPv6 Registers

	endOfChanges
)

// A step brings some parts in line with what has changed, and returns what it has changed in turn.
type step struct {
	follows, mayChange changes
	run                func(*VPN) changes
}

// steps is all that follows from what. Each step comes after those whose changes it follows, so one pass is enough.
var steps = [...]step{
	{configChanged | hostChanged, upstreamChanged, followHost},
	{neighborsChanged, 0, findPartners},
	{configChanged | planeChanged | kernelChanged | neighborsChanged | membersChanged | tunnelEndsChanged | probesChanged, 0, followProbes},
	{
		configChanged | hostChanged | kernelChanged | bgpChanged | neighborsChanged | membersChanged | tunnelEndsChanged | probesChanged | coreChanged,
		carryingChanged | servingChanged | holdingChanged | yieldingChanged | handicapChanged, assessHealth,
	},
	{configChanged | yieldingChanged, 0, configureRouter},
	{
		configChanged | kernelChanged | neighborsChanged | hostLinksChanged | electionIsDue | carryingChanged | handicapChanged,
		concessionsChanged, standForDR,
	},
	{configChanged | yieldingChanged | concessionsChanged | neighborsChanged | hostLinksChanged | electionIsDue, rolesChanged, followDRElections},
	{rpsChanged, rpFamiliesChanged, shareRPs},
	{kernelChanged, 0, followRestart},
	{configChanged | carryingChanged | servingChanged, 0, announceOwnRoutes},
	{planeChanged | carryingChanged | servingChanged | tunnelEndsChanged | rpFamiliesChanged | handicapChanged, 0, askForPlan},
	{hostChanged | planeChanged | neighborsChanged | rpsChanged | upstreamChanged | yieldingChanged | concessionsChanged, 0, recheckSenders},
	{planeChanged, 0, restateTrees},
	{
		planeChanged | coreChanged | upstreamChanged | carryingChanged | holdingChanged | yieldingChanged | concessionsChanged | rolesChanged,
		0, recheckTrees,
	},
}

func (v *VPN) mark(c changes) { v.changes |= c }

// Settle has every part follow the events since the last call. The work on sources and trees is left to Advance.
func (v *VPN) Settle(now time.Time) {
	v.now = now
	if v.changes == 0 {
		return
	}
	changed := v.changes
	v.changes = 0
	for _, step := range &steps {
		if changed&step.follows != 0 {
			changed |= step.run(v) & step.mayChange
		}
	}
}

func changeIf(hasChanged bool, c changes) changes {
	if hasChanged {
		return c
	}
	return 0
}

func followHost(v *VPN) changes {
	within, anywhere := v.upstream.SetHost(v.interfaces.View().Routes, v.interfaces.Links().Usable)
	for _, prefix := range within {
		v.trees.PrefixChanged(prefix)
	}
	return changeIf(anywhere, upstreamChanged)
}

// findPartners marks the trees whose sources may be behind a partner.
func findPartners(v *VPN) changes {
	partners := v.members.WithLinks(v.partners.Heard())
	former := v.upstream.SetPartners(partners)
	for _, partner := range partners {
		v.trees.PEChanged(partner.PE)
	}
	if len(former) > 0 {
		v.trees.SiteChanged()
	}
	return 0
}

func followProbes(v *VPN) changes {
	v.tunnels.SetPlane(v.fib.HasPlane())
	v.tunnels.SetStandby(v.now, v.fib.Kernel.HasAdopted || v.hasMembers && len(v.partners.Heard()) > 0)
	for _, silenced := range v.tunnels.FollowMembers() {
		v.partners.Challenge(v.now, silenced.Links())
	}
	return 0
}

func assessHealth(v *VPN) changes {
	old := v.health
	v.health = old.Next(evidenceOf(v))

	h := &v.health
	carrying := changeIf(old.CannotForward != h.CannotForward || old.NoIPv6 != h.NoIPv6, carryingChanged)
	serving := changeIf(!slices.Equal(old.Unreachable, h.Unreachable) || !slices.Equal(old.Links, h.Links), servingChanged)
	holding := changeIf(old.HoldsJoins != h.HoldsJoins, holdingChanged)
	yielding := changeIf(old.YieldsDR != h.YieldsDR, yieldingChanged)
	handicap := changeIf(old.IsImpaired != h.IsImpaired || old.HasFlowsRefused != h.HasFlowsRefused || old.Stranded != h.Stranded, handicapChanged)
	return carrying | serving | holding | yielding | handicap
}

func evidenceOf(v *VPN) health.Evidence {
	c := v.config
	e := health.Evidence{
		ShouldForward:   c.Forwarding != nil && !c.Sources.ObserveOnly,
		Kernel:          v.fib.Kernel,
		IsCutOff:        v.isCutOff,
		HoldsPeerRoutes: holdsPeerRoutes(v),
	}
	if c.Forwarding != nil {
		links := v.interfaces.Links()
		e.IPv4Only, e.Links = c.Forwarding.IPv4Only, links.IDs()
		e.HasPartner = c.Sources.SiteOfOrigin != rpec.Community{} || v.partners.CanServe()
		e.HasFlowsRefused = v.fib.IsDistrusted()
		e.LacksNeighbor = v.upstream.LacksNeighbor(v.health.CarriesFamilyOf)
		e.MissingEndpoint = missingEndpoint(v)
		census := v.tunnels.Census(v.upstream.Partners())
		e.AwaitsProbes, e.TunnelsDown, e.Stranded = census.Unheard > 0, census.Down, strandedBy(v, census.Down)
	}
	announcesPrefixes := c.Export.Prefixes != 0 && !c.Sources.ObserveOnly
	if announcesPrefixes {
		e.Unreachable = v.upstream.Unreachable(e.ShouldForward)
	}
	return e
}

// strandedBy leaves out a tunnel that another PE stands in for, or that no source is behind.
func strandedBy(v *VPN, tunnelsDown int) int {
	if tunnelsDown == 0 {
		return 0
	}
	prefixes, ok := v.upstream.StrandedPrefixes()
	if !ok {
		return tunnelsDown
	}
	return prefixes
}

func missingEndpoint(v *VPN) netip.Addr {
	c := v.config.Forwarding
	if c.Device != "" {
		return netip.Addr{}
	}
	if reach := v.reachOf(c.Local); reach == host.Own || reach == host.ReachUnknown {
		return netip.Addr{}
	}
	return c.Local
}

func holdsPeerRoutes(v *VPN) bool {
	return v.upstream.HasPrefixesFromPeers() || v.trees.HasJoinsFromPeers()
}

func configureRouter(v *VPN) changes {
	if v.config.PIM != nil {
		c := v.config.PIM.Router
		c.YieldsDR = v.health.YieldsDR
		v.pim.Reconfigure(c)
	}
	return 0
}

func standForDR(v *VPN) changes {
	return changeIf(v.election.Stand(v.now, v.config, v.fib.Kernel.HasAdopted), concessionsChanged)
}

// followDRElections marks the trees of the site's own sources, whose RPF neighbours may have changed.
func followDRElections(v *VPN) changes {
	var interfaces []string
	if v.config.PIM != nil {
		interfaces = v.config.PIM.Interfaces
	}
	lostHosts := v.hosts.FollowDR(v.now, v.trees.ReceiversChanged)
	if v.pim.RolesChanged(interfaces) || lostHosts {
		return rolesChanged
	}
	v.trees.SiteChanged()
	return 0
}

func shareRPs(v *VPN) changes {
	v.sources.SetLearnedRPs(v.rps.Learned())
	v.registrar.RPsChanged(v.now)

	hadIPv6RP := v.hasIPv6RP
	v.hasIPv6RP = v.rps.HasIPv6()
	return changeIf(hadIPv6RP != v.hasIPv6RP, rpFamiliesChanged)
}

func followRestart(v *VPN) changes {
	v.tunnels.SetRestarting(v.now, v.fib.Kernel.HasAdopted)
	return 0
}

func announceOwnRoutes(v *VPN) changes {
	v.own.Announce(v.now, v.config)
	return 0
}

func askForPlan(v *VPN) changes {
	v.requests.Plan = true
	return 0
}

func recheckSenders(v *VPN) changes {
	v.dr.RouterStarted(v.pim.LastNeighborStart())
	v.dr.Recheck()
	return 0
}

func restateTrees(v *VPN) changes {
	if v.fib.HasPlane() {
		v.trees.Restate()
	}
	return 0
}

func recheckTrees(v *VPN) changes {
	v.trees.RecheckAll()
	return 0
}

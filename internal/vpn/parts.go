package vpn

import (
	"net/netip"

	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/internal/vpn/advert"
	"sagw/internal/vpn/journal"
	"sagw/internal/vpn/pmsi"
	"sagw/internal/vpn/relearn"
	"sagw/internal/vpn/rp"
	"sagw/internal/vpn/sadata"
	"sagw/internal/vpn/site"
	"sagw/internal/vpn/tib"
	"sagw/internal/vpn/upstream"
	"sagw/meshgroup"
	"sagw/pim"
)

// This file makes the parts. A hook only reads another part, or marks something as stale.

func (v *VPN) makeSite() {
	v.rps = rp.NewMap(v.config, func() { v.mark(rpsChanged) })
	v.pim = site.NewPIM(pim.Hooks{
		RP:               v.rps.For,
		Bootstraps:       v.rps.Bootstraps,
		IsSSM:            func(group netip.Addr) bool { return v.config.Sources.IsSSM(group) },
		Forwards:         v.trees.Forwards,
		CannotDeliver:    v.trees.CannotDeliver,
		Changed:          func(f pim.Flow) { v.trees.ReceiversChanged(mcast.TreeOf(f)) },
		NeighborsChanged: func() { v.mark(neighborsChanged) },
	}, v.journal)
	v.hosts = site.NewHosts(site.HostSurroundings{PIM: v.pim, Journal: v.journal, Changed: v.trees.HostsChanged})
	v.election = site.NewElection(v.pim, v.hosts, &v.health)
	v.partners = site.NewPartners(v.pim.Router)
	v.upstream = upstream.New(v.pim.Router)
	v.listener = rp.Listener{RPs: v.rps, PIM: v.pim, Upstream: v.upstream, Journal: v.journal}
}

func (v *VPN) makeSources() {
	v.sources = meshgroup.New(v.now, v.config.Sources, meshgroup.Hooks{
		RouteTo:       v.upstream.RouteTo,
		Event:         v.noteSource,
		KeepsRegister: func(sg mcast.SG, from, rp netip.Addr) drop.Reason { return v.registrar.Keeps(sg, from, rp) },
		NearlyFull:    v.journal.NearlyFull,
	})
	v.sources.SetBGPSynced(false)
	v.data = sadata.New(sadata.Surroundings{Sources: v.sources, MSDP: &v.msdp, FIB: &v.fib, Journal: v.journal, Trees: v.trees})
}

// makeRoles makes the gateway an RP and a DR.
func (v *VPN) makeRoles() {
	around := &rp.Surroundings{
		RPs: v.rps, Sources: v.sources, Upstream: v.upstream, Interfaces: &v.interfaces, PIM: v.pim, MSDP: &v.msdp,
		FIB: &v.fib, Health: &v.health, Journal: v.journal, Trees: v.trees, FirstPacket: v.data.Encapsulate,
	}
	v.registrar = rp.NewRegistrar(around)
	v.dr = rp.NewDR(around, v.registrar)
	v.progress = relearn.New(relearn.Surroundings{PIM: v.pim, Hosts: v.hosts, MSDP: &v.msdp, RPs: v.rps, DRs: v.registrar, FIB: &v.fib})
}

func (v *VPN) makeCore() {
	v.members = pmsi.NewMembers(v.upstream)
	v.tunnels = pmsi.New(pmsi.Surroundings{
		Upstream: v.upstream, Members: v.members, Trees: v.trees, Journal: v.journal,
		HasAllRoutes: v.progress.HasAllRoutes,
		SetRoute:     v.routes.Set,
		EndsChanged:  func() { v.mark(tunnelEndsChanged) },
	})
	v.upstream.Connect(upstream.Evidence{HasRouteTo: v.hasRouteTo, Tunnel: v.tunnels.Fitness, HasTunnel: v.tunnels.HasInclusiveTunnel})
	v.exports = advert.NewSources(v.config, v.sources)
	v.own = advert.NewOwn(advert.Surroundings{Health: &v.health, Sources: v.sources, Upstream: v.upstream, Queue: &v.routes})
}

func (v *VPN) connectTrees() {
	v.trees.Connect(tib.Surroundings{
		Sources: v.sources, Upstream: v.upstream, Members: v.members, Router: v.pim.Router, Health: &v.health, FIB: &v.fib,
		Journal: v.journal, Hosts: v.hosts, Senders: v.dr.Table, Tunnels: v.tunnels, Restart: v.progress,
		SetRoute: v.routes.Set,
		Changed:  v.noteJoin,
	})
}

func (v *VPN) connectKernel() {
	v.fib.Connect(fib.Hooks{
		Refused: func(sg mcast.SG, cause error) {
			v.journal.DropPacket(meshgroup.Event{SG: sg, Kind: journal.OriginJoin, Reason: drop.KernelRefused}, cause)
			v.trees.FlowChanged(sg)
		},
		Accepted:     v.trees.FlowChanged,
		TrustChanged: func() { v.mark(kernelChanged) },
	})
}

// noteSource runs for every source that comes or goes.
func (v *VPN) noteSource(e meshgroup.Event) {
	mayHaveReceivers := v.config.PIM != nil || len(v.config.Joins.Static) > 0
	switch {
	case e.Type == meshgroup.Dropped:
	case mayHaveReceivers:
		v.trees.SourceChanged(e.SG)
	default:
		v.trees.FlowChanged(e.SG)
	}
	v.journal.NoteSource(e)
}

func (v *VPN) noteJoin(sg mcast.SG) {
	if !v.observer.Watching() {
		return
	}
	join, exists := v.trees.Describe(sg.Tree())
	if exists {
		v.observer.JoinChanged(sg, &join)
	} else {
		v.observer.JoinChanged(sg, nil)
	}
}

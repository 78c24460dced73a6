package simulation

import (
	"errors"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"sagw/internal/gateway"
	"sagw/internal/host"
	"sagw/internal/host/forwarding"
	"sagw/internal/host/sockets"
	"sagw/internal/vpn/joins"
	"sagw/meshgroup"
)

func (m machine) OpenPlane(_ forwarding.Config, place sockets.Place, _ host.Link, _ func(string, meshgroup.SG)) (gateway.Plane, error) {
	p := &m.attachment(place.Namespace).plane
	p.isOpen = true
	p.hasAdopted = len(p.toSite.keys())+len(p.toHosts.keys())+len(p.toCore.keys())+len(p.endpoints.keys()) > 0
	p.wantedFlows = map[meshgroup.SG]joins.Forwarding{}
	return p, nil
}

func (m machine) RemoveUnclaimed() error { return nil } // the node does that when it starts

// A plane records what the kernel would forward. It outlives a gateway that restarts.
type plane struct {
	toSite, toCore ledger[meshgroup.SG]
	toHosts        ledger[meshgroup.SG]
	endpoints      ledger[netip.Addr]
	isBroken       atomic.Bool

	mu                              sync.Mutex
	isOpen, hasAdopted, hasSiteLink bool
	wantedFlows                     map[meshgroup.SG]joins.Forwarding
	wantedEndpoints                 []forwarding.Endpoint
}

func (p *plane) Intact() bool                                      { return true }
func (p *plane) HasAdopted() bool                                  { return p.hasAdopted }
func (p *plane) FlowCounts(meshgroup.SG) (forwarding.Counts, bool) { return forwarding.Counts{}, false }
func (p *plane) Totals() forwarding.Totals                         { return forwarding.Totals{} }

func (p *plane) Repair() error {
	if p.isBroken.Load() {
		return errors.New("the kernel drops all that the tunnel brings")
	}
	return nil
}

func (p *plane) SetInterfaces(indexes map[string]int) (changed bool, _ error) {
	had := p.hasSiteLink
	_, p.hasSiteLink = indexes[siteInterface]
	return had != p.hasSiteLink, nil
}

func (p *plane) SetEndpoints(endpoints []forwarding.Endpoint) error {
	p.wantedEndpoints = endpoints
	for _, addr := range p.endpoints.keys() {
		isWanted := slices.ContainsFunc(endpoints, func(e forwarding.Endpoint) bool { return e.Address == addr })
		p.endpoints.set(addr, isWanted || p.hasAdopted)
	}
	for _, e := range endpoints {
		p.endpoints.set(e.Address, true)
	}
	return nil
}

func (p *plane) SetFlow(sg meshgroup.SG, f joins.Forwarding) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.wantedFlows[sg] = f
	p.apply(sg)
	return nil
}

func (p *plane) apply(sg meshgroup.SG) {
	f := p.wantedFlows[sg]
	p.toSite.set(sg, f.FromCore && slices.Contains(f.Out, siteInterface) || p.hasAdopted && p.toSite.has(sg))
	p.toHosts.set(sg, f.FromCore && slices.Contains(f.Out, spareInterface) || p.hasAdopted && p.toHosts.has(sg))
	p.toCore.set(sg, f.ToCore && f.In == siteInterface || p.hasAdopted && p.toCore.has(sg))
}

func (p *plane) RemoveStale() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.hasAdopted = false
	for _, sg := range slices.Concat(p.toSite.keys(), p.toHosts.keys(), p.toCore.keys()) {
		p.apply(sg)
	}
	return p.SetEndpoints(p.wantedEndpoints)
}

func (p *plane) Leave() { p.isOpen, p.hasSiteLink = false, false }

func (p *plane) Close() {
	p.toSite.clear()
	p.toHosts.clear()
	p.toCore.clear()
	p.endpoints.clear()
	p.Leave()
}

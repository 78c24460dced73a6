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
	"sagw/internal/tunnel"
	"sagw/internal/vpn/joins"
	"sagw/meshgroup"
	"sagw/rpec"
)

func (m machine) OpenPlane(_ tunnel.Config, place sockets.Place, _ host.Link, upcall func(forwarding.Upcall)) (gateway.Plane, error) {
	p := &m.attachment(place.Namespace).plane
	p.pes = m.network.nodeAddresses()
	p.hasAdopted = len(p.toSite.keys())+len(p.toHosts.keys())+len(p.toCore.keys())+len(p.endpoints.keys()) > 0
	p.open(upcall)
	return p, nil
}

func (p *plane) open(upcall func(forwarding.Upcall)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.isOpen = true
	p.wantedFlows, p.packets, p.upcall = map[meshgroup.SG]joins.Forwarding{}, map[meshgroup.SG]uint64{}, upcall
}

func (m machine) RemoveUnclaimed() error { return nil } // the node does that when it starts

// A plane records what the kernel would forward. It outlives a gateway that restarts.
type plane struct {
	toSite, toCore ledger[meshgroup.SG]
	toHosts        ledger[meshgroup.SG]
	byRegister     ledger[meshgroup.SG] // its packets are taken out of Registers
	sentFromSA     ledger[meshgroup.SG]
	sentToHosts    ledger[meshgroup.SG] // likewise, on the spareInterface
	endpoints      ledger[netip.Addr]
	branches       ledger[branch]
	pes            []netip.Addr // all that there are
	isBroken       atomic.Bool

	mu                              sync.Mutex
	isOpen, hasAdopted, hasSiteLink bool
	wantedFlows                     map[meshgroup.SG]joins.Forwarding
	packets                         map[meshgroup.SG]uint64
	upcall                          func(forwarding.Upcall) // nil while no gateway listens
	wantedMembers                   tunnel.Members
}

func (p *plane) Intact() bool                          { return true }
func (p *plane) HasAdopted() bool                      { return p.hasAdopted }
func (p *plane) Shortcomings() forwarding.Shortcomings { return forwarding.Shortcomings{} }
func (p *plane) AdoptedFromSite() []forwarding.Upcall  { return nil }
func (p *plane) Totals() forwarding.Totals             { return forwarding.Totals{} }

func (p *plane) FlowCounts(sg meshgroup.SG) (forwarding.Counts, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return forwarding.Counts{Packets: p.packets[sg]}, p.wantedFlows[sg].In.Kind != joins.NoPort
}

func (p *plane) Send(interfaces []string, packet []byte) error {
	sg := meshgroup.SG{Source: netip.AddrFrom4([4]byte(packet[12:])), Group: netip.AddrFrom4([4]byte(packet[16:]))}
	if slices.Contains(interfaces, siteInterface) {
		p.sentFromSA.set(sg, true)
	}
	if slices.Contains(interfaces, spareInterface) {
		p.sentToHosts.set(sg, true)
	}
	return nil
}

// arrive treats a packet as the kernel would. It must be called without the network's lock, and by one goroutine.
func (p *plane) arrive(iface string, sg meshgroup.SG) {
	port := joins.SitePort(iface)
	p.mu.Lock()
	f, upcall := p.wantedFlows[sg], p.upcall
	if f.In == port {
		p.packets[sg]++
	}
	p.mu.Unlock()

	switch {
	case upcall == nil:
	case f.In.Kind == joins.NoPort:
		upcall(forwarding.Upcall{Kind: forwarding.NoEntry, SG: sg, Port: port})
	case f.In != port:
		upcall(forwarding.Upcall{Kind: forwarding.WrongPort, SG: sg, Port: port})
	case f.GoesTo(joins.Register):
		upcall(forwarding.Upcall{Kind: forwarding.WholePacket, SG: sg, Packet: packetOf(sg)})
	}
}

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

func (p *plane) SetImports([]rpec.Community) (lostOne bool, _ error) { return false, nil }

func (p *plane) SetMembers(members tunnel.Members) error {
	p.wantedMembers = members
	endpoints := members.All()
	for _, addr := range p.endpoints.keys() {
		isWanted := slices.ContainsFunc(endpoints, func(e tunnel.Endpoint) bool { return e.Address == addr })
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
	if f.In.Kind == joins.NoPort {
		delete(p.packets, sg)
	}
	isFromSite := f.In == joins.SitePort(siteInterface) || f.In.Kind == joins.Register
	p.byRegister.set(sg, f.In.Kind == joins.Register)
	p.toSite.set(sg, f.In.Kind == joins.Core && slices.Contains(f.Out, joins.SitePort(siteInterface)) || p.hasAdopted && p.toSite.has(sg))
	p.toHosts.set(sg, f.In.Kind == joins.Core && slices.Contains(f.Out, joins.SitePort(spareInterface)) || p.hasAdopted && p.toHosts.has(sg))
	p.toCore.set(sg, isFromSite && f.GoesTo(joins.Core) || p.hasAdopted && p.toCore.has(sg))
	p.applyBranches(sg, f)
}

func (p *plane) RemoveStale() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.hasAdopted = false
	for _, sg := range slices.Concat(p.toSite.keys(), p.toHosts.keys(), p.toCore.keys()) {
		p.apply(sg)
	}
	return p.SetMembers(p.wantedMembers)
}

func (p *plane) Leave() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.isOpen, p.hasSiteLink, p.upcall = false, false, nil
	p.byRegister.clear()
}

func (p *plane) Close() {
	p.toSite.clear()
	p.toHosts.clear()
	p.toCore.clear()
	p.branches.clear()
	p.endpoints.clear()
	p.Leave()
}

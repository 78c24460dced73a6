package simulation

import (
	"errors"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"sagw/internal/fib"
	"sagw/internal/forwarding"
	"sagw/internal/host"
	"sagw/internal/host/sockets"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/rpec"
)

func (m machine) OpenPlane(c tunnel.Config, instance sockets.Instance, _ host.Link, upcall func(fib.Upcall)) (forwarding.Plane, error) {
	p := &m.attachment(instance.Namespace).plane
	if p.refusesSetup.Load() {
		return nil, errNoMemory
	}
	p.pes = m.network.nodeAddresses()
	p.hasAdopted = len(p.toSite.keys())+len(p.toHosts.keys())+len(p.toCore.keys())+len(p.endpoints.keys()) > 0
	p.open(c, upcall)
	return p, nil
}

func (p *plane) open(c tunnel.Config, upcall func(fib.Upcall)) {
	p.wasKept = p.tunnel.open(c, upcall)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.isOpen = true
	p.wantedFlows, p.packets, p.upcall = map[mcast.SG]fib.Entry{}, map[mcast.SG]uint64{}, upcall
}

func (machine) Leave()                   {}
func (m machine) RemoveUnclaimed() error { return nil } // the node does that when it starts

// A plane records what the kernel would forward. It outlives a gateway that restarts.
type plane struct {
	toSite, toCore ledger[mcast.SG]
	toHosts        ledger[mcast.SG]
	byRegister     ledger[mcast.SG] // its packets are taken out of Registers
	sentFromSA     ledger[mcast.SG]
	sentToHosts    ledger[mcast.SG] // likewise, on the spareInterface
	endpoints      ledger[endpoint]
	branches       ledger[branch]
	pes            []netip.Addr // all that there are
	tunnel         tunnelEnd
	wasKept        bool
	isBroken       atomic.Bool
	hasBug         atomic.Bool // the gateway panics when it next looks at the plane
	refusals

	mu                              sync.Mutex
	isOpen, hasAdopted, hasSiteLink bool
	wantedFlows                     map[mcast.SG]fib.Entry
	packets                         map[mcast.SG]uint64
	upcall                          func(fib.Upcall) // nil while no gateway listens
	wantedMembers                   tunnel.Members
}

func (p *plane) HasAdopted() bool               { return p.hasAdopted }
func (p *plane) WasKept() bool                  { return p.wasKept }
func (p *plane) Shortcomings() fib.Shortcomings { return fib.Shortcomings{} }
func (p *plane) AdoptedFromSite() []fib.Upcall  { return nil }
func (p *plane) Totals() fib.Totals             { return fib.Totals{} }

func (p *plane) Intact() bool {
	if p.hasBug.Swap(false) {
		panic("a simulated bug")
	}
	return true
}

func (p *plane) FlowCounts(sg mcast.SG) (fib.FlowCounts, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return fib.FlowCounts{Counts: fib.Counts{Packets: p.packets[sg]}}, p.wantedFlows[sg].In.Kind != fib.NoPort
}

func (p *plane) Send(interfaces []string, packet []byte) error {
	sg := flowOf(packet)
	if slices.Contains(interfaces, siteInterface) {
		p.sentFromSA.set(sg, true)
	}
	if slices.Contains(interfaces, spareInterface) {
		p.sentToHosts.set(sg, true)
	}
	return nil
}

func (p *plane) SendProbe(packet []byte) error {
	p.tunnel.sendProbe(packet)
	return nil
}

// arrive treats a packet as the kernel would. It must be called without the network's lock, and by one goroutine.
func (p *plane) arrive(iface string, sg mcast.SG) {
	port := fib.SitePort(iface)
	p.mu.Lock()
	f, upcall := p.wantedFlows[sg], p.upcall
	if f.In == port {
		p.packets[sg]++
	}
	p.mu.Unlock()

	switch {
	case upcall == nil:
	case f.In.Kind == fib.NoPort:
		upcall(fib.Upcall{Kind: fib.NoEntry, SG: sg, Port: port})
	case f.In != port:
		upcall(fib.Upcall{Kind: fib.WrongPort, SG: sg, Port: port})
	case f.GoesTo(fib.Register):
		upcall(fib.Upcall{Kind: fib.WholePacket, SG: sg, Packet: packetOf(sg)})
	}
}

func (p *plane) Repair() error {
	if p.isBroken.Load() {
		return errors.New("the kernel drops all that the tunnel brings")
	}
	return nil
}

func (p *plane) SetInterfaces(indexes map[string]int) (changed bool, _ error) {
	_, hasSiteLink := indexes[siteInterface]
	changed = hasSiteLink != p.hasSiteLink
	if changed && p.refusesSetup.Load() {
		return false, errNoMemory
	}
	p.hasSiteLink = hasSiteLink
	return changed, nil
}

func (p *plane) SetImports([]rpec.Community) (lostOne bool, _ error) { return false, nil }

func (p *plane) SetMembers(members tunnel.Members) error {
	if p.refusesSetup.Load() {
		return errNoMemory
	}
	p.tunnel.setMembers(members)
	p.wantedMembers = members
	p.applyMembers()
	return nil
}

func (p *plane) applyMembers() {
	endpoints := endpointsOf(p.wantedMembers)
	for _, e := range p.endpoints.keys() {
		p.endpoints.set(e, slices.Contains(endpoints, e) || p.hasAdopted)
	}
	for _, e := range endpoints {
		p.endpoints.set(e, true)
	}
}

func (p *plane) SetFlow(sg mcast.SG, f fib.Entry) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	err := p.answer(sg, new(p.wantedFlows[sg]), &f)
	if err != nil {
		return err
	}
	p.wantedFlows[sg] = f
	p.apply(sg)
	return nil
}

func (p *plane) apply(sg mcast.SG) {
	f := p.wantedFlows[sg]
	if f.In.Kind == fib.NoPort {
		delete(p.packets, sg)
	}
	isFromSite := f.In == fib.SitePort(siteInterface) || f.In.Kind == fib.Register
	p.byRegister.set(sg, f.In.Kind == fib.Register)
	p.toSite.set(sg, f.In.Kind == fib.Core && slices.Contains(f.Out, fib.SitePort(siteInterface)) || p.hasAdopted && p.toSite.has(sg))
	p.toHosts.set(sg, f.In.Kind == fib.Core && slices.Contains(f.Out, fib.SitePort(spareInterface)) || p.hasAdopted && p.toHosts.has(sg))
	p.toCore.set(sg, isFromSite && f.GoesTo(fib.Core) || p.hasAdopted && p.toCore.has(sg))
	p.applyBranches(sg, f)
}

func (p *plane) RemoveStale() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.hasAdopted = false
	for _, sg := range slices.Concat(p.toSite.keys(), p.toHosts.keys(), p.toCore.keys()) {
		p.apply(sg)
	}
	p.applyMembers()
	p.tunnel.removeStale()
	return nil
}

func (p *plane) Leave() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.isOpen, p.hasSiteLink, p.upcall = false, false, nil
	p.byRegister.clear()
	p.tunnel.leave()
	p.forget()
}

func (p *plane) Close() {
	p.toSite.clear()
	p.toHosts.clear()
	p.toCore.clear()
	p.branches.clear()
	p.endpoints.clear()
	p.tunnel.remove()
	p.Leave()
}

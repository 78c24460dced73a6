package forwarding

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"sync"

	"sagw/internal/fib"
	"sagw/internal/host"
	"sagw/internal/host/sockets"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/rpec"
)

// A Plane is one VPN's forwarding state in the kernel. SetFlow, Send, HasAdopted and the counts may be called from any
// goroutine, and the other methods from one at a time.
type Plane struct {
	netlink *netlinkConn
	place   sockets.Place
	vrf     host.Link
	config  tunnel.Config
	carrier carrier
	upcall  func(fib.Upcall)

	mu         sync.Mutex
	ipv4, ipv6 *table       // the second is nil unless it could be opened
	vifs       [maxVIFs]vif // the site's
	lacks      fib.Shortcomings
	hasAdopted bool
	unreported []mcast.SG // for AdoptedFromSite
	retired    fib.Totals // of VIFs that are gone
	sender     *os.File   // nil until Send needs it
}

// Open takes over multicast routing where the VPN lives, with all that an earlier process left there, and makes the
// tunnel, which must be in the plan of the core's guard. Packets pass once Repair has succeeded. The plane calls upcall from
// goroutines of its own.
func Open(core *Core, config tunnel.Config, place sockets.Place, vrf host.Link, upcall func(fib.Upcall)) (*Plane, error) {
	conn, err := dialNetlink(place)
	if err != nil {
		return nil, err
	}
	p := &Plane{netlink: conn, config: config, place: place, vrf: vrf, upcall: upcall}
	p.ipv4, err = takeTable(ipv4, config, place, vrf)
	if err != nil {
		conn.close()
		return nil, err
	}
	if !config.IPv4Only {
		p.ipv6, p.lacks.NoIPv6 = takeTable(ipv6, config, place, vrf)
	}
	err = p.setUp(core)
	if err != nil {
		p.Close()
		return nil, err
	}

	for _, t := range p.tables() {
		t.start(p.report)
	}
	return p, nil
}

func (p *Plane) tables() []*table {
	if p.ipv6 == nil {
		return []*table{p.ipv4}
	}
	return []*table{p.ipv4, p.ipv6}
}

// tableOf returns nil for a flow that cannot be forwarded.
func (p *Plane) tableOf(sg mcast.SG) *table {
	switch {
	case sg.Source.Is4() && sg.Group.Is4():
		return p.ipv4
	case sg.Source.Is6() && sg.Group.Is6():
		return p.ipv6
	}
	return nil
}

func (p *Plane) setUp(core *Core) error {
	oldTunnel, err := p.adoptTables()
	if err != nil {
		return fmt.Errorf("reading the multicast routing table: %w", err)
	}
	p.carrier, err = openCarrier(setting{
		netlink: p.netlink, guard: &core.Guard, holdDowns: &core.holdDowns, config: p.config,
		place: p.place, tenant: tenant{p.place.Namespace, p.vrf.Table, true}, master: p.vrf.Index,
		oldTunnel: oldTunnel, hasAdopted: p.hasAdopted, sentFlows: p.sentFlows,
	})
	if err != nil {
		return aboutTunnel(p.config, err)
	}
	if oldTunnel != p.carrier.index() {
		for _, t := range p.tables() {
			t.socket.deleteVIF(tunnelVIF)
		}
	}
	return aboutTunnel(p.config, p.attachTunnel())
}

// adoptTables returns the index of the interface that was the tunnel, or zero.
func (p *Plane) adoptTables() (oldTunnel int, err error) {
	indexes, err := p.netlink.readVIFs(p.vrf.Table)
	if err != nil {
		return 0, err
	}
	for number, ifIndex := range indexes {
		if number != tunnelVIF {
			p.vifs[number].ifIndex = ifIndex
		}
		isOrphan := p.ipv6 != nil && ifIndex == 0 && number != registerVIF
		if isOrphan {
			p.ipv6.socket.deleteVIF(number) // nothing says which interface it is
		}
	}

	for _, t := range p.tables() {
		err = errors.Join(err, t.adopt(p.netlink, p.vrf, &indexes))
		p.hasAdopted = p.hasAdopted || len(t.flows.adopted) > 0
		p.unreported = slices.AppendSeq(p.unreported, maps.Keys(t.flows.adopted))
	}
	return indexes[tunnelVIF], err
}

func aboutTunnel(config tunnel.Config, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("tunnel device %s: %w", config.DeviceName(), err)
}

func (p *Plane) report(u fib.Upcall, vif int) {
	p.mu.Lock()
	u.Port = p.portOf(vif)
	p.mu.Unlock()

	// An inclusive tunnel brings every flow of the VPN, wanted or not.
	isNews := u.Kind != fib.NoEntry || u.Port.Kind == fib.Site
	if isNews {
		p.upcall(u)
	}
}

// AdoptedFromSite returns, once, the upcalls that the adopted entries keep the kernel from making.
func (p *Plane) AdoptedFromSite() (upcalls []fib.Upcall) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, sg := range p.unreported {
		port := p.portOf(p.tableOf(sg).flows.adopted[sg].in)
		if port.Kind == fib.Site {
			upcalls = append(upcalls, fib.Upcall{Kind: fib.NoEntry, SG: sg, Port: port})
		}
	}
	p.unreported = nil
	return upcalls
}

// Close removes all that the plane has put into the kernel, or adopted.
func (p *Plane) Close() {
	for _, t := range p.tables() {
		t.remove()
		if p.vrf.Table == 0 {
			p.netlink.removeVRFRule(t.socket.family)
		}
	}
	if p.carrier != nil {
		p.carrier.remove()
	}
	p.closeSockets()
}

// Leave is Close for a restart: the tunnel and the flows stay for the next process.
func (p *Plane) Leave() {
	for _, t := range p.tables() {
		t.keeper.leave()
	}
	p.carrier.leave()
	p.closeSockets()
}

func (p *Plane) closeSockets() {
	for _, t := range p.tables() {
		t.closeSocket()
	}
	if p.sender != nil {
		_ = p.sender.Close()
	}
	p.netlink.close()
}

// Intact is false if the tunnel's device is beyond repair: deleted, renamed, moved away, or given another endpoint.
func (p *Plane) Intact() bool { return p.carrier.intact() }

// Repair undoes what others have done to the tunnel, and says why packets cannot pass if they still cannot. It only
// reports on a ready-made device, and changes nothing if all is well.
func (p *Plane) Repair() error {
	for _, t := range p.tables() {
		t.keeper.keep(t.socket)
	}
	err := errors.Join(p.attachTunnel(), p.carrier.repair())

	p.mu.Lock()
	defer p.mu.Unlock()
	p.attachToIPv6()
	return aboutTunnel(p.config, err)
}

// Shortcomings returns what the plane cannot do, as of the last SetInterfaces and Repair.
func (p *Plane) Shortcomings() fib.Shortcomings {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lacks.Method = p.carrier.method()
	return p.lacks
}

// HasAdopted reports whether flows that an earlier process left in the kernel are still being kept.
func (p *Plane) HasAdopted() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.hasAdopted
}

// RemoveStale narrows the flows and the tunnel to what was last set.
func (p *Plane) RemoveStale() error {
	p.mu.Lock()
	p.hasAdopted = false
	var err error
	for _, t := range p.tables() {
		err = errors.Join(err, t.flows.removeStale())
	}
	p.mu.Unlock()
	return errors.Join(err, p.carrier.removeStale())
}

// SetMembers replaces the members of the inclusive tunnel, in which adopted ones stay until RemoveStale.
func (p *Plane) SetMembers(members tunnel.Members) error { return p.carrier.setMembers(members) }

// SetImports notes in the kernel which targets the VPN imports, and reports whether one is gone since the last note. Any
// adopted flow from the core may then be another customer's, so each is taken only as it is set anew.
func (p *Plane) SetImports(targets []rpec.Community) (lostOne bool, err error) {
	return p.carrier.setImports(targets)
}

// SetFlow programs one flow, over those of its interfaces that exist. Until RemoveStale it only widens an adopted flow,
// unless that is to come in by another interface.
func (p *Plane) SetFlow(sg mcast.SG, f fib.Entry) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	t := p.tableOf(sg)
	if t == nil {
		return nil
	}
	l := legsOf(&f)
	if !l.isSent() && l.from == (tunnel.Feed{}) {
		// A flow that lost its leaves while it still ran would go to every member.
		return errors.Join(t.flows.set(sg, p.entryFor(f)), p.carrier.setFlow(sg, l))
	}
	return errors.Join(p.carrier.setFlow(sg, l), t.flows.set(sg, p.entryFor(f)))
}

func (p *Plane) sentFlows(yield func(mcast.SG) bool) {
	for _, t := range p.tables() {
		for sg, e := range t.flows.wanted {
			if e.out.has(tunnelVIF) && !yield(sg) {
				return
			}
		}
	}
}

func (p *Plane) entryFor(f fib.Entry) entry {
	e := entry{in: p.vifOfPort(f.In), counts: true}
	if e.in < 0 {
		return entry{}
	}
	e.takesQueued = f.In.Kind == fib.Register || f.GoesTo(fib.Register)
	for _, port := range f.Out {
		number := p.vifOfPort(port)
		if number >= 0 {
			e.out |= only(number)
		}
	}
	return e
}

// FlowCounts returns a flow's counts, if the kernel has an entry for it.
func (p *Plane) FlowCounts(sg mcast.SG) (fib.Counts, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	t := p.tableOf(sg)
	if t == nil {
		return fib.Counts{}, false
	}
	return t.socket.flowCounts(sg)
}

// Totals returns the counts since the VIFs were made, perhaps by an earlier process.
func (p *Plane) Totals() fib.Totals {
	p.mu.Lock()
	defer p.mu.Unlock()
	totals := p.retired
	for _, t := range p.tables() {
		fromCore, toCore := t.socket.vifCounts(tunnelVIF)
		totals.FromCore.Add(fromCore)
		totals.ToCore.Add(toCore)
		for number, v := range p.vifs {
			if v.ifIndex != 0 {
				totals.AddSite(t.socket.vifCounts(number))
			}
		}
	}
	return totals
}

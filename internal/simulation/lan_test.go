package simulation

import (
	"context"
	"net"
	"net/netip"
	"time"

	"sagw/internal/mcast"
	"sagw/pim"
)

// probeInterval is the longest Register-Stop timer: 1.5 times 60 s, less 5 s (RFC 7761 section 4.4.1).
const probeInterval = 85 * time.Second

var allPIMRouters = [...]netip.Addr{ipv4: netip.MustParseAddr("224.0.0.13"), ipv6: netip.MustParseAddr("ff02::d")}

// A lan is one family on the link between a gateway and a CE, with the CE's side of PIM. The CE joins for the site's
// receivers, leads to its sources, and at some sites registers them. The network's lock guards it.
type lan struct {
	network  *network
	customer *customer
	family   family
	subnet   netip.Prefix

	gateway, ce             netip.Addr // from which they speak on the link
	gatewayGlobal, ceGlobal netip.Addr // the same in IPv4

	cut        bool
	sockets    map[string]*pimSocket // the gateway's, by interface
	generation uint32                // in the gateway's last Hello
	sinceJoins time.Duration
	nextProbe  time.Time

	learnedRP    netip.Addr
	bootstrapTag uint16
	autoRP       *autoRPSocket

	neighbor   ledger[netip.Addr]
	yields     ledger[netip.Addr] // its last Hello gave up the DR
	joined     ledger[mcast.SG]
	registered ledger[mcast.SG] // by the gateway, at the site's RP
}

func newLAN(c *customer, f family, nth int) *lan {
	gateway, ce := address(10, 0, nth, 1), address(10, 0, nth, 2)
	return &lan{
		network: c.network, customer: c, family: f, subnet: f.prefix(netip.PrefixFrom(gateway, 24)),
		gateway: f.onLink(gateway), gatewayGlobal: f.address(gateway),
		ce: f.onLink(ce), ceGlobal: f.address(ce),
		sockets: map[string]*pimSocket{},
	}
}

func (l *lan) rp() netip.Addr { return l.family.address(l.customer.rp) }

// A pimSocket is a gateway.PIMConn. Packets cross it as bytes.
type pimSocket struct {
	lan    *lan
	iface  string
	inbox  chan datagram
	closed chan struct{}
}

type datagram struct {
	source, destination netip.Addr
	payload             []byte
}

func (l *lan) open(iface string) *pimSocket {
	s := &pimSocket{lan: l, iface: iface, inbox: make(chan datagram, 64), closed: make(chan struct{})}
	l.network.locked(func() { l.sockets[iface] = s })
	return s
}

func (s *pimSocket) Read() (p pim.Packet, ifIndex int, err error) {
	select {
	case <-s.closed:
		return p, 0, net.ErrClosed
	case d := <-s.inbox:
		p = pim.Packet{Interface: s.iface, Source: d.source, Destination: d.destination}
		p.Message, err = pim.Parse(d.payload, d.source, d.destination)
		return p, 1, err
	}
}

func (s *pimSocket) Write(p pim.Packet) error {
	b, err := pim.Marshal(p.Message, p.Source, p.Destination)
	if err != nil || s.iface == spareInterface {
		return err
	}
	m, err := pim.Parse(b, p.Source, p.Destination)
	s.lan.network.locked(func() { s.lan.hear(p.Source, m) })
	return err
}

func (s *pimSocket) Close() error {
	close(s.closed)
	return nil
}

func (l *lan) run(ctx context.Context, phase time.Duration) {
	l.network.every(ctx, phase, pim.DefaultHelloInterval, func() {
		l.sendHello()
		l.sinceJoins += pim.DefaultHelloInterval
		if l.sinceJoins >= pim.DefaultJoinPruneInterval {
			l.sinceJoins = 0
			l.sendRPs(false)
			l.sendJoins()
		}
	})
}

// keepProbing has the site's DR repeat its Registers as seldom as it may.
func (l *lan) keepProbing(ctx context.Context, phase time.Duration) {
	for wait := phase; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
		l.network.locked(func() {
			if !l.nextProbe.After(time.Now()) {
				l.probe()
			}
			wait = time.Until(l.nextProbe)
		})
	}
}

func (l *lan) probe() {
	l.sendRegisters()
	l.nextProbe = time.Now().Add(probeInterval)
}

func (l *lan) hear(from netip.Addr, m pim.Message) {
	if l.cut {
		return
	}
	switch m := m.(type) {
	case *pim.Hello:
		if from == l.gateway {
			l.hearHello(m)
		}
	case *pim.Register:
		l.hearRegister(from, m)
	case *pim.JoinPrune:
		if l.neighbor.has(from) && m.Upstream == l.ce {
			l.hearJoinPrune(m)
		}
	}
}

func (l *lan) hearHello(m *pim.Hello) {
	isNew := !l.neighbor.has(l.gateway) || *m.GenerationID != l.generation
	l.generation = *m.GenerationID
	l.neighbor.hold(l.gateway, m.HoldTime)
	l.yields.set(l.gateway, m.YieldsDR && *m.DRPriority == 0)
	if isNew && m.HoldTime > 0 {
		l.sendHello()
		l.sendRPs(true)
		l.sendJoins()
	}
}

func (l *lan) hearJoinPrune(m *pim.JoinPrune) {
	for _, set := range m.Groups {
		for _, source := range set.Joins {
			l.joined.hold(mcast.SG{Source: source.Address, Group: set.Group}, m.HoldTime)
		}
		for _, source := range set.Prunes {
			l.joined.set(mcast.SG{Source: source.Address, Group: set.Group}, false)
		}
	}
}

// send is for all routers on the link.
func (l *lan) send(m pim.Message) {
	l.sendFrom(l.ce, siteInterface, allPIMRouters[l.family], m)
}

func (l *lan) sendFrom(from netip.Addr, iface string, to netip.Addr, m pim.Message) {
	socket := l.sockets[iface]
	if l.cut || socket == nil {
		return
	}
	b, err := pim.Marshal(m, from, to)
	if err != nil {
		panic(err)
	}
	select {
	case socket.inbox <- datagram{from, to, b}:
	default: // the socket has been closed
	}
}

func (l *lan) sendHello() {
	hello := &pim.Hello{HoldTime: 105 * time.Second, GenerationID: new(uint32(1))}
	if l.ceGlobal != l.ce {
		hello.Addresses = []netip.Addr{l.ceGlobal}
	}
	l.send(hello)
}

func (l *lan) sendJoins() {
	for _, sg := range l.family.flowsIn(&l.customer.wanting) {
		l.sendJoinPrune(sg, true)
	}
}

// sendJoinPrune asks for a group if the source is invalid.
func (l *lan) sendJoinPrune(sg mcast.SG, join bool) {
	trees := []pim.Source{{Address: sg.Source}}
	if !sg.Source.IsValid() {
		trees = []pim.Source{{Address: l.rp(), Wildcard: true, RPT: true}}
	}
	set := either(join, pim.GroupSet{Group: sg.Group, Joins: trees}, pim.GroupSet{Group: sg.Group, Prunes: trees})
	l.send(&pim.JoinPrune{Upstream: l.gateway, HoldTime: 210 * time.Second, Groups: []pim.GroupSet{set}})
}

// sendRegisters runs on each LAN, so both gateways of a site get them all, as the members of an Anycast-RP set do.
func (l *lan) sendRegisters() {
	if !l.customer.registersIn(l.family) {
		return
	}
	for _, sg := range l.family.flowsIn(&l.customer.sending) {
		register := &pim.Register{Null: true, Source: sg.Source, Group: sg.Group}
		isNew := l.customer.sending.span(sg).from.Equal(time.Now())
		// The unicast route of a source that has moved here leads elsewhere, so no source tree would ever end its Registers.
		hasMoved := sg == l.customer.vpn.roamers[l.family].flows[0].SG
		if isNew && !hasMoved {
			register.Null, register.Packet = false, packetOf(sg)
		}
		l.sendFrom(l.ceGlobal, "", l.rp(), register)
	}
}

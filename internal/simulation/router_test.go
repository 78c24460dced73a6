package simulation

import (
	"context"
	"maps"
	"net"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/mcast"
	"sagw/meshgroup"
	"sagw/msdp"
)

const refresh = meshgroup.DefaultAdvertiseInterval

// An sa is what MSDP carries.
type sa struct {
	mcast.SG
	rp netip.Addr
}

// A router is a customer's MSDP speaker, whose cache and rules are written apart from the code under test. It passes
// each gateway's SAs on to the other. The network's lock guards it.
type router struct {
	routerLayout
	network  *network
	customer *customer
	address  netip.Addr

	sessions         []*msdpSession
	inward, backDoor *msdpSession // towards the site's RP, and to another site

	knows ledger[mcast.SG]
}

// An msdpSession is a router's msdp.Handler for one peer.
type msdpSession struct {
	router    *router
	port      *port
	toGateway bool
	peer      *msdp.Peer

	up        bool
	outbox    []sa
	cache     map[sa]time.Time       // with the time of expiry
	hadPacket map[mcast.SG]time.Time // for the run of a source that began then; used by Next only
	heard     ledger[sa]             // believed or not
}

func (r *router) addSession(p *port, toGateway bool) *msdpSession {
	s := &msdpSession{router: r, port: p, toGateway: toGateway, cache: map[sa]time.Time{}, hadPacket: map[mcast.SG]time.Time{}}
	var config msdp.Config
	if !msdp.Listens(p.address, p.other().address) {
		config.Dial = p.dial
	}
	s.peer = msdp.NewPeer(config, s)
	p.listen(func(conn net.Conn, _ netip.Addr) { s.peer.Accept(conn) })
	r.sessions = append(r.sessions, s)
	return s
}

func (r *router) run(ctx context.Context, phase time.Duration) {
	for _, s := range r.sessions {
		r.network.tasks.Go(func() { s.peer.Run(ctx) })
	}
	r.network.every(ctx, phase, refresh, func() { r.advertise(r.repeats, r.sessions) })
}

func (r *router) believes(from *msdpSession, announced sa) bool {
	c := r.customer
	isBehindDoor := r.backDoor != nil && announced.rp == c.partner.originator()
	switch {
	case from == r.inward:
		return announced.rp == c.originator()
	case from == r.backDoor:
		return isBehindDoor
	case announced.rp == from.port.other().address:
		return true
	case r.believesOnlyRPs, r.hasOneRPFPeer && from != r.firstGatewayUp():
		return false
	case announced.rp == c.rp || announced.rp == c.originator():
		return r.acceptsOwnRP
	}
	return !isBehindDoor || !r.backDoor.up
}

func (r *router) firstGatewayUp() *msdpSession {
	for _, s := range r.sessions {
		if s.toGateway && s.up {
			return s
		}
	}
	return nil
}

func (r *router) hear(from *msdpSession, announced sa) {
	from.heard.hold(announced, refresh+quick)
	if !r.believes(from, announced) {
		return
	}
	isNew := !from.cache[announced].After(time.Now())
	from.cache[announced] = time.Now().Add(r.cacheTime)
	r.knows.hold(announced.SG, r.cacheTime)
	if isNew || !r.repeats {
		r.flood(announced, from, r.sessions)
	}
}

// flood sends an SA on. It came from nowhere if the router is its RP.
func (r *router) flood(announced sa, from *msdpSession, sessions []*msdpSession) {
	for _, to := range sessions {
		inOneMesh := r.meshedWith && to.toGateway && from != nil && from.toGateway
		if to.up && to != from && !inOneMesh {
			to.outbox = append(to.outbox, announced)
			to.peer.Wake()
		}
	}
}

func (r *router) advertise(withCache bool, sessions []*msdpSession) {
	c := r.customer
	if r == c.chain[0] && !c.registers {
		for _, sg := range ipv4.flowsIn(&c.sending) {
			r.flood(sa{sg, c.originator()}, nil, sessions)
		}
	}
	for _, from := range r.sessions {
		maps.DeleteFunc(from.cache, func(_ sa, expires time.Time) bool { return !expires.After(time.Now()) })
		if withCache {
			for announced := range from.cache {
				r.flood(announced, from, sessions)
			}
		}
	}
}

func (s *msdpSession) Up() {
	s.router.network.locked(func() {
		s.up = true
		s.router.advertise(true, []*msdpSession{s})
		if s.router.replaysToSender && s.toGateway {
			s.outbox = slices.AppendSeq(s.outbox, maps.Keys(s.cache))
			s.peer.Wake()
		}
	})
}

func (s *msdpSession) Down(error) {
	s.router.network.locked(func() { s.up, s.outbox = false, nil })
}

func (s *msdpSession) Receive(m *msdp.SourceActive) {
	s.router.network.locked(func() {
		for _, entry := range m.Entries {
			s.router.hear(s, sa{entry, m.RP})
		}
	})
}

func (s *msdpSession) Flush() {}

func (s *msdpSession) Next(b []byte) (messages []byte, more bool) {
	var due []sa
	s.router.network.locked(func() { due, s.outbox = s.outbox, nil })
	for _, announced := range due {
		if s.owesPacket(announced) {
			b, _ = msdp.AppendData(b, announced.rp, announced.SG, packetOf(announced.SG))
			continue
		}
		m := msdp.SourceActive{RP: announced.rp, Entries: []msdp.Entry{announced.SG}}
		b, _ = m.AppendBinary(b) // all addresses are IPv4
	}
	return b, false
}

// sessionWith returns the router's end of an attachment's MSDP session.
func (r *router) sessionWith(a *attachment) *msdpSession {
	return r.sessions[slices.IndexFunc(r.sessions, func(s *msdpSession) bool { return s.port == a.port.other() })]
}

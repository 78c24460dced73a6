package config

import (
	"math"
	"net/netip"
	"time"

	"sagw/rpec"
)

const (
	bgpPort          = 179
	defaultMaxRoutes = 5_000_000
)

// BGP is the [bgp] table.
type BGP struct {
	ASN                          uint32
	ConfederationID              uint32
	ConfederationMembers         []uint32 // sorted, with our own
	RouterID, ClusterID, NextHop netip.Addr
	Listen                       Endpoint[[]netip.AddrPort]
	RestartTime, StaleTime       time.Duration
	EndOfRIBDelay                time.Duration
	ParallelSessions             bool
	ASBR                         bool
	Peers                        []BGPPeer
}

// A BGPPeer is one [[bgp.peer]] table.
type BGPPeer struct {
	Address, LocalAddress  netip.Addr
	ASN                    uint32
	Port                   uint16
	Passive, Shutdown      bool
	Password, Description  string
	TTLSecurity, MaxRoutes int
	HoldTime, ConnectRetry time.Duration
	Families               []Family
	RTConstraint           bool
	GracefulRestart        bool
	ReflectorClient        bool
	RouteTargets           []rpec.Community
	BFD                    BFD
}

func readSpeaker(s *section, b *BGP) {
	b.ASN = required(s, "asn", asNumber)
	readConfederation(s, b)
	b.RouterID = required(s, "router_id", routerID)
	b.NextHop = optional(s, "next_hop", b.RouterID, unicast)
	b.ClusterID = optional(s, "cluster_id", b.RouterID, routerID)
	b.RestartTime = optional(s, "restart_time", 120*time.Second, duration(time.Second, 4095*time.Second))
	b.StaleTime = optional(s, "stale_time", 360*time.Second, duration(time.Second, 24*time.Hour))
	b.EndOfRIBDelay = optional(s, "end_of_rib_delay", 150*time.Second, duration(0, time.Hour))
	b.ParallelSessions = optional(s, "parallel_sessions", false, boolean)
	b.ASBR = optional(s, "asbr", false, boolean)
	b.Listen.Address = list(s, "listen", listenAddress(bgpPort))
	if !s.has("listen") {
		b.Listen.Default = true
		b.Listen.Address = []netip.AddrPort{
			netip.AddrPortFrom(netip.IPv4Unspecified(), bgpPort), netip.AddrPortFrom(netip.IPv6Unspecified(), bgpPort),
		}
		noteList(s, "listen", b.Listen.Address)
		s.imply("listen")
	}
}

func readPeers(sections []*section, c *Config) {
	listeners := indexListeners(c.BGP.Listen.Address)
	listedIn := map[netip.Addr]*document{}
	c.BGP.Peers = make([]BGPPeer, 0, len(sections))
	for _, section := range sections {
		p := readPeer(section, &c.BGP)
		readPeerTargets(section, &p, &c.BGP)
		if p.Address.IsValid() {
			checkPeerAddress(section, &p, &c.BGP, listeners)
			if other := listedIn[p.Address]; other != nil {
				section.fail("address", "%v is listed twice%s; keep one of the two tables", p.Address, other.mention(section.document))
			}
			listedIn[p.Address] = section.document
		}
		c.BGP.Peers = append(c.BGP.Peers, p)
		if section.document.gaveUp {
			return
		}
	}

	needed := neededFamilies(c)
	for i, section := range sections {
		p := &c.BGP.Peers[i]
		if !section.has("families") {
			p.Families = needed
		}
		noteList(section, "families", p.Families)
	}
}

func readPeer(s *section, b *BGP) BGPPeer {
	p := BGPPeer{
		Address:         required(s, "address", unicast),
		ASN:             required(s, "asn", asNumber),
		Port:            optional(s, "port", bgpPort, port),
		LocalAddress:    optional(s, "local_address", netip.Addr{}, unicast),
		Passive:         optional(s, "passive", false, boolean),
		Password:        readPassword(s),
		TTLSecurity:     optional(s, "ttl_security", 0, number(0, 254)),
		HoldTime:        optional(s, "hold_time", 90*time.Second, duration(0, math.MaxUint16*time.Second)),
		ConnectRetry:    optional(s, "connect_retry", 10*time.Second, duration(100*time.Millisecond, time.Hour)),
		GracefulRestart: optional(s, "graceful_restart", true, boolean),
		ReflectorClient: optional(s, "route_reflector_client", false, boolean),
		MaxRoutes:       optional(s, "max_routes", defaultMaxRoutes, count),
		Shutdown:        optional(s, "shutdown", false, boolean),
		Description:     optional(s, "description", "", description),
		BFD:             readBFD(s),
		Families:        readFamilies(s),
		RTConstraint:    optional(s, "rt_constraint", true, boolean),
	}

	fractional := p.HoldTime%time.Second != 0
	tooShort := p.HoldTime > 0 && p.HoldTime < 3*time.Second
	if fractional || tooShort {
		s.fail("hold_time", "must be 0, or whole seconds and at least 3")
	}
	external := p.ASN != b.ASN && p.ASN != 0 && b.ASN != 0
	if p.ReflectorClient && external {
		s.fail("route_reflector_client", "a client must be in our own AS %d; correct the peer's asn, or remove this key", b.ASN)
	}
	return p
}

// A reach is the addresses that can talk to each other: those of one family, on loopback or beyond it.
type reach struct{ ipv4, loopback bool }

func reachOf(addr netip.Addr) reach { return reach{ipv4: addr.Is4(), loopback: addr.IsLoopback()} }

// A listenerIndex is bgp.listen, arranged for the questions that each peer raises.
type listenerIndex struct {
	ipv4, ipv6 bool
	endpoints  set[netip.AddrPort]
	addresses  set[netip.Addr]
	first      map[reach]netip.Addr // other than a wildcard
}

func indexListeners(endpoints []netip.AddrPort) *listenerIndex {
	l := &listenerIndex{endpoints: setOf(endpoints), addresses: set[netip.Addr]{}, first: map[reach]netip.Addr{}}
	for _, endpoint := range endpoints {
		addr := endpoint.Addr()
		l.addresses[addr] = true
		if addr.Is4() {
			l.ipv4 = true
		} else {
			l.ipv6 = true
		}
		isFirst := !l.first[reachOf(addr)].IsValid()
		if isFirst && !addr.IsUnspecified() {
			l.first[reachOf(addr)] = addr
		}
	}
	return l
}

func (l *listenerIndex) hasFamilyOf(addr netip.Addr) bool {
	if addr.Is4() {
		return l.ipv4
	}
	return l.ipv6
}

func isOurselves(p *BGPPeer, b *BGP, listeners *listenerIndex) bool {
	if p.Address.IsLoopback() { // several speakers may share it, each with its own port
		return listeners.endpoints[netip.AddrPortFrom(p.Address, p.Port)]
	}
	return p.Address == b.RouterID || p.Address == b.NextHop || listeners.addresses[p.Address]
}

func checkPeerAddress(s *section, p *BGPPeer, b *BGP, listeners *listenerIndex) {
	// The peer knows us by the address we listen on, so we connect from it, too.
	if !p.LocalAddress.IsValid() {
		p.LocalAddress = listeners.first[reachOf(p.Address)]
	}
	if p.LocalAddress.IsValid() {
		s.note("local_address", literal(p.LocalAddress), 0)
	}

	mixedFamilies := p.LocalAddress.IsValid() && p.LocalAddress.Is4() != p.Address.Is4()
	unreachable := p.Passive && !listeners.hasFamilyOf(p.Address)
	switch {
	case isOurselves(p, b, listeners):
		s.fail("address", "%v is this gateway's own address; write the address of the router at the other end", p.Address)
	case mixedFamilies:
		s.fail("local_address", "is not of the same family as the peer's address; make both IPv4 or both IPv6")
	case unreachable:
		s.fail("passive", "bgp.listen has no address of this peer's family, so it could never connect; add one there, or remove passive")
	}
}

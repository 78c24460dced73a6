package config

import (
	"math"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/bgp"
	"sagw/internal/bgp/wire"
)

const defaultMaxRoutes = 5_000_000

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
	b.Listen.Address = list(s, "listen", listenAddress(wire.Port))
	if !s.has("listen") {
		b.Listen.Default = true
		b.Listen.Address = []netip.AddrPort{
			netip.AddrPortFrom(netip.IPv4Unspecified(), wire.Port), netip.AddrPortFrom(netip.IPv6Unspecified(), wire.Port),
		}
		noteList(s, "listen", b.Listen.Address)
		s.imply("listen")
	}
}

func readPeers(sections []*section, c *Config) {
	listeners := indexListeners(c.BGP.Listen.Address)
	listedIn := map[netip.Addr]*document{}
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
		if !section.has("families") {
			c.BGP.Peers[i].Families |= needed
		}
		named := c.BGP.Peers[i].Families &^ (1 << wire.RTConstraint) // which has a key of its own
		noteList(section, "families", named.Names())
	}
}

// neededFamilies returns what the VPNs need, and everything for a gateway that passes routes on.
func neededFamilies(c *Config) wire.Families {
	families := wire.MVPNFamilies
	for _, v := range c.VPNs {
		if v.Import.Global {
			families |= wire.GlobalFamilies
		} else {
			families |= wire.VPNFamilies
		}
	}
	getsOthersRoutes := func(p bgp.PeerConfig) bool { return p.ReflectorClient || c.BGP.isOtherMember(p.ASN) }
	if slices.ContainsFunc(c.BGP.Peers, getsOthersRoutes) {
		families |= wire.VPNFamilies | wire.GlobalFamilies
	}
	return families
}

var familyName = func() parser[wire.Family] {
	names := map[string]wire.Family{}
	for f := range wire.AllFamilies.All() {
		if f != wire.RTConstraint {
			names[f.String()] = f
		}
	}
	return oneOf(names)
}()

func readPeer(s *section, b *BGP) bgp.PeerConfig {
	p := bgp.PeerConfig{
		Address:         required(s, "address", unicast),
		ASN:             required(s, "asn", asNumber),
		Port:            optional(s, "port", wire.Port, port),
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
	}
	for _, f := range list(s, "families", familyName) {
		p.Families = p.Families.With(f)
	}
	if s.has("families") && p.Families == 0 {
		s.fail("families", "is empty; leave it out to offer what the VPNs need")
	}
	if optional(s, "rt_constraint", true, boolean) {
		p.Families = p.Families.With(wire.RTConstraint)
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

func isOurselves(p *bgp.PeerConfig, b *BGP, listeners *listenerIndex) bool {
	if p.Address.IsLoopback() { // several speakers may share it, each with its own port
		return listeners.endpoints[netip.AddrPortFrom(p.Address, p.Port)]
	}
	return p.Address == b.RouterID || p.Address == b.NextHop || listeners.addresses[p.Address]
}

func checkPeerAddress(s *section, p *bgp.PeerConfig, b *BGP, listeners *listenerIndex) {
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

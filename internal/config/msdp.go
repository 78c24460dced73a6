package config

import (
	"net/netip"
	"slices"
	"time"
)

const (
	msdpPort                 = 639
	defaultAdvertiseInterval = 60 * time.Second // RFC 3618 section 5.1
	defaultSAHoldTime        = 150 * time.Second
	// defaultDataRate is in packets a second, all of which pass through the process.
	defaultDataRate = 100
)

// defaultMSDPTimers are those of RFC 3618 sections 5.4 to 5.6.
var defaultMSDPTimers = MSDPTimers{KeepAlive: 60 * time.Second, HoldTime: 75 * time.Second, ConnectRetry: 30 * time.Second}

var (
	saHoldTime   = duration(100*time.Millisecond, 24*time.Hour)
	msdpHoldTime = duration(3*time.Second, 24*time.Hour)
	keepAlive    = duration(time.Second, 24*time.Hour)
	connectRetry = duration(100*time.Millisecond, time.Hour)
)

// MSDP is the [vpn.msdp] table. Its timers are in each peer.
type MSDP struct {
	LocalAddress                  netip.Addr // may be missing, if each peer has its own
	Port                          uint16
	OriginatorID                  netip.Addr
	AdvertiseInterval, SAHoldTime time.Duration
	FilterIn, FilterOut           Filter
	Data                          bool
	DataRate                      int
	Peers                         []MSDPPeer
}

// An MSDPPeer is one [[vpn.msdp.peer]] table, with what it inherits from [vpn.msdp].
type MSDPPeer struct {
	Address, LocalAddress netip.Addr
	Port                  uint16
	Shutdown              bool
	Password, Description string
	Timers                MSDPTimers

	MeshGroup              string
	ASN                    uint32
	RPFFor                 []netip.Prefix
	DefaultPeer, RewriteRP bool
	FilterIn, FilterOut    Filter
	MaxSources             int           // zero is the VPN's
	SAHoldTime             time.Duration // zero is the VPN's
}

// MSDPTimers are those of one connection.
type MSDPTimers struct {
	KeepAlive, HoldTime, ConnectRetry time.Duration
}

// inheritedTimers are those that a table has unless it sets its own.
type inheritedTimers struct {
	MSDPTimers
	fixedKeepAlive bool // the file sets it, so it does not follow a shorter hold time
}

// readMSDP returns the sections of the peers.
func readMSDP(s *section, v *VPN) []*section {
	if !s.exists() {
		return nil
	}
	m := &v.MSDP
	m.LocalAddress = optional(s, "local_address", netip.Addr{}, unicast4)
	m.Port = optional(s, "port", msdpPort, port)
	m.OriginatorID = optional(s, "originator_id", netip.Addr{}, unicast4)
	m.AdvertiseInterval = optional(s, "advertise_interval", defaultAdvertiseInterval, duration(100*time.Millisecond, time.Hour))
	m.SAHoldTime = readSAHoldTime(s, defaultSAHoldTime, m.AdvertiseInterval)
	m.FilterIn = readFilter(s, "filter_in")
	m.FilterOut = readFilter(s, "filter_out")
	timers := inheritedTimers{readTimers(s, inheritedTimers{MSDPTimers: defaultMSDPTimers}), s.has("keepalive_interval")}
	m.Data = optional(s, "data", true, boolean)
	m.DataRate = optional(s, "data_rate", defaultDataRate, count)

	peers := s.tables("peer")
	lacksAddress := func(table *section) bool { return !table.has("local_address") }
	if lacksAddress(s) && slices.ContainsFunc(peers, lacksAddress) {
		s.fail("local_address", "is required, unless every peer has its own")
	}

	m.Peers = make([]MSDPPeer, 0, len(peers))
	for _, table := range peers {
		p := readMSDPPeer(table, m, timers)
		m.Peers = append(m.Peers, p)
		if table.has("local_address") {
			s.document.peerListeners[v] = append(s.document.peerListeners[v], peerListener{table, p.LocalAddress})
		}
		if s.document.gaveUp {
			return peers
		}
	}
	checkMSDPAddresses(peers, m)
	return peers
}

func readMSDPPeer(s *section, m *MSDP, timers inheritedTimers) MSDPPeer {
	p := MSDPPeer{
		Address:      required(s, "address", unicast4),
		MeshGroup:    optional(s, "mesh_group", "", orOff(name)),
		ASN:          optional(s, "asn", 0, asNumber),
		RPFFor:       list(s, "rpf_for", prefix),
		MaxSources:   optional(s, "max_sources", 0, count),
		RewriteRP:    optional(s, "rewrite_rp", false, boolean),
		FilterIn:     readFilter(s, "filter_in"),
		FilterOut:    readFilter(s, "filter_out"),
		DefaultPeer:  optional(s, "default_peer", false, boolean),
		Timers:       readTimers(s, timers),
		LocalAddress: optional(s, "local_address", m.LocalAddress, unicast4),
		Port:         optional(s, "port", msdpPort, port),
		Password:     readPassword(s),
		SAHoldTime:   readSAHoldTime(s, 0, m.AdvertiseInterval),
	}
	if p.SAHoldTime == 0 {
		s.note("sa_hold_time", literal(m.SAHoldTime), isImplied)
	}
	p.Description = optional(s, "description", "", description)
	p.Shutdown = optional(s, "shutdown", false, boolean)
	return p
}

// readSAHoldTime takes a fallback of zero for a peer, which then has the VPN's.
func readSAHoldTime(s *section, fallback, advertiseInterval time.Duration) time.Duration {
	hold := optional(s, "sa_hold_time", fallback, saHoldTime)
	if hold != 0 && hold <= advertiseInterval {
		s.fail("sa_hold_time", "%v is not above advertise_interval (%v), so sources would expire between refreshes; raise it to 2.5 times that", hold, advertiseInterval)
	}
	return hold
}

func readTimers(s *section, inherited inheritedTimers) MSDPTimers {
	t := inherited.MSDPTimers
	t.HoldTime = optional(s, "hold_time", t.HoldTime, msdpHoldTime)
	t.ConnectRetry = optional(s, "connect_retry", t.ConnectRetry, connectRetry)
	if !inherited.fixedKeepAlive {
		t.KeepAlive = min(t.KeepAlive, t.HoldTime*4/5)
	}
	t.KeepAlive = optional(s, "keepalive_interval", t.KeepAlive, keepAlive)

	switch {
	case t.KeepAlive < t.HoldTime:
	case s.has("keepalive_interval"):
		s.fail("keepalive_interval", "%v is not below hold_time (%v); lower it, or raise hold_time", t.KeepAlive, t.HoldTime)
	case s.has("hold_time"):
		s.fail("hold_time", "%v is not above the VPN's keepalive_interval (%v); give the peer its own", t.HoldTime, t.KeepAlive)
	}
	return t
}

func checkMSDPAddresses(sections []*section, m *MSDP) {
	ours := set[netip.Addr]{m.LocalAddress: true}
	for i := range m.Peers {
		ours[m.Peers[i].LocalAddress] = true
	}

	listed := set[netip.Addr]{}
	for i, s := range sections {
		peer := m.Peers[i].Address
		switch {
		case !peer.IsValid():
		case ours[peer]:
			s.fail("address", "%v is this gateway's own local_address; write the address of the router at the other end", peer)
		case listed[peer]:
			s.fail("address", "%v is listed twice; keep one of the two tables", peer)
		}
		listed[peer] = true
	}
}

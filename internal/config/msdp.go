package config

import (
	"net/netip"
	"slices"
	"time"

	"sagw/meshgroup"
	"sagw/msdp"
)

// defaultDataRate is in packets a second, all of which pass through the process.
const defaultDataRate = 100

var (
	saHoldTime   = duration(100*time.Millisecond, 24*time.Hour)
	msdpHoldTime = duration(3*time.Second, 24*time.Hour)
	keepAlive    = duration(time.Second, 24*time.Hour)
	connectRetry = duration(100*time.Millisecond, time.Hour)
)

// peerDefaults is what [vpn.msdp] passes on to its peers.
type peerDefaults struct {
	link           MSDPLink
	fixedKeepAlive bool // the file sets it, so it does not follow a shorter hold time
}

// readMSDP returns the sections of the peers in v.Sources.Peers.
func readMSDP(s *section, v *VPN) []*section {
	if !s.exists() {
		return nil
	}
	c := &v.Sources
	v.MSDP.Local = netip.AddrPortFrom(optional(s, "local_address", netip.Addr{}, unicast4), optional(s, "port", msdp.Port, port))
	c.OriginatorID = optional(s, "originator_id", netip.Addr{}, unicast4)
	c.AdvertiseInterval = optional(s, "advertise_interval", meshgroup.DefaultAdvertiseInterval, duration(100*time.Millisecond, time.Hour))
	c.HoldTime = readSAHoldTime(s, meshgroup.DefaultHoldTime, c.AdvertiseInterval)
	c.In = readFilter(s, "filter_in")
	c.Out = readFilter(s, "filter_out")

	standard := MSDPLink{
		Local: v.MSDP.Local, KeepAlive: msdp.DefaultKeepAlive, HoldTime: msdp.DefaultHoldTime, ConnectRetry: msdp.DefaultConnectRetry,
	}
	defaults := peerDefaults{link: readTimers(s, peerDefaults{link: standard}), fixedKeepAlive: s.has("keepalive_interval")}

	v.MSDP.CarriesData = optional(s, "data", true, boolean)
	v.MSDP.DataRate = optional(s, "data_rate", defaultDataRate, count)

	peers := s.tables("peer")
	lacksAddress := func(table *section) bool { return !table.has("local_address") }
	if lacksAddress(s) && slices.ContainsFunc(peers, lacksAddress) {
		s.fail("local_address", "is required, unless every peer has its own")
	}
	return readMSDPPeers(peers, v, defaults)
}

// readSAHoldTime takes a fallback of zero for a peer, which then has the VPN's.
func readSAHoldTime(s *section, fallback, advertiseInterval time.Duration) time.Duration {
	hold := optional(s, "sa_hold_time", fallback, saHoldTime)
	if hold != 0 && hold <= advertiseInterval {
		s.fail("sa_hold_time", "%v is not above advertise_interval (%v), so sources would expire between refreshes; raise it to 2.5 times that", hold, advertiseInterval)
	}
	return hold
}

// readTimers returns the default link with the timers that a table sets.
func readTimers(s *section, defaults peerDefaults) MSDPLink {
	link := defaults.link
	link.HoldTime = optional(s, "hold_time", link.HoldTime, msdpHoldTime)
	link.ConnectRetry = optional(s, "connect_retry", link.ConnectRetry, connectRetry)
	if !defaults.fixedKeepAlive {
		link.KeepAlive = min(link.KeepAlive, link.HoldTime*4/5)
	}
	link.KeepAlive = optional(s, "keepalive_interval", link.KeepAlive, keepAlive)

	switch {
	case link.KeepAlive < link.HoldTime:
	case s.has("keepalive_interval"):
		s.fail("keepalive_interval", "%v is not below hold_time (%v); lower it, or raise hold_time", link.KeepAlive, link.HoldTime)
	case s.has("hold_time"):
		s.fail("hold_time", "%v is not above the VPN's keepalive_interval (%v); give the peer its own", link.HoldTime, link.KeepAlive)
	}
	return link
}

func readMSDPPeers(sections []*section, v *VPN, defaults peerDefaults) (running []*section) {
	var links []MSDPLink // in the order of sections
	for _, s := range sections {
		p := readMSDPPeer(s)
		link := readMSDPLink(s, p.Address, defaults)
		p.LocalAddress = link.Local.Addr()
		p.HoldTime = readSAHoldTime(s, 0, v.Sources.AdvertiseInterval)
		if p.HoldTime == 0 {
			s.note("sa_hold_time", literal(v.Sources.HoldTime), isImplied)
		}
		v.MSDP.describe(p.Address, optional(s, "description", "", description))
		links = append(links, link)
		if s.has("local_address") {
			s.document.peerListeners[v] = append(s.document.peerListeners[v], peerListener{s, link.Local})
		}

		if optional(s, "shutdown", false, boolean) {
			v.MSDP.Shutdown = append(v.MSDP.Shutdown, ShutdownPeer{Policy: p, Link: link})
		} else {
			running = append(running, s)
			v.Sources.Peers = append(v.Sources.Peers, p)
			v.MSDP.Links = append(v.MSDP.Links, link)
		}
		if s.document.gaveUp {
			return running
		}
	}

	checkMSDPAddresses(sections, links, v.MSDP.Local.Addr())
	return running
}

func readMSDPLink(s *section, peer netip.Addr, defaults peerDefaults) MSDPLink {
	link := readTimers(s, defaults)
	local := optional(s, "local_address", link.Local.Addr(), unicast4)
	link.Local = netip.AddrPortFrom(local, link.Local.Port())
	link.Remote = netip.AddrPortFrom(peer, optional(s, "port", msdp.Port, port))
	link.Password = readPassword(s)
	return link
}

func (m *MSDP) describe(peer netip.Addr, description string) {
	if description == "" {
		return
	}
	if m.Descriptions == nil {
		m.Descriptions = map[netip.Addr]string{}
	}
	m.Descriptions[peer] = description
}

func checkMSDPAddresses(sections []*section, links []MSDPLink, vpnAddress netip.Addr) {
	ours := set[netip.Addr]{vpnAddress: true}
	for _, link := range links {
		ours[link.Local.Addr()] = true
	}

	listed := set[netip.Addr]{}
	for i, s := range sections {
		peer := links[i].Remote.Addr()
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

func readMSDPPeer(s *section) meshgroup.Peer {
	p := meshgroup.Peer{
		Address:    required(s, "address", unicast4),
		MeshGroup:  optional(s, "mesh_group", "", orOff(name)),
		ASN:        optional(s, "asn", 0, asNumber),
		RPFFor:     list(s, "rpf_for", prefix),
		MaxSources: optional(s, "max_sources", 0, count),
		RewriteRP:  optional(s, "rewrite_rp", false, boolean),
		In:         readFilter(s, "filter_in"),
		Out:        readFilter(s, "filter_out"),
	}
	if optional(s, "default_peer", false, boolean) {
		p.RPFFor = append(p.RPFFor, netip.PrefixFrom(netip.IPv4Unspecified(), 0))
	}
	return p
}

package settings

import (
	"net/netip"
	"slices"
	"time"

	"sagw/internal/config"
	"sagw/meshgroup"
)

// MSDP holds how a VPN's MSDP connections are made. Their policy is in VPN.Sources.
type MSDP struct {
	Local netip.AddrPort // for the peers that have none of their own; it may lack an address
	Links []MSDPLink     // in the order of VPN.Sources.Peers

	CarriesData bool // the packets in SAs are passed on
	DataRate    int

	Shutdown     []ShutdownPeer        // these are in neither Links nor VPN.Sources
	Descriptions map[netip.Addr]string // of the peers that have one
}

// A ShutdownPeer is an MSDP peer that is only shown.
type ShutdownPeer struct {
	Policy meshgroup.Peer
	Link   MSDPLink
}

// An MSDPLink is all that a connection depends on: if any of it changes, the session restarts.
type MSDPLink struct {
	Local, Remote                     netip.AddrPort
	Password                          string
	KeepAlive, HoldTime, ConnectRetry time.Duration
}

// msdp also returns the policy of each link.
func (b *builder) msdp(c *config.MSDP) (m MSDP, policies []meshgroup.Peer) {
	m = MSDP{Local: netip.AddrPortFrom(c.LocalAddress, c.Port), CarriesData: c.Data, DataRate: c.DataRate}
	for i := range c.Peers {
		p := &c.Peers[i]
		link, policy := linkOf(p, c.Port), b.peerPolicy(p)
		if p.Shutdown {
			m.Shutdown = append(m.Shutdown, ShutdownPeer{Policy: policy, Link: link})
		} else {
			m.Links = append(m.Links, link)
			policies = append(policies, policy)
		}
		m.describe(p.Address, p.Description)
	}
	return m, policies
}

func linkOf(p *config.MSDPPeer, localPort uint16) MSDPLink {
	return MSDPLink{
		Local:        netip.AddrPortFrom(p.LocalAddress, localPort),
		Remote:       netip.AddrPortFrom(p.Address, p.Port),
		Password:     p.Password,
		KeepAlive:    p.Timers.KeepAlive,
		HoldTime:     p.Timers.HoldTime,
		ConnectRetry: p.Timers.ConnectRetry,
	}
}

func (b *builder) peerPolicy(p *config.MSDPPeer) meshgroup.Peer {
	policy := meshgroup.Peer{
		Address:      p.Address,
		LocalAddress: p.LocalAddress,
		MeshGroup:    p.MeshGroup,
		ASN:          p.ASN,
		RPFFor:       p.RPFFor,
		In:           b.filters.of(p.FilterIn),
		Out:          b.filters.of(p.FilterOut),
		MaxSources:   p.MaxSources,
		HoldTime:     p.SAHoldTime,
		RewriteRP:    p.RewriteRP,
	}
	if p.DefaultPeer {
		everyRP := netip.PrefixFrom(netip.IPv4Unspecified(), 0)
		policy.RPFFor = append(slices.Clip(p.RPFFor), everyRP)
	}
	return policy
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

package rib

import (
	"net/netip"
	"slices"
	"sync/atomic"

	"sagw/internal/bgp/rtc"
	"sagw/internal/bgp/wire"
)

// A PeerConfig is what the table needs to know of a neighbour.
type PeerConfig struct {
	Address  netip.Addr
	ASN      uint32
	Role     wire.Role
	Families wire.Families // that we offer it
	Shutdown bool
}

// A Source is where paths come from: a peer, through all its sessions, or a local VPN.
type Source struct {
	PeerConfig        // zero for a VPN
	name       string // of the VPN
	table      *Table
	maxRoutes  atomic.Int64

	allowed   *AllowList // nil unless it is restricted
	demands   rtc.Peer
	filter    *rtc.Filter // of its latest session, for the relay
	rewrites  rewrites
	attrBytes int64

	epoch         uint8
	routes, stale [wire.FamilyCount]int
	total         int
}

// NewPeer returns a peer that has no routes, and may have none until SetMaxRoutes.
func (t *Table) NewPeer(config PeerConfig) *Source {
	return &Source{PeerConfig: config, table: t, demands: rtc.Peer{Role: config.Role}}
}

// UsePeers names all the peers, in the order in which they are reported. From their roles follows whose routes are passed
// on. A peer that is left out must have been purged.
func (t *Table) UsePeers(peers []*Source) {
	var running []*rtc.Peer
	var isReflector, hasOtherMember bool
	for _, p := range peers {
		isReflector = isReflector || p.Role.Client
		hasOtherMember = hasOtherMember || p.Role.OtherMember
		if !p.Shutdown {
			running = append(running, &p.demands)
		}
	}

	t.mu.Lock()
	defer t.unlock()
	t.peers = peers
	t.memberships.SetPeers(running)
	if t.isReflector != isReflector || t.hasOtherMember != hasOtherMember {
		t.isReflector, t.hasOtherMember = isReflector, hasOtherMember
		t.targetsChanged()
		for _, s := range t.sessions {
			s.rewalk(0)
		}
	}
}

// session returns nil while the peer is down.
func (p *Source) session() *Session {
	sessions := p.table.sessions
	if i := slices.IndexFunc(sessions, func(s *Session) bool { return s.source == p }); i >= 0 {
		return sessions[i]
	}
	return nil
}

func (p *Source) staleCount() (count int) {
	for _, n := range p.stale {
		count += n
	}
	return count
}

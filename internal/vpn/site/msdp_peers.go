package site

import (
	"net/netip"
	"slices"
	"time"

	"sagw/internal/timers"
	"sagw/meshgroup"
)

// MSDPPeers are a VPN's MSDP peers, and since when each session is up.
type MSDPPeers struct {
	config  *meshgroup.Config
	upSince map[netip.Addr]time.Time
}

// Reconfigure says who the peers are.
func (m *MSDPPeers) Reconfigure(c *meshgroup.Config) { m.config = c }

// Has is false for an Anycast-RP member that is told of sources by PIM.
func (m *MSDPPeers) Has(addr netip.Addr) bool {
	return slices.ContainsFunc(m.config.Peers, func(p meshgroup.Peer) bool { return p.Address == addr })
}

// SetUp records whether the session with a peer is established.
func (m *MSDPPeers) SetUp(now time.Time, peer netip.Addr, isUp bool) {
	if !isUp {
		delete(m.upSince, peer)
		return
	}
	if m.upSince == nil {
		m.upSince = map[netip.Addr]time.Time{}
	}
	m.upSince[peer] = now
}

// AnyIsUp reports whether some session is established.
func (m *MSDPPeers) AnyIsUp() bool { return len(m.upSince) > 0 }

// HaveSentAll reports whether every peer has been up for a round of periodic SAs (RFC 3618 section 5.1).
func (m *MSDPPeers) HaveSentAll(now time.Time) bool {
	round := m.config.AdvertiseInterval * 11 / 10
	isNew := func(p meshgroup.Peer) bool { return !timers.HasLasted(m.upSince[p.Address], now, round) }
	return !slices.ContainsFunc(m.config.Peers, isNew)
}

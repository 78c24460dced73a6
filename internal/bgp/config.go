package bgp

import (
	"context"
	"net"
	"net/netip"
	"time"

	"sagw/internal/bfd"
	"sagw/internal/bgp/wire"
)

// Config holds the settings that last for the life of a speaker.
type Config struct {
	ASN                          uint32 // in a confederation, the member AS
	Confederation                wire.Confederation
	RouterID, ClusterID, NextHop netip.Addr
	RestartTime, StaleTime       time.Duration
	// ParallelSessions sends each MCAST-VPN route only on the IPv4 or the IPv6 connection that it belongs on.
	ParallelSessions bool
	// ASBR passes MCAST-VPN routes between ASes, as far as each eBGP peer's Targets allow.
	ASBR bool

	Dial func(context.Context, PeerConfig) (net.Conn, error)
	// PeerChanged is told when a session comes up, with a nil cause, and when it goes down. It must not block.
	PeerChanged func(peer netip.Addr, cause error)
	// PeerHasClosed, if set, reports whether the peer has closed a connection, though the reader may not know yet.
	PeerHasClosed func(net.Conn) bool
}

func (c *Config) localAS() wire.LocalAS {
	return wire.LocalAS{ASN: c.ASN, Confederation: c.Confederation}
}

// PeerConfig describes a neighbour.
type PeerConfig struct {
	Address         netip.Addr
	Port            uint16
	LocalAddress    netip.Addr
	ASN             uint32
	Passive         bool
	Password        string
	TTLSecurity     int // the most hops away the peer may be; zero turns the check off
	HoldTime        time.Duration
	ConnectRetry    time.Duration
	Families        wire.Families
	GracefulRestart bool
	ReflectorClient bool
	Targets         wire.TargetList // that an ASBR's eBGP peer may send and get
	MaxRoutes       int
	Shutdown        bool // no connection is made or accepted
	Description     string
	BFD             bfd.Settings // for the speaker's owner, who runs BFD and calls BFDFailed
}

// NeedsReset reports whether SetPeers ends the session with a peer whose settings change from old to next.
// It does unless they differ only in what adjust applies, in BFD, or by further targets.
func NeedsReset(old, next PeerConfig) bool {
	losesTargets := !next.Targets.Includes(old.Targets)
	next.MaxRoutes, next.Description = old.MaxRoutes, old.Description
	next.BFD, next.Targets = old.BFD, old.Targets
	return losesTargets || next != old
}

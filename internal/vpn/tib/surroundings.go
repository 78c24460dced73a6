package tib

import (
	"iter"
	"net/netip"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/internal/vpn/health"
	"sagw/internal/vpn/journal"
	"sagw/internal/vpn/pmsi"
	"sagw/internal/vpn/upstream"
	"sagw/meshgroup"
	"sagw/pim"
)

// Surroundings is what a Table reads and drives.
type Surroundings struct {
	Sources  *meshgroup.Table
	Upstream *upstream.Table
	Members  *pmsi.Members
	Router   *pim.Router
	Health   *health.Health
	FIB      *fib.Table
	Journal  *journal.Journal
	Hosts    Hosts
	Senders  Senders
	Tunnels  Tunnels
	Restart  Restart
	// SetRoute announces a route, or withdraws it if the attributes are nil.
	SetRoute func(*wire.NLRI, *wire.Attrs)
	// Changed is told when a flow's join moves, starts to wait or ends.
	Changed func(mcast.SG)
}

// Hosts are those that this gateway serves. They count as a PIM neighbour does that has joined the same trees.
type Hosts interface {
	// Interest answers for hosts what pim.Router.Downstream answers for neighbours.
	Interest(mcast.Tree) (named, anySource []string)
	// Wanted answers for hosts what pim.Router.Joined answers for neighbours.
	Wanted(group netip.Addr) iter.Seq[mcast.Tree]
}

// Senders are the hosts that send on the gateway's own LANs.
type Senders interface {
	// Has reports whether a host is known to send a flow.
	Has(mcast.SG) bool
	// Of returns the hosts that are known to send to a group.
	Of(group netip.Addr) []mcast.SG
	// WantsPackets reports whether the gateway itself needs the packets of a source that is directly connected.
	WantsPackets(iface string, sg mcast.SG) bool
}

// Tunnels is the core, as pmsi.Table knows it. It is told of every flow that is worked out.
type Tunnels interface {
	From(sg mcast.SG, hop *upstream.Hop) tunnel.Feed
	To(now time.Time, sg mcast.SG, isJoined, isRunning bool) []fib.Port
	HasTunnelFrom(sg mcast.SG, hop *upstream.Hop) bool
	LacksLeaves(mcast.SG) bool
	Fitness(group netip.Addr, hop *upstream.Hop) upstream.Fitness
}

// A Restart says how much the VPN has learned since its start, as relearn.Progress does.
type Restart interface {
	HasAllRoutes() bool
	AwaitsReceivers(now time.Time) bool
}

// Package carrier says what each kind of provider tunnel must do in the kernel, and has what they all need for their device.
package carrier

import (
	"slices"

	"github.com/vishvananda/netlink"

	"sagw/internal/forwarding/guard"
	"sagw/internal/forwarding/kernel"
	"sagw/internal/host"
	"sagw/internal/host/sockets"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/rpec"
)

// A Kind is what the forwarding plane knows of one kind of tunnel. Only Open is required.
type Kind struct {
	Open func(Setting) (Carrier, error)
	// Guard adds the tunnel's packets to those that only the core may send.
	Guard func(*guard.Plan, *tunnel.Config)

	// DeviceType is the kernel's name for the type of its device. Kinds with the same type have the same Sweep.
	DeviceType string
	// Sweep removes from the provider's network what went with a device that no Carrier had.
	Sweep func(Leftover) error
}

// A Leftover is the device of an earlier process, which has just been deleted.
type Leftover struct {
	Link   netlink.Link
	Kernel kernel.Kernel
	Core   sockets.Instance // the provider's network
	// IsAbandoned is set if no gateway has come back for its VPN.
	IsAbandoned bool
}

// A Carrier is one VPN's provider tunnel. To the kernel's multicast routing it is one interface, whatever lies behind
// that. SetFlow may be called from any goroutine, beside the other methods, which are called one at a time.
type Carrier interface {
	// Index returns that of the interface.
	Index() int
	// Intact is false if it is beyond repair, and must be removed and opened again.
	Intact() bool
	// Repair undoes what others have done to it, and says why packets cannot pass if they still cannot. It changes
	// nothing if all is well, since each change makes the host's watcher call for another repair.
	Repair() error
	// SetMembers replaces the other ends of the inclusive tunnel. Adopted ones stay until RemoveStale.
	SetMembers(tunnel.Members) error
	// SetImports reports whether a route target is gone since the last call, and then takes no adopted flow any more.
	SetImports([]rpec.Community) (lostOne bool, err error)
	// SetFlow is called before the flow's entry is changed, but after that for the zero Legs.
	SetFlow(mcast.SG, Legs) error
	// Method says how it keeps a selective flow from the PEs that do not want it.
	Method() string
	// RemoveStale removes what an earlier process left, and this one has not asked for.
	RemoveStale() error
	// Leave closes what the process holds, and keeps the kernel's state for the next one.
	Leave()
	// Remove deletes all that it has made or adopted.
	Remove()
}

// A Setting is what every kind of carrier is opened with.
type Setting struct {
	Kernel    kernel.Kernel
	Netlink   kernel.Netlink // in the VPN's namespace
	Guard     *guard.Guard
	HoldDowns *HoldDowns
	// Sweep is that of the Kind which the device was of.
	Sweep func(Leftover) error

	Config   tunnel.Config
	Instance sockets.Instance
	VRF      host.Link // zero outside any

	OldTunnel  int  // the index of the tunnel in the VPN's adopted routing table, or zero
	HasAdopted bool // the kernel carries the flows of an earlier process
	// SentFlows returns those that this process routes into the tunnel. Only SetFlow may call it.
	SentFlows func() []mcast.SG
}

// Legs are a flow's ports in the core. The zero value is a flow that does not cross it.
type Legs struct {
	// From says whose packets of the flow to take. All others must be dropped.
	From tunnel.Feed
	// To are the flow's leaves, or its selective tree. It is then not sent on the inclusive tunnel.
	To []tunnel.Endpoint
	// IsInclusive is set if it is sent on the inclusive tunnel.
	IsInclusive bool
}

// IsSent reports whether the flow goes into the core.
func (l Legs) IsSent() bool { return l.IsInclusive || len(l.To) > 0 }

// ProbeFlow returns the addresses of the tunnel's own probes, which go out on the inclusive tunnel as a flow does.
func (s *Setting) ProbeFlow() mcast.SG {
	return mcast.SG{Source: s.Config.Local, Group: tunnel.ProbeDestination(s.Config.Local)}
}

// MissingFrom returns those candidates that are not in the list.
func MissingFrom(list, candidates []tunnel.Endpoint) []tunnel.Endpoint {
	listed := make(map[tunnel.Endpoint]bool, len(list))
	for _, e := range list {
		listed[e] = true
	}
	return slices.DeleteFunc(slices.Clone(candidates), func(e tunnel.Endpoint) bool { return listed[e] })
}

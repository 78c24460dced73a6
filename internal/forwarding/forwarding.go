// Package forwarding has the Linux kernel carry a VPN's multicast. It wires the VPN's multicast routing (package mroute) to
// its provider tunnel (a package for each kind), and has what all VPNs share. Only the packets for Registers, and those
// from SAs, pass through the process.
package forwarding

import (
	"net/netip"

	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/rpec"
)

// A Plane is one VPN's forwarding state in the kernel. SetFlow, Send, SendProbe, HasAdopted and the counts may be called from any
// goroutine, and the other methods from one at a time.
type Plane interface {
	// SetInterfaces replaces the site's interfaces, given with their indexes. If they changed, the flows must be set again.
	SetInterfaces(indexes map[string]int) (changed bool, err error)
	// SetMembers replaces the members of the inclusive tunnel, in which adopted ones stay until RemoveStale.
	SetMembers(tunnel.Members) error
	// SetImports notes in the kernel which targets the VPN imports, and reports whether one is gone since the last note. Any
	// adopted flow from the core may then be another customer's, so each is taken only as it is set anew.
	SetImports([]rpec.Community) (lostOne bool, err error)
	// SetFlow programs one flow. Until RemoveStale it only widens an adopted one.
	SetFlow(mcast.SG, fib.Entry) error
	// Send puts a whole IPv4 multicast packet onto some of the site's interfaces.
	Send(interfaces []string, packet []byte) error
	// SendProbe puts a whole IP packet onto the inclusive tunnel. Those of other PEs come as upcalls.
	SendProbe(packet []byte) error

	// Intact is false if the tunnel's device is beyond repair: deleted, renamed, moved away, or given another endpoint.
	Intact() bool
	// Repair undoes what others have done to the tunnel, and says why packets cannot pass if they still cannot. It only
	// reports on a ready-made device, and changes nothing if all is well.
	Repair() error
	// Shortcomings returns what the plane cannot do, as of the last SetInterfaces and Repair.
	Shortcomings() fib.Shortcomings
	FlowCounts(mcast.SG) (fib.FlowCounts, bool)
	Totals() fib.Totals

	HasAdopted() bool
	// WasKept reports whether the kernel still had the VPN's tunnel, even without a flow, when the plane was opened.
	WasKept() bool
	// AdoptedFromSite returns, once, the upcalls that the adopted entries keep the kernel from making.
	AdoptedFromSite() []fib.Upcall
	// RemoveStale narrows the flows and the tunnel to what was last set.
	RemoveStale() error
	// Close removes all that the plane has put into the kernel, or adopted.
	Close()
	// Leave is Close for a restart: the tunnel and the flows stay for the next process.
	Leave()
}

// A GuardPlan says which tunnels a gateway has, and by which interfaces their packets must not come.
type GuardPlan struct {
	RouterID      netip.Addr // which tells two gateways of one host apart
	Tunnels       []*tunnel.Config
	CustomerLinks []string // in the provider's namespace
}

package vpn

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"sagw/internal/fib"
	"sagw/internal/host"
	"sagw/internal/probe"
	"sagw/internal/vpn/rp"
	"sagw/internal/vpn/site"
)

// This file has the events from the host and its kernel.

// SetHost tells the VPN what its namespace or VRF holds.
func (v *VPN) SetHost(view host.View) {
	v.interfaces.SetView(view)
	v.mark(hostChanged)
}

// SetSharing tells the VPN with whom it shares its namespace or VRF.
func (v *VPN) SetSharing(s *rp.Sharing) { v.sharing = s }

// SetPIMSockets tells the VPN which sockets of its plan are open. A link that goes says goodbye, so the packets of the
// next TakePIM must leave by the old sockets.
func (v *VPN) SetPIMSockets(now time.Time, open []site.Socket) {
	v.now = now
	v.pim.SetSockets(now, new(v.interfaces.Links()), open)
}

// SetIGMPSockets tells the VPN which of its plan's sockets for IGMP and MLD are open.
func (v *VPN) SetIGMPSockets(now time.Time, open []site.Socket) {
	v.now = now
	v.hosts.SetSockets(now, new(v.interfaces.Links()), open)
	v.mark(hostLinksChanged)
}

// SetProblem records why the plan is not in place, or nil if it is. It reports whether that is news.
func (v *VPN) SetProblem(now time.Time, err error) (changed bool) {
	problems := []string{}
	if err != nil {
		problems = strings.Split(err.Error(), "\n")
	}
	v.own.NoteAttempt(now)
	changed = !slices.Equal(problems, v.problems)
	v.problems = problems
	return changed
}

// SetForwarding records that the kernel takes flows and counts them, or with nil that it does not. If it does, TakeFlows
// returns every flow again.
func (v *VPN) SetForwarding(counters fib.Counters) {
	v.fib.SetPlane(counters)
	v.mark(planeChanged)
}

// SetKernelState records how the forwarding plane fares.
func (v *VPN) SetKernelState(state fib.KernelState) {
	v.fib.Kernel = state
	v.mark(kernelChanged)
}

// AnswerFlow takes what the kernel has said of a change from TakeFlows: nil, or why it has refused it.
func (v *VPN) AnswerFlow(now time.Time, flow fib.Flow, refusal error) {
	v.now = now
	v.fib.Answer(now, flow, refusal)
}

// SetProbeStatuses records what the probes of the plan have shown.
func (v *VPN) SetProbeStatuses(statuses map[probe.Session]probe.Status) {
	v.tunnels.SetStatuses(statuses)
	v.mark(probesChanged)
}

// A Core knows the host's routes in the provider's network.
type Core interface {
	ReachOf(netip.Addr) host.Reach
}

// SetCore is called again whenever the core has another answer to a question that it was asked.
func (v *VPN) SetCore(core Core) {
	v.core = core
	v.upstream.ForgetNextHops()
	v.mark(coreChanged)
}

func (v *VPN) reachOf(addr netip.Addr) host.Reach {
	if v.core == nil {
		return host.ReachUnknown
	}
	return v.core.ReachOf(addr)
}

func (v *VPN) hasRouteTo(nextHop netip.Addr) bool { return v.reachOf(nextHop) != host.Unrouted }

// ReceiveUpcall takes what the kernel reports of a packet.
func (v *VPN) ReceiveUpcall(now time.Time, u fib.Upcall) {
	v.now = now
	switch u.Kind {
	case fib.NoEntry:
		v.dr.Heard(now, u.Port.Interface, u.SG)
	case fib.WrongPort:
		v.fib.NoteWrongPort(u.SG, u.Port)
		v.trees.PacketArrived(now, u.Port, u.SG)
		v.pim.DataArrived(now, u.Port.Interface, u.SG)
	case fib.WholePacket:
		v.dr.ReceivePacket(now, u.SG, u.Packet)
	case fib.Probe: // the owner follows those, and calls SetProbeStatuses
	}
}

// LostImport records that the last run of the gateway imported a target into the VPN which this one does not.
func (v *VPN) LostImport(now time.Time) {
	v.now = now
	v.tunnels.MayHaveLeftIntranet(now)
}

package vpn

import (
	"slices"
	"strings"
	"time"

	"sagw/internal/fib"
	"sagw/internal/host"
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

// ReceiveUpcall takes what the kernel reports of a packet.
func (v *VPN) ReceiveUpcall(now time.Time, u fib.Upcall) {
	v.now = now
	switch u.Kind {
	case fib.NoEntry:
		v.dr.Heard(now, u.Port.Interface, u.SG)
	case fib.WrongPort:
		v.trees.PacketArrived(now, u.Port, u.SG)
		v.pim.DataArrived(now, u.Port.Interface, u.SG)
	case fib.WholePacket:
		v.dr.ReceivePacket(now, u.SG, u.Packet)
	}
}

// LostImport records that the last run of the gateway imported a target into the VPN which this one does not.
func (v *VPN) LostImport(now time.Time) {
	v.now = now
	v.tunnels.MayHaveLeftIntranet(now)
}

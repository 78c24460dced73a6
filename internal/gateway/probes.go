package gateway

import (
	"sync/atomic"

	"sagw/internal/forwarding"
	"sagw/internal/probe"
	"sagw/internal/tunnel"
	"sagw/internal/vpn"
)

// A probeAdapter sends a VPN's probes and follows those of the other PEs, without the VPN's lock.
type probeAdapter struct {
	vpn     *VPN
	head    probe.Head
	tails   probe.Tails
	hasNews atomic.Bool

	members  map[tunnel.Endpoint]bool       // as of the last wire
	statuses map[probe.Session]probe.Status // as of the last pull
}

func (a *probeAdapter) tailsChanged() {
	a.hasNews.Store(true)
	a.vpn.worker.Wake()
}

// wire follows a plan that the plane has been given. Without a plane nothing is sent or expected.
func (a *probeAdapter) wire(plan *vpn.Plan, plane forwarding.Plane) {
	if plane == nil {
		plan = &vpn.Plan{}
	}
	a.tails.Watch(plan.Probes.Expected, plan.Probes.Interval)
	// The tails notice a probe that does not leave, and Repair names the cause.
	a.head.Configure(plan.Probes.Own, func(packet []byte) { _ = plane.SendProbe(packet) })

	before, hasNewMember := a.members, false
	a.members = nil
	for _, member := range plan.Members.IPv4 {
		if a.members == nil {
			a.members = map[tunnel.Endpoint]bool{}
		}
		a.members[member] = true
		hasNewMember = hasNewMember || !before[member]
	}
	if hasNewMember {
		a.head.Greet()
	}
}

// pull gives the VPN what the probes have shown, if there is news.
func (a *probeAdapter) pull(state *vpn.VPN) {
	if !a.hasNews.Swap(false) {
		return
	}
	before := a.statuses
	a.statuses = a.tails.Statuses()
	state.SetProbeStatuses(a.statuses)
	for session, status := range a.statuses {
		switch wasDown := before[session] == probe.Down; {
		case status == probe.Down && !wasDown:
			a.vpn.log.Warn("no probes come through a tunnel", "from", session.Source)
		case status != probe.Down && wasDown:
			a.vpn.log.Info("probes come through a tunnel again", "from", session.Source)
		}
	}
}

package gateway

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"sagw/internal/fib"
	"sagw/internal/forwarding"
	"sagw/internal/tunnel"
	"sagw/internal/vpn"
	"sagw/internal/vpn/sadata"
)

// A kernelAdapter has the kernel forward a VPN's flows.
type kernelAdapter struct {
	vpn    *VPN
	plane  forwarding.Plane // changed only by the wiring, under the VPN's lock
	tunnel tunnel.Config    // that the plane was opened with

	works         bool
	restartIsOver bool        // so nothing that a plane adopts is worth keeping
	wasKept       atomic.Bool // the kernel had the tunnel of an earlier process
}

// wire brings the tunnel, the interfaces and the flood list in line with the plan.
func (a *kernelAdapter) wire(plan *vpn.Plan) error {
	if a.plane != nil && !a.fits(plan) {
		old := a.plane
		a.vpn.probes.wire(plan, nil)
		a.setPlane(nil)
		a.reportState()
		old.Close()
	}
	if plan.Tunnel == nil {
		a.vpn.probes.wire(plan, nil)
		return nil
	}
	err := a.openAndUpdate(plan)
	if err != nil {
		return fmt.Errorf("forwarding: %w", err)
	}
	return nil
}

func (a *kernelAdapter) needsRechecks() bool { return a.plane != nil }

func (a *kernelAdapter) fits(plan *vpn.Plan) bool {
	return plan.Tunnel != nil && *plan.Tunnel == a.tunnel && a.plane.Intact()
}

func (a *kernelAdapter) openAndUpdate(plan *vpn.Plan) (err error) {
	plane := a.plane
	isNew := plane == nil
	if isNew {
		plane, err = a.vpn.system.Kernel.OpenPlane(*plan.Tunnel, a.vpn.instance, plan.VRF, a.upcall)
		if err != nil {
			return err
		}
		a.tunnel = *plan.Tunnel
		a.wasKept.Store(plane.WasKept())
	}

	changed, err := plane.SetInterfaces(plan.Interfaces)
	err = errors.Join(err, plane.Repair())
	a.works = err == nil
	lostImport, importErr := plane.SetImports(plan.Imports)
	if lostImport && isNew {
		a.vpn.update(func(state *vpn.VPN, now time.Time) { state.LostImport(now) })
	}
	if isNew || changed {
		a.setPlane(plane) // which programs every flow again
	}
	err = errors.Join(err, importErr, plane.SetMembers(plan.Members)) // one member's trouble is not the VPN's
	a.vpn.probes.wire(plan, plane)

	if isNew && a.restartIsOver {
		a.removeStale()
	}
	a.reportState()
	return err
}

func (a *kernelAdapter) reportState() {
	var state fib.KernelState
	if a.plane != nil {
		state = fib.KernelState{Works: a.works, HasAdopted: a.plane.HasAdopted(), Shortcomings: a.plane.Shortcomings()}
	}
	a.vpn.update(func(v *vpn.VPN, _ time.Time) { v.SetKernelState(state) })
}

func (a *kernelAdapter) removeStale() {
	a.restartIsOver = true
	if a.plane == nil {
		return
	}
	err := a.plane.RemoveStale()
	if err != nil {
		a.vpn.log.Warn("cannot remove what the last run left in the kernel", "error", err)
	}
	a.reportState()
}

// leave lets go of the plane without a word to the VPN, which would withdraw its routes.
func (a *kernelAdapter) leave() {
	old := a.plane
	a.vpn.probes.head.Pause(a.tunnel.RestartTime)
	a.vpn.enter(func(*vpn.VPN, time.Time) { a.plane = nil })
	if old != nil {
		old.Leave()
	}
}

func (a *kernelAdapter) setPlane(plane forwarding.Plane) {
	a.vpn.update(func(state *vpn.VPN, _ time.Time) {
		a.plane = plane
		state.SetForwarding(plane)
	})
}

// program is called with the VPN's lock held, which keeps the changes in order.
func (a *kernelAdapter) program(state *vpn.VPN, now time.Time) {
	flows := state.TakeFlows()
	if a.plane == nil {
		return
	}
	for _, flow := range flows {
		state.AnswerFlow(now, flow, a.plane.SetFlow(flow.SG, flow.Entry))
	}
	state.DeliverFirstPackets(func(p sadata.Delivery) error { return a.plane.Send(p.Interfaces, p.Packet) })
}

func (a *kernelAdapter) upcall(u fib.Upcall) {
	if u.Kind == fib.Probe {
		a.vpn.probes.tails.Receive(u.Packet)
		return
	}
	a.vpn.update(a.vpn.forPacket("a data packet", func(state *vpn.VPN, now time.Time) { state.ReceiveUpcall(now, u) }))
}

// reportAdopted tells the VPN of the senders whose entries an earlier process left, since the kernel will not. The VPN
// must know by now where it is the DR.
func (a *kernelAdapter) reportAdopted() {
	if a.plane == nil {
		return
	}
	for _, u := range a.plane.AdoptedFromSite() {
		a.upcall(u)
	}
}

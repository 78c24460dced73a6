package gateway

import (
	"runtime/debug"
	"sync/atomic"
	"time"

	"sagw/internal/restart"
	"sagw/internal/vpn"
)

// A panic may leave a VPN's state half changed. So the state is replaced by a new one, which learns the host, the BGP table
// and the sessions as they are now. Its routes and flows stay meanwhile, as they do when the whole gateway restarts.

// A phase is how far a VPN is in its restart.
type phase = int32

const (
	running  phase = iota
	paused         // it has failed too often to start at once
	due            // its wiring is to start over
	rewiring       // its worker waits for that, as it does when the gateway starts
)

// A recovery is the state of one VPN's restarts.
type recovery struct {
	phase  atomic.Int32
	last   atomic.Pointer[failure] // nil if there has been none
	notify func()                  // wakes followProgress

	// Under the VPN's lock.
	backoff restart.Backoff
	resume  *time.Timer

	// For followProgress only.
	held *failure
	hold *restart.Hold // nil unless something from before that failure is kept
}

// A failure is one panic. It never changes.
type failure struct {
	count uint64 // of those since the gateway started
	epoch uint8  // of the routes from before it
}

func (r *recovery) isRunning() bool { return r.phase.Load() == running }

// knowsHost is false for a new state until the wiring starts over.
func (r *recovery) knowsHost() bool {
	phase := r.phase.Load()
	return phase == running || phase == rewiring
}

func (r *recovery) restarts() uint64 {
	last := r.last.Load()
	if last == nil {
		return 0
	}
	return last.count
}

// restartOnPanic must be deferred, without the VPN's lock.
func (v *VPN) restartOnPanic() {
	cause := recover()
	if cause == nil {
		return
	}
	stack := string(debug.Stack())
	var pause time.Duration
	v.enter(func(_ *vpn.VPN, now time.Time) {
		pause = v.recovery.backoff.Next(now)
		v.replaceState(now)
		v.resumeAfter(pause)
	})
	v.log.Error("internal error, so the VPN restarts", "error", cause, "pause", pause, "stack", stack)
	v.recovery.notify()
}

func (v *VPN) replaceState(now time.Time) {
	r := &v.recovery
	r.phase.Store(paused)
	v.state = vpn.New(now, v.config, observer{v})
	v.state.SetSharing(v.sharing)
	v.state.SetCore(v.core)
	v.state.SetProbeStatuses(v.probes.tails.Statuses())
	v.msdp.restate(v.state, now)
	r.last.Store(&failure{count: r.restarts() + 1, epoch: v.bgp.restate()})
}

func (v *VPN) resumeAfter(pause time.Duration) {
	r := &v.recovery
	r.cancelResume()
	r.resume = time.AfterFunc(pause, func() {
		r.phase.Store(due)
		v.wiring.worker.Wake()
	})
}

func (r *recovery) cancelResume() {
	if r.resume != nil {
		r.resume.Stop()
	}
}

// survivePanic, when deferred, makes a bug that one packet sets off cost that packet only. Otherwise a neighbour that kept
// sending it could keep the VPN restarting.
func (v *VPN) survivePanic(packet string) {
	cause := recover()
	if cause != nil {
		v.log.Error("internal error while handling "+packet, "error", cause, "stack", string(debug.Stack()))
	}
}

// forPacket returns a step that survives a panic.
func (v *VPN) forPacket(packet string, receive step) step {
	return func(state *vpn.VPN, now time.Time) {
		defer v.survivePanic(packet)
		receive(state, now)
	}
}

package gateway

import (
	"errors"
	"strings"
	"time"

	"sagw/internal/fair"
	"sagw/internal/host"
	"sagw/internal/nudge"
	"sagw/internal/vpn"
)

const (
	retryInterval = time.Second
	// recheckInterval is for tunnels with parts that no watch sees: tc filters, and devices in the provider's namespace.
	recheckInterval = 10 * time.Second
)

var errRestarting = errors.New("the VPN restarts")

// A wiring keeps a VPN's sockets and devices in line with its plan. Its turn is taken before the VPN's lock, never after.
type wiring struct {
	vpn    *VPN
	watch  HostWatch
	worker nudge.Worker

	turn     fair.Turn
	home     home
	snapshot *host.Snapshot // the last that the VPN was told of
	retry    *time.Timer    // nil unless the last attempt failed, or the tunnel needs rechecks
}

// A home tells a namespace and VRF from later ones of the same name, in which the old sockets would be dead.
type home struct {
	namespace uint64
	vrf       int
}

func (w *wiring) open() {
	w.watch = w.vpn.system.Host.Watch(w.vpn.instance, w.worker.Wake)
	w.reconcile()
}

// reconcile opens what is missing and closes what is no longer wanted. What is right already stays untouched.
func (w *wiring) reconcile() {
	defer w.vpn.restartOnPanic()
	w.turn.Take()
	defer w.turn.Release()
	w.cancelRetry()

	phase := &w.vpn.recovery.phase
	if phase.CompareAndSwap(due, rewiring) {
		w.startOver()
	}
	if phase.Load() == paused {
		return
	}

	err := w.followPlan()
	if errors.Is(err, errRestarting) {
		return
	}
	if err != nil {
		w.retry = time.AfterFunc(retryInterval, w.worker.Wake)
	} else if w.vpn.kernel.needsRechecks() {
		w.retry = time.AfterFunc(recheckInterval, w.worker.Wake)
	}
	w.reportProblem(err)
	if phase.CompareAndSwap(rewiring, running) {
		w.vpn.worker.Wake()
	}
}

// startOver has a new state told of the host, and adopt the flows of the old one.
func (w *wiring) startOver() {
	w.snapshot = nil
	w.vpn.kernel.leave()
	w.vpn.kernel.restartIsOver = false
}

func (w *wiring) followPlan() error {
	view, err := w.watch.Snapshot().View(w.vpn.instance.VRF)
	hasMoved := err != nil || w.home != home{view.Namespace, view.VRF.Index}
	if hasMoved {
		w.unwire()
	}

	hostHasChanged := view.Snapshot != w.snapshot // else a recheck of the tunnel would look at every sender again
	w.snapshot = view.Snapshot

	var plan vpn.Plan
	var isReady bool
	w.vpn.update(func(state *vpn.VPN, now time.Time) {
		if hostHasChanged {
			state.SetHost(view)
		}
		state.Settle(now)
		plan = state.Plan()
		isReady = w.vpn.recovery.knowsHost()
	})
	if !isReady {
		return errRestarting // an empty plan would tear the tunnel down
	}
	if err != nil {
		return err
	}

	w.home = home{view.Namespace, view.VRF.Index}
	return w.wire(&plan)
}

func (w *wiring) wire(plan *vpn.Plan) error {
	v := w.vpn
	kernelErr := v.kernel.wire(plan) // before PIM, whose first Hello says whether we can forward
	pimErr := errors.Join(v.pim.wire(plan.PIM), v.autoRP.wire(plan.AutoRP))
	igmpErr := v.igmp.wire(plan.IGMP)
	v.kernel.reportAdopted()
	return errors.Join(v.msdp.wire(&plan.MSDP), plan.Problem, pimErr, igmpErr, kernelErr)
}

func (w *wiring) unwire() {
	_ = w.wire(&vpn.Plan{}) // closing cannot fail
}

func (w *wiring) reportProblem(err error) {
	var isNews bool
	w.vpn.update(func(state *vpn.VPN, now time.Time) { isNews = state.SetProblem(now, err) })
	switch {
	case !isNews:
	case err != nil:
		w.vpn.log.Warn("VPN is not fully in place, and will be retried", "error", strings.ReplaceAll(err.Error(), "\n", "; "))
	default:
		w.vpn.log.Info("VPN is in place")
	}
}

func (w *wiring) cancelRetry() {
	if w.retry != nil {
		w.retry.Stop()
		w.retry = nil
	}
}

// removeStale is called once the tables are whole again after a start.
func (w *wiring) removeStale() {
	defer w.vpn.restartOnPanic()
	w.turn.Take()
	defer w.turn.Release()
	w.vpn.kernel.removeStale()
}

// close leaves the kernel forwarding unless it is to clean up.
func (w *wiring) close(cleanUp bool) {
	w.turn.Take()
	defer w.turn.Release()
	w.cancelRetry()
	if !cleanUp {
		w.vpn.kernel.leave()
	}
	w.unwire()
	w.watch.Close()
}

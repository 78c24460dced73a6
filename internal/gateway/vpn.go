package gateway

import (
	"log/slog"
	"net/netip"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/fair"
	"sagw/internal/host/sockets"
	"sagw/internal/nudge"
	"sagw/internal/probe"
	"sagw/internal/settings"
	"sagw/internal/vpn"
	"sagw/internal/vpn/inspect"
	"sagw/internal/vpn/rp"
)

// A VPN runs one VPN's state machine behind one lock. Whoever has news takes the lock and applies it at once, in
// bounded batches. The VPN's worker only pulls routes from BGP and serves the timers.
type VPN struct {
	name     string
	instance sockets.Instance
	system   System
	log      *slog.Logger
	watcher  Watcher
	core     *coreRoutes

	worker   nudge.Worker
	wiring   wiring
	recovery recovery

	bgp    bgpAdapter
	msdp   msdpAdapter
	pim    pimAdapter
	igmp   igmpAdapter
	autoRP autoRPAdapter
	kernel kernelAdapter
	probes probeAdapter

	// Only enter touches mu and state. The lock also guards the fields below them, and the adapters' fields that say so.
	mu      fair.Mutex
	state   *vpn.VPN
	config  *settings.VPN
	sharing *rp.Sharing
	timer   *time.Timer
	timerAt time.Time // zero if it has not been set
}

// A step is work on a VPN's state, at the time when the lock was taken.
type step func(state *vpn.VPN, now time.Time)

// noNews is for an update that only passes on what earlier news has caused.
func noNews(*vpn.VPN, time.Time) {}

func (g *Gateway) newVPN(c *settings.VPN) *VPN {
	v := &VPN{
		name:     c.Name,
		instance: c.Instance,
		config:   c,
		system:   g.options.System,
		log:      g.options.Log.With("vpn", c.Name),
		watcher:  g.options.Watcher,
		core:     g.core,
	}
	v.state = vpn.New(time.Now(), c, observer{v})
	v.state.SetCore(v.core)
	v.timer = time.AfterFunc(time.Hour, v.worker.Wake)
	v.timer.Stop()

	v.wiring = wiring{vpn: v, turn: fair.NewTurn()}
	v.bgp = bgpAdapter{
		vpn: v, client: g.speaker.Attach(c.Name, v.worker.Wake),
		sharedLeaves: &g.leaves, leaves: map[wire.NLRI]bool{},
	}
	v.bgp.cutOff.Store(true) // as a new state assumes
	v.recovery.notify = func() { nudge.Send(g.vpnsChanged) }
	v.msdp = msdpAdapter{vpn: v, listeners: map[netip.AddrPort]*msdpListener{}}
	v.pim = pimAdapter{vpn: v, sending: fair.NewTurn()}
	v.igmp = igmpAdapter{vpn: v}
	v.autoRP = autoRPAdapter{vpn: v}
	v.kernel = kernelAdapter{vpn: v, restartIsOver: !g.holdsEndOfRIB.Load()}
	v.probes = probeAdapter{vpn: v, tails: probe.Tails{Changed: v.probes.tailsChanged}}
	return v
}

// enter is the one way to the VPN's state.
func (v *VPN) enter(do step) {
	v.mu.Lock()
	defer v.mu.Unlock()
	do(v.state, time.Now())
}

// update enters with news, and passes on what follows from it. If that panics, the VPN restarts.
func (v *VPN) update(news step) {
	defer v.restartOnPanic()
	v.enter(func(state *vpn.VPN, now time.Time) {
		news(state, now)
		v.dispatch(state, now)
	})
	v.bgp.client.Flush() // without the lock, so that the BGP table can fill on one core while this one does on another
}

// dispatch hands what the VPN has to send to the adapters, and arranges the next turn of work.
func (v *VPN) dispatch(state *vpn.VPN, now time.Time) {
	state.Settle(now)
	moreRoutes := v.bgp.export(state, now)
	v.kernel.program(state, now)
	v.msdp.wakePeers(state)
	v.igmp.wakeSenders(state)

	requests := state.TakeRequests()
	if requests.Routes {
		v.bgp.client.Resync()
	}
	if requests.Plan {
		v.wiring.worker.Wake()
	}

	deadline, hasDeadline := state.Deadline()
	isDue := hasDeadline && !deadline.After(now)
	if isDue || moreRoutes || state.HasPIM() {
		v.worker.Wake()
	} else if hasDeadline {
		v.wakeBy(deadline, now)
	}
}

// wakeBy leaves a timer alone that fires early enough, since waking in vain costs less than moving it for each message.
func (v *VPN) wakeBy(deadline, now time.Time) {
	isRunning := v.timerAt.After(now)
	if !isRunning || deadline.Before(v.timerAt) {
		v.timerAt = deadline
		v.timer.Reset(deadline.Sub(now))
	}
}

func (v *VPN) start() {
	v.wiring.open()
	v.worker.Start(v.work)
	v.wiring.worker.Start(v.wiring.reconcile)
}

func (v *VPN) work() {
	defer v.restartOnPanic()
	if !v.recovery.isRunning() {
		return
	}
	v.pim.updateAndSend(func(state *vpn.VPN, now time.Time) {
		v.probes.pull(state)
		v.bgp.pull(state, now)
		state.Advance(now)
	})
}

func (v *VPN) stop(sayGoodbye bool) {
	v.worker.Stop()
	v.wiring.worker.Stop()
	v.pim.updateAndSend(func(state *vpn.VPN, now time.Time) { state.LeavePIM(now, sayGoodbye) })
	v.wiring.close(sayGoodbye)
	v.enter(func(*vpn.VPN, time.Time) {
		v.timer.Stop()
		v.recovery.cancelResume()
	})
}

// Name returns the VPN's name.
func (v *VPN) Name() string { return v.name }

// A View is a VPN as the operator sees it. It is valid only during Inspect, and must only be read. A reload changes the
// config before the devices and sessions follow, so a View hides those that its config no longer has.
type View struct {
	*inspect.View
	Restarts       uint64        // after a panic
	Forwarded      PlaneCounters // nil unless the kernel forwards for the VPN
	links          map[netip.Addr]*msdpLink
	listenFailures map[netip.AddrPort]error
}

// MSDPListenFailure says why the VPN cannot listen at a local address, if that is so.
func (v View) MSDPListenFailure(local netip.AddrPort) error { return v.listenFailures[local] }

// Inspect calls look with the VPN's lock held, so look must not wait, and should do one batch of work at most.
func (v *VPN) Inspect(look func(View)) {
	v.enter(func(state *vpn.VPN, _ time.Time) {
		view := View{View: state.View(), Restarts: v.recovery.restarts(), links: v.msdp.links, listenFailures: v.msdp.listenFailures}
		if v.config.Forwarding != nil {
			view.Forwarded = v.kernel.plane
		}
		look(view)
	})
}

// ClearCache forgets what MSDP and Registers taught. Routes stay, since BGP would not send them again.
func (v *VPN) ClearCache() {
	for cursor, more := uint32(0), true; more; more = cursor != 0 {
		v.update(func(state *vpn.VPN, now time.Time) { cursor = state.Forget(now, cursor) })
	}
}

// ClearCounters sets the counters to zero and forgets the rejections.
func (v *VPN) ClearCounters() {
	v.enter(func(state *vpn.VPN, _ time.Time) {
		state.ClearCounters()
		for _, link := range v.msdp.links {
			link.peer.ClearCounters()
		}
	})
}

// ResetMSDPPeer ends the session with a peer, if there is one.
func (v *VPN) ResetMSDPPeer(peer netip.Addr) {
	link := v.msdp.currentLinks()[peer]
	if link != nil {
		link.peer.Reset()
	}
}

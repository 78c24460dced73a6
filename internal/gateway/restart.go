package gateway

import (
	"context"
	"slices"
	"time"

	"sagw/internal/bgp"
	"sagw/internal/vpn"
)

const (
	// restartPoll is how often a gateway that waits for its peers looks whether it still has to.
	restartPoll = 250 * time.Millisecond
	// staleGrace lets the other PEs answer what End-of-RIB changes for them, before the kernel's old state goes.
	staleGrace = 3 * time.Second
	// longestPatience bounds the wait for the other BGP peers once one has sent its routes.
	longestPatience = 20 * time.Second
)

// followProgress tells the VPNs how far BGP has got, and ends the restart once the tables are whole again.
func (g *Gateway) followProgress(ctx context.Context) {
	restart := restart{gateway: g}
	var view bgpView
	for {
		anyHasTold, complete := g.speaker.Progress()
		peers := g.config.Load().BGP.Peers
		wasSynced := view.synced
		view.update(anyHasTold, complete, peers)
		awaitsRoutes := g.tellVPNs(wasSynced, view.synced, len(peers) > 0)
		if g.holdsEndOfRIB.Load() {
			restart.finishIfDue(anyHasTold, complete)
		}
		awaitsRemoval := restart.removeStaleIfDue()

		var poll <-chan time.Time
		if g.holdsEndOfRIB.Load() || anyHasTold && !view.synced || awaitsRoutes || awaitsRemoval {
			poll = time.After(restartPoll)
		}

		select {
		case <-ctx.Done():
			return
		case <-g.speaker.ProgressChanged():
		case <-g.reloaded:
		case <-poll:
		}
	}
}

// tellVPNs reports whether a new VPN is still waiting for its routes.
func (g *Gateway) tellVPNs(wasSynced, isSynced, hasPeers bool) (awaitsRoutes bool) {
	for _, v := range g.VPNs() {
		isNew := v.bgp.isNew(wasSynced)
		awaitsRoutes = awaitsRoutes || isNew
		v.bgp.setSynced(isSynced && !isNew || !hasPeers)
		v.bgp.setCutOff(hasPeers && !isSynced)
	}
	return awaitsRoutes
}

// A bgpView says when the VPNs may trust that they have every route. In a full mesh the first peer to come up has only
// its own, and an echo of another's would be announced as a source. So the others get the time to connect too.
type bgpView struct {
	firstToldAt time.Time // zero while no peer has sent its routes
	synced      bool
}

func (v *bgpView) update(anyHasTold, complete bool, peers []bgp.PeerConfig) {
	if !anyHasTold {
		*v = bgpView{}
		return
	}
	if v.firstToldAt.IsZero() {
		v.firstToldAt = time.Now()
	}
	var patience time.Duration
	for _, p := range peers {
		if isRunning(p) {
			patience = max(patience, 2*p.ConnectRetry) // for an attempt that fails, and the pause after it
		}
	}
	v.synced = v.synced || complete || time.Since(v.firstToldAt) >= min(patience, longestPatience)
}

func isRunning(p bgp.PeerConfig) bool { return !p.Shutdown }

// A restart holds back End-of-RIB until the VPNs have refilled from their peers, and then drained into the BGP table.
type restart struct {
	gateway    *Gateway
	refilledAt time.Time // zero until then
	undrained  []*VPN
	staleUntil time.Time // zero unless End-of-RIB has been sent, and the kernel's old state is still there
}

func (r *restart) finishIfDue(anyHasTold, bgpIsComplete bool) {
	g := r.gateway
	c, age := &g.config.Load().BGP, time.Since(g.started)
	if r.refilledAt.IsZero() {
		stopsWaiting := age >= c.EndOfRIBDelay
		if !stopsWaiting && (!bgpIsComplete || !g.refilled()) {
			return
		}
		r.refilledAt = time.Now()
		r.undrained = slices.Clone(g.VPNs())
	}

	r.undrained = slices.DeleteFunc(r.undrained, func(v *VPN) bool { return g.VPN(v.name) != v || v.bgp.drained(r.refilledAt) })
	peersHaveGivenUp := age >= c.RestartTime+c.StaleTime // so no route of the previous run is left to protect
	// What is left to drain are MCAST-VPN routes, and the VPNs would wait in vain for a peer that speaks that.
	noPeerHasMVPN := bgpIsComplete && !anyHasTold && slices.ContainsFunc(c.Peers, isRunning)
	if len(r.undrained) == 0 || peersHaveGivenUp || noPeerHasMVPN {
		g.holdsEndOfRIB.Store(false)
		g.speaker.FinishRestart()
		r.staleUntil = time.Now().Add(staleGrace)
		g.options.Log.Info("the tables have had time to fill, so End-of-RIB is sent")
	}
}

func (r *restart) removeStaleIfDue() (isPending bool) {
	if r.staleUntil.IsZero() || time.Now().Before(r.staleUntil) {
		return !r.staleUntil.IsZero()
	}
	r.staleUntil = time.Time{}
	r.gateway.removeStale()
	return false
}

// removeStale takes out of the kernel what the previous run left there and this one does not want.
func (g *Gateway) removeStale() {
	for _, v := range g.VPNs() {
		v.wiring.removeStale()
	}
	err := g.options.System.Kernel.RemoveUnclaimed()
	if err != nil {
		g.options.Log.Warn("cannot remove what the last run left in the kernel", "error", err)
	}
}

func (g *Gateway) refilled() bool {
	for _, v := range g.VPNs() {
		var refilled bool
		v.enter(func(state *vpn.VPN, now time.Time) { refilled = state.Refilled(now) })
		if !refilled {
			return false
		}
	}
	return true
}

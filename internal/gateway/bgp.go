package gateway

import (
	"sync/atomic"
	"time"

	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/wire"
	"sagw/internal/vpn"
	"sagw/mvpnsa"
)

// newVPNWait is how long the peers get to send the routes of a VPN that a reload has added. No End-of-RIB follows those.
const newVPNWait = 2 * time.Second

// A bgpAdapter carries routes between a VPN and the speaker.
type bgpAdapter struct {
	vpn    *VPN
	client *rib.Client

	sharedLeaves *sharedLeaves
	leaves       map[wire.NLRI]struct{} // that the VPN answers with; under its lock

	synced, cutOff bool      // what the VPN was last told; used by followProgress only
	routesDueAt    time.Time // likewise
	// becomesSynced waits until the VPN has pulled the routes, or it would take their echoes for sources.
	becomesSynced atomic.Bool
}

// pull gives the VPN one batch of the routes that have changed.
func (a *bgpAdapter) pull(state *vpn.VPN, now time.Time) {
	becomesSynced := a.becomesSynced.Load() // before the routes, so that none that came earlier is left
	more := a.client.Pull(state.ExpectRoute, func(n *wire.NLRI, paths []*wire.Attrs) { state.ImportRoute(now, n, paths) })
	if more {
		a.vpn.worker.Wake()
		return
	}
	if becomesSynced && a.becomesSynced.Swap(false) {
		state.SetBGPSynced(now, true)
	}
}

// export queues one batch of the VPN's own routes. They reach the table at the client's next Flush.
func (a *bgpAdapter) export(state *vpn.VPN, now time.Time) (more bool) {
	return state.NextRoutes(now, a.set, a.client.Retract)
}

func (a *bgpAdapter) set(n *wire.NLRI, attrs *wire.Attrs) {
	if n.Type != mvpnsa.Leaf {
		a.client.Set(n, attrs)
		return
	}
	a.sharedLeaves.set(a, n, attrs)
	if attrs == nil {
		delete(a.leaves, *n)
	} else {
		a.leaves[*n] = struct{}{}
	}
}

// isNew reports whether the VPN came when BGP had told all, and so lately that its own routes may be on their way.
func (a *bgpAdapter) isNew(bgpWasSynced bool) bool {
	if a.routesDueAt.IsZero() {
		a.routesDueAt = time.Now()
		if bgpWasSynced {
			a.routesDueAt = a.routesDueAt.Add(newVPNWait)
		}
	}
	return time.Now().Before(a.routesDueAt)
}

func (a *bgpAdapter) setSynced(synced bool) {
	if synced == a.synced {
		return
	}
	a.synced = synced
	a.becomesSynced.Store(synced)
	if synced {
		a.vpn.worker.Wake()
		return
	}
	a.vpn.update(func(state *vpn.VPN, now time.Time) { state.SetBGPSynced(now, false) })
}

func (a *bgpAdapter) setCutOff(cutOff bool) {
	if cutOff == a.cutOff {
		return
	}
	a.cutOff = cutOff
	a.vpn.update(func(state *vpn.VPN, _ time.Time) { state.SetCutOff(cutOff) })
}

// drained reports whether the BGP table has every route that follows from what the VPN had learned by a time.
func (a *bgpAdapter) drained(learnedBy time.Time) (drained bool) {
	// Not enter: update also flushes the routes that the VPN has given out already.
	a.vpn.update(func(state *vpn.VPN, _ time.Time) { drained = !a.client.Pending() && state.Drained(learnedBy) })
	return drained
}

// close withdraws the routes of a VPN that has stopped.
func (a *bgpAdapter) close() {
	a.vpn.enter(func(*vpn.VPN, time.Time) {
		for n := range a.leaves {
			a.set(&n, nil)
		}
		a.client.Close()
	})
}

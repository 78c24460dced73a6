package gateway

import (
	"sync/atomic"
	"time"

	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/wire"
	"sagw/internal/restart"
	"sagw/internal/vpn"
	"sagw/mvpnsa"
)

// A bgpAdapter carries routes between a VPN and the speaker.
type bgpAdapter struct {
	vpn    *VPN
	client *rib.Client

	sharedLeaves *sharedLeaves
	arrival      restart.Arrival // for followProgress only

	synced, cutOff atomic.Bool // set by followProgress

	// Under the VPN's lock.
	leaves map[wire.NLRI]bool // that the VPN answers with; true if only its state before a restart did
	// knowsItIsSynced waits until the VPN has pulled the routes, or it would take their echoes for sources.
	knowsItIsSynced bool
	// knowsItHasPeers waits likewise, or the VPN would not know whose probes to await before it joins.
	knowsItHasPeers bool
	hasStaleRoutes  bool
}

// pull gives the VPN one batch of the routes that have changed.
func (a *bgpAdapter) pull(state *vpn.VPN, now time.Time) {
	isSynced, isCutOff := a.synced.Load(), a.cutOff.Load() // before the routes, so that none that came earlier is left
	more := a.client.Pull(state.ExpectRoute, func(n *wire.NLRI, paths []*wire.Attrs) { state.ImportRoute(now, n, paths) })
	if more {
		a.vpn.worker.Wake()
		return
	}
	if !isCutOff && !a.knowsItHasPeers {
		a.knowsItHasPeers = true
		state.SetCutOff(false)
	}
	if isSynced && !a.knowsItIsSynced {
		a.knowsItIsSynced = true
		state.SetBGPSynced(now, true)
	}
}

// export queues one batch of the VPN's own routes. They reach the table at the client's next Flush.
func (a *bgpAdapter) export(state *vpn.VPN, now time.Time) (more bool) {
	return state.NextRoutes(now, a.set, a.retract)
}

func (a *bgpAdapter) retract(n *wire.NLRI, attrs *wire.Attrs) {
	a.client.Retract(n, attrs)
	if a.hasStaleRoutes {
		a.client.Set(n, nil)
	}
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
		a.leaves[*n] = false
	}
}

func (a *bgpAdapter) setSynced(synced bool) {
	switch {
	case a.synced.Swap(synced) == synced:
	case synced:
		a.vpn.worker.Wake()
	default:
		a.vpn.update(func(state *vpn.VPN, now time.Time) {
			a.knowsItIsSynced = false
			state.SetBGPSynced(now, false)
		})
	}
}

func (a *bgpAdapter) setCutOff(cutOff bool) {
	switch {
	case a.cutOff.Swap(cutOff) == cutOff:
	case !cutOff:
		a.vpn.worker.Wake()
	default:
		a.vpn.update(func(state *vpn.VPN, _ time.Time) {
			a.knowsItHasPeers = false
			state.SetCutOff(true)
		})
	}
}

// restate has a new state given every route, and keeps those of the old one until purge.
func (a *bgpAdapter) restate() (epoch uint8) {
	a.knowsItIsSynced, a.knowsItHasPeers, a.hasStaleRoutes = false, false, true
	for n := range a.leaves {
		a.leaves[n] = true
	}
	a.client.Resync()
	return a.client.MarkStale()
}

// purge withdraws the routes from before a failure that the VPN has not announced again, unless it has failed since.
func (a *bgpAdapter) purge(of *failure) {
	a.vpn.update(func(*vpn.VPN, time.Time) {
		if a.vpn.recovery.last.Load() != of {
			return
		}
		a.hasStaleRoutes = false
		for n, isStale := range a.leaves {
			if isStale {
				a.set(&n, nil)
			}
		}
	})
	a.client.Purge(of.epoch)
}

// drained reports whether the BGP table has every route that follows from what the VPN had learned by a time.
func (a *bgpAdapter) drained(learnedBy time.Time) (drained bool) {
	// Not enter: update also flushes the routes that the VPN has given out already.
	a.vpn.update(func(state *vpn.VPN, _ time.Time) {
		drained = a.vpn.recovery.isRunning() && !a.client.Pending() && state.Drained(learnedBy)
	})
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

package gateway

import (
	"context"
	"time"

	"sagw/internal/restart"
	"sagw/internal/vpn"
)

// progressPoll is how often a gateway that waits for something looks whether it still has to.
const progressPoll = 250 * time.Millisecond

// A progress runs the state machines of package restart, for the gateway and for each VPN that has restarted alone.
type progress struct {
	gateway *Gateway
	bgp     restart.BGP
	limits  restart.Limits
	sync    restart.Sync
	hold    *restart.Hold // nil once the gateway's own restart is over
}

func (g *Gateway) followProgress(ctx context.Context) {
	p := progress{gateway: g, hold: restart.NewHold(g.started)}
	for {
		var poll <-chan time.Time
		if p.advance(time.Now()) {
			poll = time.After(progressPoll)
		}
		select {
		case <-ctx.Done():
			return
		case <-g.speaker.ProgressChanged():
		case <-g.vpnsChanged:
		case <-poll:
		}
	}
}

// advance reports whether anything waits for time to pass.
func (p *progress) advance(now time.Time) (waits bool) {
	p.readBGP()
	p.sync.Update(now, p.bgp)
	for _, v := range p.gateway.VPNs() {
		hasAll, isNew := p.sync.HasRoutes(now, &v.bgp.arrival)
		v.bgp.setSynced(hasAll)
		v.bgp.setCutOff(p.sync.IsCutOff())
		isRecovering := p.advanceRecovery(now, v)
		waits = waits || isNew || isRecovering
	}
	if p.hold != nil {
		p.advanceHold(now)
	}
	return waits || p.hold != nil || p.sync.AwaitsPeers()
}

func (p *progress) readBGP() {
	c := &p.gateway.config.Load().BGP
	p.limits = restart.Limits{Refill: c.EndOfRIBDelay, Stale: c.RestartTime + c.StaleTime}
	p.bgp = restart.BGP{HasPeers: len(c.Peers) > 0}
	p.bgp.AnyHasTold, p.bgp.IsComplete = p.gateway.speaker.Progress()
	for _, peer := range c.Peers {
		if !peer.Shutdown {
			p.bgp.HasRunningPeers = true
			p.bgp.LongestConnectRetry = max(p.bgp.LongestConnectRetry, peer.ConnectRetry)
		}
	}
}

func (p *progress) advanceHold(now time.Time) {
	g := p.gateway
	var vpns []restart.VPN
	for _, v := range g.VPNs() {
		vpns = append(vpns, refilling{g, v})
	}
	switch p.hold.Advance(now, p.limits, p.bgp, vpns) {
	case restart.Wait:
	case restart.EndRoutes:
		g.holdsEndOfRIB.Store(false)
		g.speaker.FinishRestart()
		g.options.Log.Info("the tables have had time to fill, so End-of-RIB is sent")
	case restart.CleanKernel:
		p.hold = nil
		g.removeStale()
	}
}

// removeStale takes out of the kernel what the previous run left there and this one does not want.
func (g *Gateway) removeStale() {
	for _, v := range g.VPNs() {
		if v.recovery.hold == nil {
			v.wiring.removeStale()
		}
	}
	err := g.options.System.Kernel.RemoveUnclaimed()
	if err != nil {
		g.options.Log.Warn("cannot remove what the last run left in the kernel", "error", err)
	}
}

// advanceRecovery reports whether a VPN still keeps something from before its own restart.
func (p *progress) advanceRecovery(now time.Time, v *VPN) bool {
	r := &v.recovery
	last := r.last.Load()
	switch {
	case last == r.held:
	case r.hold == nil:
		r.hold = restart.NewHold(now)
	default:
		r.hold.Again(now)
	}
	r.held = last
	if r.hold == nil {
		return false
	}

	switch r.hold.Advance(now, p.limits.ForOneVPN(), p.bgp, []restart.VPN{refilling{p.gateway, v}}) {
	case restart.Wait:
	case restart.EndRoutes:
		v.bgp.purge(last)
	case restart.CleanKernel:
		r.hold = nil
		v.wiring.removeStale()
	}
	return r.hold != nil
}

// refilling is a VPN as a restart.Hold sees it.
type refilling struct {
	gateway *Gateway
	vpn     *VPN
}

func (r refilling) Refilled() (refilled bool) {
	r.vpn.update(func(state *vpn.VPN, now time.Time) { refilled = r.vpn.recovery.isRunning() && state.Refilled(now) })
	return refilled
}

func (r refilling) Drained(learnedBy time.Time) bool {
	isRemoved := r.gateway.VPN(r.vpn.name) != r.vpn
	return isRemoved || r.vpn.bgp.drained(learnedBy)
}

// Package gateway starts, reloads and stops the protocols. It joins each VPN's state machine to MSDP, PIM, IGMP, Auto-RP,
// BGP and the kernel by one adapter each. The only protocol rules here concern connections and sockets: which MSDP
// connection to admit, how fast PIM packets leave, and which VPN announces a Leaf route that several share.
package gateway

import (
	"context"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"sagw/internal/bfd"
	"sagw/internal/bgp"
	"sagw/internal/settings"
	"sagw/internal/vpn"
)

// Options are what a gateway needs besides its config.
type Options struct {
	System   System
	Log      *slog.Logger
	LogLevel *slog.LevelVar
	Watcher  Watcher
	// Load reads the config again, for Reload and DryRun.
	Load func() (*settings.Gateway, error)
}

// A Gateway is a running sagw.
type Gateway struct {
	options Options
	started time.Time
	speaker *bgp.Speaker
	bfd     *bfd.Monitor
	leaves  sharedLeaves
	ingress *ingressGuard
	core    *coreRoutes

	bgpListeners []Listener
	tasks        sync.WaitGroup
	stopTasks    context.CancelFunc

	changing    sync.Mutex // held by Start, Reload, DryRun and Stop
	config      atomic.Pointer[settings.Gateway]
	vpns        atomic.Pointer[vpnSet]
	vpnsChanged chan struct{} // by a reload, or the restart of one

	ready, holdsEndOfRIB, reloadFailed atomic.Bool
	reloadsApplied, reloadsRefused     atomic.Uint64
}

// A vpnSet never changes; a reload makes a new one.
type vpnSet struct {
	list   []*VPN // in the order of the config
	byName map[string]*VPN
}

// New returns a gateway that does nothing until Start. It must be stopped even if that is never called.
func New(c *settings.Gateway, options Options) *Gateway {
	g := &Gateway{options: options, started: time.Now(), vpnsChanged: make(chan struct{}, 1), stopTasks: func() {}}
	g.config.Store(c)
	g.vpns.Store(&vpnSet{})
	g.holdsEndOfRIB.Store(true)
	g.speaker = g.newSpeaker(&c.BGP)
	g.bfd = bfd.NewMonitor(options.System.BFD, g.speaker, options.Log)
	g.ingress = &ingressGuard{acl: options.System.ACL, host: options.System.Host, log: options.Log}
	g.core = &coreRoutes{lookUp: options.System.Core, changed: g.coreChanged}
	return g
}

func (g *Gateway) coreChanged() {
	for _, v := range g.VPNs() {
		v.update(func(state *vpn.VPN, _ time.Time) { state.SetCore(g.core) })
	}
}

// Start starts the protocols, after Listen. A VPN whose namespace, VRF or addresses are missing waits for them.
func (g *Gateway) Start() {
	g.changing.Lock()
	defer g.changing.Unlock()

	g.apply(planReload(&settings.Gateway{}, g.config.Load()))
	for _, l := range g.bgpListeners {
		g.tasks.Go(func() { g.serveBGP(l) })
	}

	ctx, stop := context.WithCancel(context.Background())
	g.stopTasks = stop
	g.tasks.Go(func() { g.followProgress(ctx) })
	g.ready.Store(true)
}

// Stop ends the gateway. With restart set, peers are not told, so that they keep its routes and joins for a successor.
func (g *Gateway) Stop(restart bool) {
	g.changing.Lock()
	defer g.changing.Unlock()

	wasRunning := g.ready.Swap(false)
	if wasRunning {
		g.stopTasks()
		g.core.close()
		g.speaker.Stop(restart)
		g.stopBFD(restart)
		stopAll(g.vpns.Load().list, !restart)
	}
	if wasRunning && !restart {
		g.guardTunnels(nil)
	}
	g.options.System.Kernel.Leave()
	for _, l := range g.bgpListeners {
		l.Close()
	}
	g.tasks.Wait()
	g.ingress.close()
}

func stopAll(vpns []*VPN, sayGoodbye bool) {
	var stopping sync.WaitGroup
	for _, v := range vpns {
		stopping.Go(func() { v.stop(sayGoodbye) })
	}
	stopping.Wait()
}

// Status is the state of a gateway as a whole.
type Status struct {
	RouterID netip.Addr
	ASN      uint32
	Started  time.Time

	Ready, HoldsEndOfRIB, ReloadFailed bool
	ReloadsApplied, ReloadsRefused     uint64
}

// Status returns the gateway's state. It takes no lock.
func (g *Gateway) Status() Status {
	c := g.config.Load()
	return Status{
		RouterID:       c.BGP.RouterID,
		ASN:            c.BGP.ASN,
		Started:        g.started,
		Ready:          g.ready.Load(),
		HoldsEndOfRIB:  g.holdsEndOfRIB.Load(),
		ReloadFailed:   g.reloadFailed.Load(),
		ReloadsApplied: g.reloadsApplied.Load(),
		ReloadsRefused: g.reloadsRefused.Load(),
	}
}

// Config returns the config in effect. The caller must not change it.
func (g *Gateway) Config() *settings.Gateway { return g.config.Load() }

// Speaker returns the BGP speaker, for the operator to look at and to reset.
func (g *Gateway) Speaker() *bgp.Speaker { return g.speaker }

// VPNs returns the VPNs in the order of the config. The caller must not change the list.
func (g *Gateway) VPNs() []*VPN { return g.vpns.Load().list }

// VPN returns the VPN of that name, or nil.
func (g *Gateway) VPN(name string) *VPN { return g.vpns.Load().byName[name] }

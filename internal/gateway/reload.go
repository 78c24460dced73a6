package gateway

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"sagw/internal/bgp/rib"
	"sagw/internal/config"
	"sagw/internal/nudge"
	"sagw/internal/settings"
	"sagw/internal/vpn"
)

var errStopping = errors.New("the gateway is stopping")

// Reload reads the config again and applies the difference, or nothing at all. It says what changed.
func (g *Gateway) Reload() (Changes, []config.Problem, error) {
	g.changing.Lock()
	defer g.changing.Unlock()
	if !g.ready.Load() {
		return Changes{}, nil, errStopping
	}

	plan, err := g.loadPlan()
	g.reloadFailed.Store(err != nil)
	if err != nil {
		g.reloadsRefused.Add(1)
		g.options.Log.Error("reload refused; the old config runs on", "error", err)
		g.options.Watcher.Reloaded(0, err)
		return Changes{}, nil, fmt.Errorf("%w\nnothing was changed; the old config runs on", err)
	}

	g.apply(plan)
	changes := plan.describe()
	g.reloadsApplied.Add(1)
	g.options.Log.Info("reloaded", "changes", len(changes.Summary), "keys", changes.someKeys())
	g.options.Watcher.Reloaded(len(changes.Summary), nil)
	return changes, plan.next.Warnings, nil
}

// DryRun says what Reload would do now. It leaves no trace, not even in the counters or the log.
func (g *Gateway) DryRun() (Changes, []config.Problem, error) {
	g.changing.Lock() // also so that only one config at a time takes memory to read
	defer g.changing.Unlock()
	if !g.ready.Load() {
		return Changes{}, nil, errStopping
	}

	plan, err := g.loadPlan()
	if err != nil {
		return Changes{}, nil, fmt.Errorf("%w\na reload would be refused, and the old config would run on", err)
	}
	return plan.describe(), plan.next.Warnings, nil
}

func (g *Gateway) loadPlan() (*reloadPlan, error) {
	old := g.config.Load()
	next, err := g.options.Load()
	if err != nil {
		return nil, err
	}
	err = checkLive(old, next)
	if err != nil {
		return nil, err
	}
	return planReload(old, next), nil
}

// checkLive refuses a config that changes what cannot change in a running gateway.
func checkLive(old, c *settings.Gateway) error {
	keys := differingKeys(map[string]bool{
		"bgp.asn":                   old.BGP.ASN != c.BGP.ASN,
		"bgp.confederation_id":      old.BGP.Confederation.ID != c.BGP.Confederation.ID,
		"bgp.confederation_members": !slices.Equal(old.BGP.Confederation.Members, c.BGP.Confederation.Members),
		"bgp.router_id":             old.BGP.RouterID != c.BGP.RouterID,
		"bgp.next_hop":              old.BGP.NextHop != c.BGP.NextHop,
		"bgp.cluster_id":            old.BGP.ClusterID != c.BGP.ClusterID,
		"bgp.listen":                !slices.Equal(old.BGP.Listen.Address, c.BGP.Listen.Address),
		"bgp.restart_time":          old.BGP.RestartTime != c.BGP.RestartTime,
		"bgp.stale_time":            old.BGP.StaleTime != c.BGP.StaleTime,
		"bgp.parallel_sessions":     old.BGP.ParallelSessions != c.BGP.ParallelSessions,
		"http.listen":               old.HTTP.Address != c.HTTP.Address,
		"control.socket":            old.Control.Address != c.Control.Address,
		"log.format":                old.LogJSON != c.LogJSON,
		"bgp.asbr":                  old.BGP.ASBR != c.BGP.ASBR,
	})
	if keys == "" {
		return nil
	}
	return fmt.Errorf("%s: a change here needs a restart", keys)
}

// apply makes the plan's new config the running one.
func (g *Gateway) apply(plan *reloadPlan) {
	c := plan.next
	for _, warning := range c.Warnings {
		g.options.Log.Warn("config warning", "problem", warning.String())
	}
	g.options.LogLevel.Set(c.LogLevel)
	g.guardTunnels(slices.Concat(plan.old.VPNs, c.VPNs)) // both exist while the VPNs change
	g.applyVPNs(plan)
	g.guardTunnels(c.VPNs)
	if !g.ready.Load() && startsCold(g.VPNs()) {
		g.speaker.StartCold()
	}
	g.setBGPPeers(c)

	g.config.Store(c)
	nudge.Send(g.vpnsChanged)
}

// startsCold reports whether some VPN should forward, and the kernel has kept the tunnel of none.
func startsCold(vpns []*VPN) bool {
	shouldForward := func(v *VPN) bool { return v.config.Forwarding != nil && !v.config.Sources.ObserveOnly }
	return slices.ContainsFunc(vpns, shouldForward) && !slices.ContainsFunc(vpns, func(v *VPN) bool { return v.kernel.wasKept.Load() })
}

// A vpnChanges is the difference that a new config makes to the VPNs.
type vpnChanges struct {
	next                    *vpnSet
	added, changed, removed []*VPN
	imports                 map[*rib.Client]rib.Import // those that change
}

func (g *Gateway) applyVPNs(plan *reloadPlan) {
	changes := g.reconfigureVPNs(plan)
	g.vpns.Store(changes.next)
	shareRegisters(changes.next.list, plan.next.VPNs)

	stopAll(changes.removed, true) // first, since a new VPN may need their addresses
	g.speaker.SetImports(changes.imports)
	for _, v := range changes.removed {
		v.bgp.close()
	}
	for _, v := range changes.changed {
		v.wiring.reconcile()
	}
	for _, v := range changes.added {
		v.start()
	}
}

// reconfigureVPNs gives each VPN that stays its new config, and makes those that are new. It opens and closes nothing.
func (g *Gateway) reconfigureVPNs(plan *reloadPlan) *vpnChanges {
	old := g.vpns.Load()
	changes := &vpnChanges{next: &vpnSet{byName: map[string]*VPN{}}, imports: map[*rib.Client]rib.Import{}}
	for _, c := range plan.next.VPNs {
		v := old.byName[c.Name]
		switch plan.fates[c.Name] {
		case reconfigured:
			changes.reconfigure(v, c)
		case created:
			v = g.newVPN(c)
			changes.add(v, c)
		}
		changes.next.list = append(changes.next.list, v)
		changes.next.byName[c.Name] = v
	}
	for _, v := range old.list {
		if !plan.keeps(v.name) {
			changes.remove(v)
		}
	}
	return changes
}

func (s *vpnChanges) add(v *VPN, c *settings.VPN) {
	s.added = append(s.added, v)
	s.imports[v.bgp.client] = c.Import
}

func (s *vpnChanges) remove(v *VPN) {
	s.removed = append(s.removed, v)
	s.imports[v.bgp.client] = rib.Import{}
}

func (s *vpnChanges) reconfigure(v *VPN, c *settings.VPN) {
	s.changed = append(s.changed, v)
	v.update(func(state *vpn.VPN, now time.Time) {
		if !reflect.DeepEqual(v.config.Import, c.Import) {
			s.imports[v.bgp.client] = c.Import
		}
		v.config = c
		state.Reconfigure(now, c)
	})
}

package vpn

import (
	"errors"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/host"
	"sagw/internal/probe"
	"sagw/internal/settings"
	"sagw/internal/tunnel"
	"sagw/internal/vpn/site"
	"sagw/rpec"
)

// A Plan is all that a VPN needs on the host. The zero value is nothing.
type Plan struct {
	MSDP              settings.MSDP
	PIM, IGMP, AutoRP site.Sockets

	Tunnel     *tunnel.Config // nil unless the VPN forwards
	VRF        host.Link
	Interfaces map[string]int // the site's, with their indexes
	Members    tunnel.Members
	Imports    []rpec.Community
	Probes     Probes

	Problem error // why a part of the config is missing from the plan
}

// Probes are those that a VPN sends, and those that it should get.
type Probes struct {
	Own      probe.HeadConfig
	Expected []probe.Session
	Interval time.Duration // that the config has, which the other PEs probably have too
}

// Plan returns what should be in place, given the config and the host, as of the last Settle.
func (v *VPN) Plan() Plan {
	if !v.interfaces.Exist() {
		return Plan{}
	}
	c := v.config
	plan := Plan{MSDP: c.MSDP}
	if c.PIM == nil || c.Sources.ObserveOnly {
		return plan
	}

	links := v.interfaces.Links()
	plan.Interfaces = links.Indexes()
	plan.Problem = errors.Join(links.Problem, v.health.Problem())
	plan.IGMP = links.Sockets(v.hosts.Needs)
	plan.AutoRP = links.Sockets(v.rps.NeedsAutoRP)
	plan.PIM = links.Sockets(func(site.Socket) bool { return true })
	plan.PIM[site.Socket{}] = 0
	if v.rps.HasIPv6() {
		plan.PIM[site.Socket{IPv6: true}] = 0
	}
	if c.Forwarding == nil {
		return plan
	}

	plan.Tunnel = c.Forwarding
	plan.VRF = v.interfaces.View().VRF
	plan.Imports = c.Import.Targets
	plan.Probes.Expected, plan.Probes.Interval = v.tunnels.Sessions(), c.Selective.ProbeInterval
	if !v.health.CannotForward && c.Selective.Probes.IsSet() {
		plan.Probes.Own = probe.HeadConfig{Session: c.Selective.Probes, Interval: c.Selective.ProbeInterval, IsImpaired: v.health.IsImpaired}
	}
	plan.Members.Probed = v.tunnels.ProbeFeeds()
	plan.Members.IPv4 = v.tunnels.Ends(wire.MVPN4)
	if !v.health.NoIPv6 {
		plan.Members.IPv6 = v.tunnels.Ends(wire.MVPN6)
	}
	return plan
}

package vpn

import (
	"net/netip"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/internal/vpn/pmsi"
	"sagw/internal/vpn/upstream"
	"sagw/mvpnsa"
)

func (v *VPN) newSelective() *pmsi.Table {
	return pmsi.New(pmsi.Surroundings{
		Upstream:       &v.upstream,
		HasAllRoutes:   func() bool { return v.imports.synced },
		SetRoute:       v.exports.queue,
		Changed:        func(sg mcast.SG) { v.joins.FlowChanged(sg) },
		PEChanged:      func(pe netip.Addr) { v.joins.PEChanged(pe) },
		SiteChanged:    func() { v.joins.SiteChanged() },
		AllChanged:     func() { v.joins.RecheckAll() },
		MembersChanged: func() { v.requests.Plan = true },
		Dropped:        func(why drop.Reason, pe netip.Addr, detail error) { v.DropMessage(v.now, why, pe, detail) },
	})
}

func (v *VPN) configureSelective() {
	v.selective.Reconfigure(v.now, v.config.Selective)
	v.findDeafMembers()
}

// Reception returns the selective tunnel that a flow comes on, if it does.
func (v *VPN) Reception(sg mcast.SG) (pmsi.Reception, bool) {
	return v.selective.Reception(sg)
}

// Transmission returns the selective tunnel that a flow is sent on, if it has one.
func (v *VPN) Transmission(sg mcast.SG) (pmsi.Transmission, bool) {
	return v.selective.Transmission(sg)
}

// tunnels is the tib.Tunnels of a VPN.
type tunnels struct{ *VPN }

func (v tunnels) From(sg mcast.SG, hop *upstream.Hop) tunnel.Feed {
	if hop == nil {
		v.selective.NotFrom(sg)
		return tunnel.Feed{}
	}
	v.selective.From(sg, hop)
	return v.selective.Feed(sg, hop)
}

func (v tunnels) To(now time.Time, sg mcast.SG, isJoined, isRunning bool) []fib.Port {
	if !isJoined {
		v.selective.NotTo(sg)
		return nil
	}
	v.selective.To(now, sg, isRunning)
	tr, _ := v.selective.Transmission(sg)
	if !tr.IsSwitched {
		return []fib.Port{{Kind: fib.Core}}
	}

	var ports []fib.Port
	for _, e := range tr.Endpoints {
		ports = append(ports, fib.CorePort(e))
	}
	return ports
}

func (v *VPN) lacksLeaves(sg mcast.SG) bool {
	tr, _ := v.selective.Transmission(sg)
	return tr.IsSwitched && len(tr.Endpoints) == 0
}

// hasTunnelFrom is false if the upstream VRF is known to send by no tunnel that we receive on. Of a ready-made tunnel, or
// where a router does the forwarding, nothing is known.
func (v *VPN) hasTunnelFrom(sg mcast.SG, hop *upstream.Hop) bool {
	c := v.config.Forwarding
	if c == nil || c.Device != "" {
		return true
	}
	return v.selective.Feed(sg, hop) != tunnel.Feed{}
}

func (v *VPN) tunnelMembers() tunnel.Members {
	members := tunnel.Members{IPv4: v.selective.Members(wire.MVPN4)}
	if !v.health.NoIPv6 {
		members.IPv6 = v.selective.Members(wire.MVPN6)
	}
	return members
}

func (v *VPN) memberChanged(n *wire.NLRI, paths []*wire.Attrs) {
	c := v.config.Forwarding
	if c == nil || n.Type != mvpnsa.IntraASIPMSI {
		return
	}
	v.requests.Plan = true
	if n.Family != wire.MVPN4 {
		return
	}
	v.site.recountDeaf = v.config.Selective.Originates
	if len(paths) == 0 {
		return
	}

	_, err := c.MemberOf(paths[0])
	if err != nil {
		v.DropMessage(v.now, drop.UnusableTunnel, n.Originator, err)
	}
}

// findDeafMembers looks for the gateways of older releases, which would lose a flow that went only to its leaves.
func (v *VPN) findDeafMembers() {
	v.site.recountDeaf = false
	var deaf []tunnel.Endpoint
	if v.config.Selective.Originates && v.config.Forwarding.Kind == tunnel.VXLAN {
		for _, member := range v.upstream.Members() {
			endpoint, _ := v.config.Forwarding.MemberOf(member.Attrs)
			if endpoint.Address.IsValid() && !member.Attrs.Has(tunnel.AnswersLeaves()) {
				deaf = append(deaf, endpoint)
			}
		}
	}
	v.selective.SetDeaf(deaf)
}

// bestOf returns nil for a route that has no paths.
func bestOf(n *wire.NLRI, paths []*wire.Attrs) *wire.Attrs {
	if len(paths) == 0 {
		return nil
	}
	routes := make([]mvpnsa.Route, len(paths))
	for i, attrs := range paths {
		routes[i] = mvpnsa.Route{RD: n.RD, Path: &attrs.Path}
	}
	best, _ := mvpnsa.Best(routes)
	return paths[best]
}

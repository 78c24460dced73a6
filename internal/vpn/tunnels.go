package vpn

import (
	"net/netip"
	"time"

	"sagw/internal/bgp"
	"sagw/internal/drop"
	"sagw/internal/tunnel"
	"sagw/internal/vpn/joins"
	"sagw/internal/vpn/selective"
	"sagw/internal/vpn/upstream"
	"sagw/meshgroup"
	"sagw/mvpnsa"
)

func (v *VPN) newSelective() *selective.Table {
	return selective.New(selective.Surroundings{
		SetRoute:    v.exports.queue,
		Changed:     func(sg meshgroup.SG) { v.joins.FlowChanged(sg) },
		PEChanged:   func(pe netip.Addr) { v.joins.PEChanged(pe) },
		SiteChanged: func() { v.joins.SiteChanged() },
		Dropped:     func(why drop.Reason, pe netip.Addr, detail error) { v.DropMessage(v.now, why, pe, detail) },
	})
}

func (v *VPN) configureSelective() {
	v.selective.Reconfigure(v.now, v.config.Selective)
	v.findDeafMembers()
}

// Reception returns the selective tunnel that a flow comes on, if it does.
func (v *VPN) Reception(sg meshgroup.SG) (selective.Reception, bool) {
	return v.selective.Reception(sg)
}

// Transmission returns the selective tunnel that a flow is sent on, if it has one.
func (v *VPN) Transmission(sg meshgroup.SG) (selective.Transmission, bool) {
	return v.selective.Transmission(sg)
}

// tunnels is the joins.Tunnels of a VPN.
type tunnels struct{ *VPN }

func (v tunnels) From(sg meshgroup.SG, hop *upstream.Hop) joins.Port {
	if hop == nil {
		v.selective.NotFrom(sg)
		return joins.Port{}
	}
	v.selective.From(sg, hop.PE, hop.RD)

	// One VXLAN device takes the packets of every PE, so it cannot tell whose they are.
	if v.config.Forwarding == nil || v.config.Forwarding.Kind == tunnel.VXLAN {
		return joins.Port{Kind: joins.Core}
	}
	return joins.CorePort(v.endpointFor(sg, hop))
}

func (v tunnels) To(now time.Time, sg meshgroup.SG, isJoined, isRunning bool) []joins.Port {
	if !isJoined {
		v.selective.NotTo(sg)
		return nil
	}
	v.selective.To(now, sg, isRunning)
	tr, _ := v.selective.Transmission(sg)
	if !tr.IsSwitched {
		return []joins.Port{{Kind: joins.Core}}
	}

	var ports []joins.Port
	for _, e := range tr.Endpoints {
		ports = append(ports, joins.CorePort(e))
	}
	return ports
}

func (v *VPN) lacksLeaves(sg meshgroup.SG) bool {
	tr, _ := v.selective.Transmission(sg)
	return tr.IsSwitched && len(tr.Endpoints) == 0
}

// endpointFor returns the upstream PE's end of the tunnel that it sends a flow on. It is invalid if we cannot use that.
func (v *VPN) endpointFor(sg meshgroup.SG, hop *upstream.Hop) tunnel.Endpoint {
	r, isSelective := v.selective.Reception(sg)
	if isSelective {
		return r.Endpoint
	}
	member, isMember := v.upstream.MemberAt(bgp.MVPN4.For(sg.Group), hop.PE, hop.RD)
	if !isMember {
		return tunnel.Endpoint{}
	}
	endpoint, _ := v.config.Forwarding.EndpointOf(member.Attrs) // memberChanged reports the error
	return endpoint
}

// hasTunnelFrom is false if the upstream PE is known to send by no tunnel that we receive on. Of a ready-made tunnel, or
// where a router does the forwarding, nothing is known.
func (v *VPN) hasTunnelFrom(sg meshgroup.SG, hop *upstream.Hop) bool {
	c := v.config.Forwarding
	if c == nil || c.Device != "" || hop.Attrs.Local {
		return true
	}
	return v.endpointFor(sg, hop).Address.IsValid()
}

// endpoints returns those of the members in the inclusive tunnel. A PE may have another tree for IPv6.
func (v *VPN) endpoints() (endpoints []tunnel.Endpoint) {
	members := v.upstream.Members()
	if !v.config.Forwarding.Kind.Replicates() && !v.health.NoIPv6 {
		members = append(members, v.upstream.MembersOf(bgp.MVPN6)...)
	}
	isListed := map[tunnel.Endpoint]bool{}
	for _, member := range members {
		endpoint, _ := v.config.Forwarding.ReceiverOf(member.Attrs) // memberChanged reports the error
		if endpoint.Address.IsValid() && !isListed[endpoint] {
			isListed[endpoint] = true
			endpoints = append(endpoints, endpoint)
		}
	}
	return endpoints
}

func (v *VPN) memberChanged(n *bgp.NLRI, paths []*bgp.Attrs) {
	c := v.config.Forwarding
	if c == nil || n.Type != mvpnsa.IntraASIPMSI {
		return
	}
	v.requests.Plan = true
	if n.Family != bgp.MVPN4 {
		return
	}
	v.site.recountDeaf = v.config.Selective.Originates
	if len(paths) == 0 {
		return
	}

	_, err := c.ReceiverOf(paths[0])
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
			endpoint, _ := v.config.Forwarding.ReceiverOf(member.Attrs)
			if endpoint.Address.IsValid() && !member.Attrs.Has(tunnel.AnswersLeaves()) {
				deaf = append(deaf, endpoint)
			}
		}
	}
	v.selective.SetDeaf(deaf)
}

// bestOf returns nil for a route that has no paths.
func bestOf(n *bgp.NLRI, paths []*bgp.Attrs) *bgp.Attrs {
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

package vpn

import (
	"time"

	"sagw/internal/bgp"
	"sagw/internal/drop"
	"sagw/internal/host/forwarding"
	"sagw/internal/vpn/joins"
	"sagw/internal/vpn/upstream"
	"sagw/meshgroup"
	"sagw/mvpnsa"
	"sagw/pim"
)

// A Flow says how the kernel should now forward one (S,G).
type Flow struct {
	meshgroup.SG
	joins.Forwarding
}

// SetForwarding records whether the kernel takes flows. If it does, TakeFlows returns every flow again.
func (v *VPN) SetForwarding(now time.Time, ready bool) {
	v.now = now
	v.site.forwarding = ready
	if ready {
		v.joins.Restate()
	}
}

// TakeFlows returns the changes for the kernel, in order.
func (v *VPN) TakeFlows() []Flow {
	flows := v.flows
	v.flows = nil
	return flows
}

func (v *VPN) queueFlow(sg meshgroup.SG, f joins.Forwarding) {
	if v.site.forwarding {
		v.flows = append(v.flows, Flow{sg, f})
	}
}

func (v *VPN) forwards(iface string, f pim.Flow) bool {
	return v.site.forwarding && v.joins.Forwards(iface, meshgroup.SG(f))
}

// DataArrived reports a packet that came in by an interface out of which its flow is forwarded.
func (v *VPN) DataArrived(now time.Time, iface string, sg meshgroup.SG) {
	v.now = now
	v.router.DataArrived(now, iface, pim.Flow(sg))
}

func (v *VPN) endpoints() (endpoints []forwarding.Endpoint) {
	for _, member := range v.upstream.Members() {
		endpoint, _ := v.config.Forwarding.EndpointOf(member) // memberChanged reports the error
		if endpoint.Address.IsValid() {
			endpoints = append(endpoints, endpoint)
		}
	}
	return endpoints
}

// hasTunnelFrom is false if the upstream PE is known to send by no tunnel that we receive on. Of a ready-made tunnel, or
// where a router does the forwarding, nothing is known.
func (v *VPN) hasTunnelFrom(hop *upstream.Hop) bool {
	tunnel := v.config.Forwarding
	if tunnel == nil || tunnel.Device != "" || hop.Attrs.Local {
		return true
	}
	member, isMember := v.upstream.MemberAt(bgp.MVPN4, hop.PE, hop.RD)
	if !isMember {
		return false
	}
	endpoint, _ := tunnel.EndpointOf(member) // memberChanged reports the error
	return endpoint.Address.IsValid()
}

func (v *VPN) memberChanged(n *bgp.NLRI, paths []*bgp.Attrs) {
	tunnel := v.config.Forwarding
	namesEndpoint := n.Family == bgp.MVPN4 && n.Type == mvpnsa.IntraASIPMSI
	if tunnel == nil || !namesEndpoint {
		return
	}
	v.requests.Plan = true
	if len(paths) == 0 {
		return
	}

	_, err := tunnel.EndpointOf(upstream.Member{Attrs: paths[0]})
	if err != nil {
		v.DropMessage(v.now, drop.UnusableTunnel, n.Originator, err)
	}
}

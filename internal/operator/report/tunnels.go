package report

import (
	"net/netip"
	"slices"

	"sagw/internal/gateway"
	"sagw/internal/mcast"
	"sagw/internal/operator/api"
	"sagw/internal/operator/text"
	"sagw/internal/tunnel"
	"sagw/internal/vpn/inspect"
	"sagw/internal/vpn/pmsi"
)

// selectiveOf returns nil for a flow that has no selective tunnel.
func selectiveOf(v gateway.View, sg mcast.SG) *api.Selective {
	sent, isRoot := v.Tunnels().Transmission(sg)
	if isRoot {
		row := &api.Selective{Role: api.Root, Route: pmsi.Flow(sg), Switched: sent.IsSwitched, Leaves: []netip.Addr{}}
		for _, e := range sent.Endpoints {
			if e.Group.IsValid() {
				row.Tree = e.Group
			} else {
				row.Leaves = append(row.Leaves, e.Address)
			}
		}
		row.Leaves = slices.Compact(row.Leaves) // a PE may have several VNIs
		return row
	}

	received, isLeaf := v.Tunnels().Reception(sg)
	if !isLeaf {
		return nil
	}
	return &api.Selective{
		Role: api.Leaf, Route: pmsi.Flow(received.Route), Tree: received.Endpoint.Group, Answered: received.Answered,
		Problem: errorText(received.Problem),
	}
}

// tunnelRow returns nil for a VPN that does not forward, or has a ready-made device.
func tunnelRow(v gateway.View, stats *inspect.Stats) *api.Tunnel {
	c := v.Config()
	if c.Forwarding == nil || c.Forwarding.Device != "" {
		return nil
	}
	row := &api.Tunnel{
		Kind: c.Forwarding.Kind.String(), Own: c.Forwarding.Kind.Text(c.Forwarding.Own()), Selective: c.Selective.Originates,
		SPMSIOriginated: stats.Selective.Originated, SPMSIReceived: stats.Selective.Received, LeavesReceived: stats.Selective.Leaves,
	}
	if row.Selective {
		row.Method = v.SelectiveMethod()
	}
	return row
}

// tunnelLines are for a tunnel that is not the default one.
func tunnelLines(t *api.Tunnel) []string {
	isDefault := t == nil || t.Kind == tunnel.DefaultKind.String() && !t.Selective
	if isDefault {
		return nil
	}
	return []string{text.Words("Tunnel:", t.Own+text.When(t.Selective, ", selective")+text.When(t.Method != "", ": "+t.Method))}
}

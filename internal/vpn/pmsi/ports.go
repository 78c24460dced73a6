package pmsi

import (
	"time"

	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/internal/vpn/upstream"
)

// This file is what the join table asks of the core, for each flow that it works out.

// From says how a flow comes from the VRF that we have joined it at. The hop is nil if there is none.
func (t *Table) From(sg mcast.SG, hop *upstream.Hop) tunnel.Feed {
	if hop == nil || t.config.Tunnel == nil {
		t.holdProbes(sg, nil)
		t.replaceOffers(t.answered, sg, nil)
		return tunnel.Feed{}
	}
	t.holdProbes(sg, hop) // first, so that the answer to a VRF that the flow leaves is not withdrawn in between
	t.answerRoutesOf(sg, hop)
	return t.feed(sg, hop)
}

// To returns the ports by which a flow goes to the other sites, if any has joined it. Set isRunning if it goes there already.
func (t *Table) To(now time.Time, sg mcast.SG, isJoined, isRunning bool) (ports []fib.Port) {
	if !isJoined {
		t.stopSending(sg)
		return nil
	}
	t.send(now, sg, isRunning)
	tr, _ := t.Transmission(sg)
	if !tr.IsSwitched {
		return []fib.Port{{Kind: fib.Core}}
	}
	for _, e := range tr.Endpoints {
		ports = append(ports, fib.CorePort(e))
	}
	return ports
}

// LacksLeaves reports whether a flow is on a selective tunnel that leads nowhere.
func (t *Table) LacksLeaves(sg mcast.SG) bool {
	tr, _ := t.Transmission(sg)
	return tr.IsSwitched && len(tr.Endpoints) == 0
}

// HasTunnelFrom is false if the upstream VRF is known to send by no tunnel that we receive on. Of a ready-made tunnel, or
// where a router does the forwarding, nothing is known.
func (t *Table) HasTunnelFrom(sg mcast.SG, hop *upstream.Hop) bool {
	c := t.config.Tunnel
	if c == nil || c.Device != "" {
		return true
	}
	return t.feed(sg, hop) != tunnel.Feed{}
}

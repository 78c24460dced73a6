// Package carriertest opens carriers on a kernel in memory, as a gateway's planes would.
package carriertest

import (
	"net/netip"
	"slices"
	"testing"

	"sagw/internal/forwarding/carrier"
	"sagw/internal/forwarding/guard"
	"sagw/internal/forwarding/kerneltest"
	"sagw/internal/host"
	"sagw/internal/host/sockets"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/rpec"
)

// Some addresses for all tests. The gateway is PE1.
var (
	PE1, PE2, PE3, PE4 = ip("192.0.2.1"), ip("192.0.2.2"), ip("192.0.2.3"), ip("192.0.2.4")

	Flow4 = mcast.SG{Source: ip("10.1.0.10"), Group: ip("232.1.1.1")}
	Flow6 = mcast.SG{Source: ip("2001:db8:1::10"), Group: ip("ff3e::1")}

	ip = netip.MustParseAddr
)

// A Gateway is one process after another on one kernel.
type Gateway struct {
	*kerneltest.Kernel
	// Sent are the flows that a carrier is told have been routed into it.
	Sent []mcast.SG

	t           *testing.T
	kind        carrier.Kind
	plan        guard.Plan
	guard       *guard.Guard
	holdDowns   *carrier.HoldDowns
	isRestarted bool
	open        []carrier.Carrier
}

// NewGateway returns one with carriers of one kind.
func NewGateway(t *testing.T, kind carrier.Kind) *Gateway {
	k := kerneltest.New(t)
	g := &Gateway{Kernel: k, t: t, kind: kind, plan: guard.Plan{RouterID: PE1}, guard: guard.New(k), holdDowns: &carrier.HoldDowns{}}
	t.Cleanup(g.Restart)
	return g
}

// Restart ends the process. The carriers that the next one opens have adopted flows.
func (g *Gateway) Restart() {
	for _, c := range g.open {
		c.Leave()
	}
	g.guard.Leave()
	g.open, g.guard, g.holdDowns, g.isRestarted = nil, guard.New(g.Kernel), &carrier.HoldDowns{}, true
}

// TryOpen opens the carrier of a VPN in a VRF or a namespace, and leaves it unrepaired.
func (g *Gateway) TryOpen(config tunnel.Config, namespace string, vrf host.Link) (carrier.Carrier, error) {
	if g.kind.Guard != nil {
		g.kind.Guard(&g.plan, &config)
		g.guard.SetPlan(g.plan)
	}
	c, err := g.kind.Open(carrier.Setting{
		Kernel: g.Kernel, Netlink: g.Namespace(namespace).Netlink(), Guard: g.guard, HoldDowns: g.holdDowns, Sweep: g.kind.Sweep,
		Config: config, Instance: sockets.Instance{Namespace: namespace}, VRF: vrf,
		HasAdopted: g.isRestarted, SentFlows: func() []mcast.SG { return g.Sent },
	})
	if err == nil {
		g.open = append(g.open, c)
	}
	return c, err
}

// Open returns a working carrier for a VPN in the gateway's own namespace.
func (g *Gateway) Open(config tunnel.Config, vrf host.Link) carrier.Carrier {
	g.t.Helper()
	c, err := g.TryOpen(config, "", vrf)
	kerneltest.Check(g.t, err)
	kerneltest.Check(g.t, c.Repair())
	return c
}

// Remove ends one VPN.
func (g *Gateway) Remove(c carrier.Carrier) {
	c.Remove()
	g.open = slices.DeleteFunc(g.open, func(other carrier.Carrier) bool { return other == c })
}

// ExpectNoChange fails the test if a repair changes anything.
func (g *Gateway) ExpectNoChange(c carrier.Carrier) {
	g.t.Helper()
	g.Changes()
	kerneltest.Check(g.t, c.Repair())
	kerneltest.Expect(g.t, "the changes of a needless repair", g.Changes())
}

// ManyEndpoints returns some with an address each.
func ManyEndpoints(count int, group netip.Addr) (endpoints []tunnel.Endpoint) {
	address := ip("10.0.0.0")
	for range count {
		address = address.Next()
		endpoints = append(endpoints, tunnel.Endpoint{Address: address, Label: 16, Group: group})
	}
	return endpoints
}

// Targets returns route targets with some numbers.
func Targets(numbers ...uint16) (targets []rpec.Community) {
	for _, n := range numbers {
		targets = append(targets, rpec.AddressTarget(PE1, n))
	}
	return targets
}

package kernel

import (
	"strings"
	"testing"

	"sagw/integration/lab"
	"sagw/internal/forwarding"
	"sagw/internal/tunnel"
)

func TestKernelRoutingRulesGoWithTheLastGateway(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	h := lab.NewHost(t)
	setPlan := func(g *forwarding.Core, plan forwarding.GuardPlan, wantRules int) {
		t.Helper()
		lab.Check(t, h.Do(func() error {
			g.SetPlan(plan)
			return nil
		}))
		rules := h.Shell(t, "ip -4 rule; ip -6 rule")
		if strings.Count(rules, "fwmark") != wantRules {
			t.Fatalf("want %d rules with a mark in:\n%s", wantRules, rules)
		}
	}

	first, second := forwarding.NewCore(), forwarding.NewCore()
	setPlan(first, forwarding.GuardPlan{RouterID: lab.IP("192.0.2.1"), Tunnels: []*tunnel.Config{{Kind: tunnel.MPLSUDP, Port: 6635}}}, 2)
	setPlan(second, forwarding.GuardPlan{RouterID: lab.IP("192.0.2.2"), Tunnels: []*tunnel.Config{{Kind: tunnel.VXLAN, Port: 4789}}}, 2)
	setPlan(first, forwarding.GuardPlan{}, 2)
	setPlan(second, forwarding.GuardPlan{}, 0)
}

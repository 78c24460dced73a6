package kernel

import (
	"strings"
	"testing"

	"sagw/integration/lab"
	"sagw/internal/forwarding"
)

func TestKernelRoutingRulesGoWithTheLastGateway(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	h := lab.NewHost(t)
	setPlan := func(g *forwarding.Guard, plan forwarding.GuardPlan, wantRules int) {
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

	var first, second forwarding.Guard
	setPlan(&first, forwarding.GuardPlan{RouterID: lab.IP("192.0.2.1"), MPLSPorts: []uint16{6635}}, 2)
	setPlan(&second, forwarding.GuardPlan{RouterID: lab.IP("192.0.2.2"), VXLANPorts: []uint16{4789}}, 2)
	setPlan(&first, forwarding.GuardPlan{}, 2)
	setPlan(&second, forwarding.GuardPlan{}, 0)
}

package guard

import (
	"net/netip"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"sagw/integration/lab"
	"sagw/internal/forwarding/kernel"
	"sagw/internal/mcast"
)

var (
	guardedFlow4   = mcast.SG{Source: netip.MustParseAddr("10.1.0.10"), Group: netip.MustParseAddr("232.1.1.1")}
	guardedFlow6   = mcast.SG{Source: netip.MustParseAddr("2001:db8:1::10"), Group: netip.MustParseAddr("ff3e::1")}
	onePE, otherPE = netip.MustParseAddr("192.0.2.2"), netip.MustParseAddr("192.0.2.3")
)

func guardPlan(vnis ...uint32) Plan {
	plan := Plan{RouterID: netip.MustParseAddr("192.0.2.1")}
	for _, vni := range vnis {
		plan.AddVXLAN(netip.AddrPortFrom(plan.RouterID, 4789), vni)
	}
	plan.AddUDPPort(6635)
	plan.AddProtocol(unix.IPPROTO_MPLS)
	plan.AddCustomerLink("eth1")
	return plan
}

func startGuard(t *testing.T, h lab.Host, plan Plan) *Guard {
	t.Helper()
	lab.Need(t, "nft")
	g := New(kernel.Linux{})
	t.Cleanup(g.Leave)
	lab.Check(t, h.Do(func() error {
		g.SetPlan(plan)
		return g.Repair()
	}))
	return g
}

func stopGuard(t *testing.T, h lab.Host, g *Guard) {
	t.Helper()
	lab.Check(t, h.Do(func() error {
		g.SetPlan(Plan{})
		return nil
	}))
}

func expectRuleset(t *testing.T, h lab.Host, text string, count int) {
	t.Helper()
	ruleset := h.Shell(t, "nft list ruleset")
	if strings.Count(ruleset, text) != count {
		t.Fatalf("want %q %d times in:\n%s", text, count, ruleset)
	}
}

func TestGuardIsRestoredAndCanBeSaved(t *testing.T) {
	h := lab.NewHost(t)
	g := startGuard(t, h, guardPlan(7))
	lab.Check(t, g.Check(7))
	lab.Check(t, g.Admit(7, guardedFlow4, onePE))
	lab.Check(t, g.Admit(7, guardedFlow6, onePE))
	saved := h.Shell(t, "nft list ruleset")

	for _, change := range []string{"flush ruleset", "flush chain inet sagw_192.0.2.1 input", "flush set inet sagw_192.0.2.1 ipv6_flows"} {
		h.Shell(t, "nft %s", change)
		lab.Eventually(t, "the table is back after "+change, func() bool {
			now, _ := h.Run("nft", "list", "ruleset")
			return now == saved
		})
	}

	rebooted := lab.NewHost(t)
	rebooted.Shell(t, "nft -f - <<'END'\n%s\nEND", saved)
	startGuard(t, rebooted, guardPlan(7))
	expectRuleset(t, rebooted, onePE.String(), 2)
}

func TestGuardAdoptsUntilStaleIsRemoved(t *testing.T) {
	h := lab.NewHost(t)
	g := startGuard(t, h, guardPlan(7, 8))
	for _, vni := range []uint32{7, 8} {
		lab.Check(t, g.Admit(vni, guardedFlow4, onePE))
		lab.Check(t, g.Admit(vni, guardedFlow6, onePE))
	}
	g.Leave()

	g = startGuard(t, h, guardPlan(7))
	lab.Check(t, g.Admit(7, guardedFlow6, netip.Addr{}))
	expectRuleset(t, h, onePE.String(), 2)
	lab.Check(t, g.Admit(7, guardedFlow4, otherPE))
	expectRuleset(t, h, onePE.String(), 1)
	lab.Check(t, g.RemoveStale(7))
	expectRuleset(t, h, onePE.String(), 0)
	expectRuleset(t, h, otherPE.String(), 1)

	stopGuard(t, h, g)
	expectRuleset(t, h, "table", 0)
}

func TestGuardFollowsANewCoreAndRouterID(t *testing.T) {
	h := lab.NewHost(t)
	g := startGuard(t, h, guardPlan(7))
	lab.Check(t, g.Admit(7, guardedFlow4, onePE))
	g.Leave()

	plan := guardPlan(7)
	plan.hasIPv6Core = true
	g = startGuard(t, h, plan)
	lab.Check(t, g.Admit(7, guardedFlow4, netip.MustParseAddr("2001:db8::2")))
	expectRuleset(t, h, onePE.String(), 0)
	g.Leave()

	plan.RouterID = otherPE
	g = startGuard(t, h, plan)
	expectRuleset(t, h, "elements = { 0x700 }", 2)
	lab.Check(t, g.Claim(7))
	expectRuleset(t, h, "elements = { 0x700 }", 1)
}

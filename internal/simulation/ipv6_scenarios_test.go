package simulation

import (
	"testing"
	"time"
)

// forBothIPv6Modes names each check once for source-specific flows, and once for any-source ones.
func forBothIPv6Modes(kinds ...string) (checks []string) {
	for _, kind := range kinds {
		checks = append(checks, "IPv6 SSM "+kind, "IPv6 ASM "+kind)
	}
	return checks
}

func TestIPv6FlowsFailOver(t *testing.T) {
	for _, lost := range []string{"gw1b/blue has carrier", "gw1b/blue has a working tunnel", "gw1b/blue lists the interface"} {
		t.Run(lost, scenario{
			layout: layout{isDualStack: true, sites: []siteLayout{{isDualHomed: true}, {}}},
			events: func(h *history) { h.lose(200*time.Second, lost) },
			checks: forBothIPv6Modes("join after a failover", "flow after a failover"),
		}.run)
	}
}

// The MSDP peer is back at once, but only the next Registers tell the first gateway of its IPv6 sources.
func TestIPv6FlowsOutlastRestartsAndEndWithTheirReceivers(t *testing.T) {
	scenario{
		layout: layout{isDualStack: true, sites: []siteLayout{{}, {}}},
		events: func(h *history) {
			h.restart(200*time.Second, "gw1a", 2*time.Second, noneLate)
			h.restart(400*time.Second, "gw2a", 30*time.Second, noneLate)
			// The receivers leave while the gateways still forward, and long after the restarts.
			for _, group := range []string{"ff0e::ef00:1", "ff3e::e800:101"} {
				h.lose(2000*time.Second, "blue has a host for "+group+" at site 2")
				h.lose(2100*time.Second, "blue wants "+group+" at site 2")
			}
		},
		checks: append(forBothIPv6Modes(
			"join at the source's CE across a restart", "flow into the core across a restart", "tunnel endpoint across a restart",
			"flow out of the core across a restart", "flow to a host across a restart", "unwanted join", "flow after the last Leave",
		), "IPv6 ASM route at another PE across a restart"),
	}.run(t)
}

package vpn

import (
	"testing"
	"time"

	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/vpn/inspect"
)

func TestFates(t *testing.T) {
	b := newBench(t, withMSDP+"ssm_groups = '239.232.0.0/16'\n")
	ended, rejected := nthFlow(2), nthFlow(3)
	b.sa(crp, ended)
	b.wait(3 * time.Minute)
	b.sa(crp, local)
	b.sa(ip("224.0.0.1"), rejected)

	for name, tt := range map[string]struct {
		sg       mcast.SG
		imported bool
		fate     inspect.Fate
		reason   drop.Reason
	}{
		"active":            {local, false, inspect.Active, drop.None},
		"ended":             {ended, false, inspect.Ended, drop.None},
		"rejected":          {rejected, false, inspect.Rejected, drop.BadRP},
		"only in BGP":       {remote, true, inspect.OverLimit, drop.VPNLimit},
		"never heard":       {remote, false, inspect.NeverHeard, drop.None},
		"source-specific":   {mcast.SG{Source: local.Source, Group: ip("239.232.0.1")}, true, inspect.Unfit, drop.SSMGroup},
		"addresses swapped": {mcast.SG{Source: local.Group, Group: local.Source}, false, inspect.Unfit, drop.BadSource},
	} {
		e := b.View().Explain(tt.sg, tt.imported)
		if e.Fate != tt.fate || e.Reason != tt.reason {
			t.Errorf("%s: fate %d for %q", name, e.Fate, e.Reason)
		}
	}
}

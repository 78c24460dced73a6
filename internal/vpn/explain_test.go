package vpn

import (
	"testing"
	"time"

	"sagw/internal/drop"
	"sagw/internal/mcast"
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
		fate     Fate
		reason   drop.Reason
	}{
		"active":            {local, false, Active, drop.None},
		"ended":             {ended, false, Ended, drop.None},
		"rejected":          {rejected, false, Rejected, drop.BadRP},
		"only in BGP":       {remote, true, OverLimit, drop.VPNLimit},
		"never heard":       {remote, false, NeverHeard, drop.None},
		"source-specific":   {mcast.SG{Source: local.Source, Group: ip("239.232.0.1")}, true, Unfit, drop.SSMGroup},
		"addresses swapped": {mcast.SG{Source: local.Group, Group: local.Source}, false, Unfit, drop.BadSource},
	} {
		e := b.Explain(tt.sg, tt.imported)
		if e.Fate != tt.fate || e.Reason != tt.reason {
			t.Errorf("%s: fate %d for %q", name, e.Fate, e.Reason)
		}
	}
}

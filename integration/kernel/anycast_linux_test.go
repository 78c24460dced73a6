package kernel

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"sagw/integration/lab"
)

func TestKernelThreeSitesShareAnRP(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	core := lab.NewLAN(t)
	sites := []lab.AnycastSite{lab.NewAnycastSite(t, core, 1), lab.NewAnycastSite(t, core, 2), lab.NewAnycastSite(t, core, 3)}
	for _, s := range sites {
		s.Gateway.WaitUp(3)
	}
	for i, home := range sites {
		flow := lab.Flow{Source: lab.Camera.Source, Group: lab.IP(fmt.Sprint("239.2.2.", i+1))}
		lab.StartStream(t, home.Sender, flow.Group)
		for _, other := range slices.Delete(slices.Clone(sites), i, i+1) {
			lab.Eventually(t, "another site's FRR has the source", other.HasFromGateway(flow))
		}
	}

	old, next, bystander := sites[0], sites[1], sites[2]
	lab.StartStream(t, old.Sender, lab.Camera.Group)
	lab.Eventually(t, "the source is known before its move", bystander.HasFromGateway(lab.Camera))
	old.Sender.Shell(t, "ip link set lan down")
	lab.StartStream(t, next.Sender, lab.Camera.Group)
	lab.Eventually(t, "both sites announce it", func() bool { return len(bystander.Gateway.Routes("group=239.1.1.1")) == 2 })

	// Rather than wait minutes for the old site's timers.
	old.FRR.Show("clear ip mroute")
	old.Gateway.CLI("clear", "cache")
	lab.Eventually(t, "only the new site's route is left", func() bool {
		routes := bystander.Gateway.Routes("group=239.1.1.1")
		return len(routes) == 1 && routes[0].NextHop == lab.IP("192.0.2.2")
	})
	lab.Eventually(t, "the old site's FRR has it from its gateway", old.HasFromGateway(lab.Camera))
	lab.Throughout(t, time.Second, "the third site's FRR has it", bystander.HasFromGateway(lab.Camera))
}

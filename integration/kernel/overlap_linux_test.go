package kernel

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"sagw/integration/lab"
)

// Each VPN has the same addresses on both sides. The second imports the first's sources, but not the reverse.
const overlappingVPN = `
[[vpn]]
name = "%s"
rd = "65000:%d"
route_targets = "65000:%[2]d"
import_targets = "65000:1"
%s
pim = {}
rp = [{ address = "172.16.0.9" }]
[vpn.msdp]
local_address = "172.16.0.9"
` + lab.QuickMSDP + `peer = [{ address = "172.16.0.1" }]
`

// checkOverlap takes a gateway with VPNs blue and red, and their two sites.
func checkOverlap(t *testing.T, g *lab.Gateway, sites ...lab.Host) {
	var rps []*lab.CRP
	for i, site := range sites {
		rps = append(rps, lab.StartCRP(t, site, lab.IP("172.16.0.1"), lab.Endpoint("172.16.0.9:639")))
		rps[i].AnnounceAs(lab.IP(fmt.Sprint("172.16.1.", i+1)), lab.NthFlow(i+1))
	}
	rps[1].WaitFor(t, lab.NthFlow(1), lab.IP("172.16.1.1"))
	g.WaitSources(3)
	lab.NewDR(t, sites[1], false).Register(lab.IP("172.16.0.1"), lab.IP("172.16.0.9"), lab.Camera.Source, lab.Camera.Group)
	g.WaitSources(4)
	if heard := rps[0].HeardSince(time.Time{}); len(heard) != 0 || len(g.Sources("vpn=blue")) != 1 {
		t.Errorf("blue has learned of red's sources: %v", heard)
	}
}

func TestVPNsInNamespaces(t *testing.T) {
	t.Parallel()
	blue, red, sites := lab.NewHost(t), lab.NameHost(t), []lab.Host{lab.NewHost(t), lab.NewHost(t)}
	lab.Link(t, blue, "site 172.16.0.9/24", sites[0], "site 172.16.0.1/24")
	g := lab.StartGateway(t, lab.NewHost(t), lab.CoreConfig(1)+
		fmt.Sprintf(overlappingVPN, "blue", 1, "netns = '"+blue.Namespace+"'")+fmt.Sprintf(overlappingVPN, "red", 2, "netns = '"+red.Namespace+"'"))
	lab.ExpectText(t, g.CLI("show", "vpns"), "^blue .* up ", `^red .* incomplete .*\n  Problem: network namespace .* does not exist`)
	waitUp := func(want ...bool) {
		lab.Eventually(t, fmt.Sprint("the VPNs are up: ", want), func() bool { vpns := g.VPNs(); return slices.Equal([]bool{vpns[0].Up, vpns[1].Up}, want) })
	}
	lab.Link(t, red.Create(t), "site 172.16.0.9/24", sites[1], "old 172.16.0.1/24")
	waitUp(true, true)
	sites[1].Shell(t, "ip link delete old; ip netns delete "+red.Namespace)
	lab.Eventually(t, "the namespace is missed", func() bool { return !g.VPNs()[1].Up })
	lab.Link(t, red.Create(t), "site 172.16.0.9/24", sites[1], "site 172.16.0.1/24")
	waitUp(true, true)
	checkOverlap(t, g, sites...)
}

func TestKernelVPNsInVRFs(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	host, sites := lab.NewHost(t), []lab.Host{lab.NewHost(t), lab.NewHost(t)}
	config := lab.CoreConfig(1) + fmt.Sprintf(overlappingVPN, "blue", 1, "vrf = 'blue'") + fmt.Sprintf(overlappingVPN, "red", 2, "vrf = 'red'")
	g := lab.StartGateway(t, host, strings.NewReplacer("vrf = 'red'\npim = {}", "vrf = 'red'\npim.interfaces = 'to-red'").Replace(config))
	lab.ExpectText(t, g.CLI("show", "vpns"), "VRF device red does not exist")
	for i, name := range []string{"blue", "red"} {
		lab.Link(t, host, "to-"+name, sites[i], "site 172.16.0.1/24")
		host.Shell(t, "ip link add %s up type vrf table %d; ip link set to-%[1]s master %[1]s; ip addr add 172.16.0.9/24 dev to-%[1]s", name, 10+i)
	}
	checkOverlap(t, g, sites...)
	lab.NewNeighbor(t, sites[1], "site", lab.IP("172.16.0.1"))
	g.WaitUp(3)
}

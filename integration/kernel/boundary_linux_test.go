package kernel

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"sagw/integration/lab"
	"sagw/internal/operator/api"
)

var (
	ssdp = lab.IP("239.255.255.250")
	// siteGroups are kept in by the default boundary: SSDP, Auto-RP, and IPv6's site-local scope with and without SSM.
	siteGroups = []netip.Addr{ssdp, lab.IP("224.0.1.40"), lab.IP("ff05::1:3"), lab.IP("ff35::8000:1")}
)

// A boundaryLab has a host at site a that sends to every one of siteGroups, and one at site b that names it as the source.
type boundaryLab struct {
	t       *testing.T
	a, b    *lab.Gateway
	viewers []*lab.Viewer
}

const noBoundary = "boundary = []\n"

func configOfSiteA(more string) string {
	return lab.CoreConfig(1, 2) + hostsVPN(1, "'hosts', 'near'", "rp = [{ address = '10.9.9.9' }, { address = '2001:db8:9::9' }]\n"+
		"pim.igmp = ['hosts', 'near']\n"+more)
}

func configOfSiteB(more string) string {
	return lab.CoreConfig(2, 1) + hostsVPN(2, "'hosts'", ownRP+more)
}

//rfc:2365 [5] A boundary stops its groups' packets in both directions, and accepts no join for them
//rfc:4291 [2.7] A packet of site-local or narrower scope does not leave its site
func TestForwardingStopsAtTheBoundary(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	hostA, sender := gatewayWithHost(t, 1)
	hostB, far := gatewayWithHost(t, 2)
	near := hostOnLAN(t, hostA, "near", 3)
	lab.Link(t, hostA, "core 192.0.2.1/24", hostB, "core 192.0.2.2/24")
	hostA.Shell(t, "ip link set core mtu 1550")
	hostB.Shell(t, "ip link set core mtu 1550")
	l := &boundaryLab{t: t, a: lab.StartGateway(t, hostA, configOfSiteA("")), b: lab.StartGateway(t, hostB, configOfSiteB(""))}
	l.a.WaitUp(1)

	for _, group := range siteGroups {
		l.viewers = append(l.viewers, watchCamera(t, far, group))
		lab.StartStream(t, sender, group)
	}
	customers := lab.IP("239.255.1.1")
	lab.StartStream(t, sender, customers)
	passing, atSite := watchCamera(t, far, customers), lab.WatchGroup(t, near, ssdp)
	passing.ExpectEachOnce(0)
	atSite.ExpectEachOnce(0)
	l.expectRefusedAt(l.b)
	if got := l.packets(); got != 0 {
		t.Fatalf("%d packets crossed the default boundary", got)
	}
	l.expectReportsAtSiteB()

	l.b.Reload(configOfSiteB(noBoundary))
	l.expectRefusedAt(l.a)
	lab.ExpectText(t, l.a.CLI("show", "joins"), `239.255.255.250\) +joined boundary +near core`, `ff05::1:3\) +waiting boundary +core`)

	l.a.Reload(configOfSiteA(noBoundary))
	for _, v := range l.viewers {
		v.WaitForMore(10)
	}

	l.b.Reload(configOfSiteB(""))
	l.expectRefusedAt(l.b)
	passing.ExpectUnbroken(0)
	atSite.ExpectUnbroken(0)
}

func (l *boundaryLab) packets() (total int) {
	for _, v := range l.viewers {
		total += len(v.Received())
	}
	return total
}

// expectRefusedAt waits until a gateway refuses each viewer's join, and checks that no more packets come.
func (l *boundaryLab) expectRefusedAt(g *lab.Gateway) {
	l.t.Helper()
	lab.Eventually(l.t, "the boundary refuses every join", func() bool {
		refused := slices.DeleteFunc(g.Joins(""), func(j api.Join) bool { return j.Reason.Name != "boundary" || j.RD != "" })
		return len(refused) == len(siteGroups)
	})
	before := l.packets()
	lab.Throughout(l.t, time.Second, "no packet crosses", func() bool { return l.packets() == before })
}

func (l *boundaryLab) expectReportsAtSiteB() {
	l.t.Helper()
	lab.ExpectText(l.t, l.b.CLI("explain", "10.1.0.10", "239.255.255.250"), "cannot come from another: the VPN's boundary", "waiting for hosts .*boundary")
	lab.ExpectText(l.t, l.b.CLI("show", "rejected"), `\(10.1.0.10, 239.255.255.250\) +join .* boundary`)
	waiting := l.b.Metric(`sagw_joins_waiting{reason="boundary"`)
	drops := l.b.Metric(`sagw_drops_total{reason="boundary"`)
	if int(waiting) != len(siteGroups) || drops != waiting {
		l.t.Errorf("the metrics have %v joins that wait, and %v drops", waiting, drops)
	}
}

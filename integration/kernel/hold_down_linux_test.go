package kernel

import (
	"fmt"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"sagw/integration/lab"
)

// Only blue's source sends, so whatever red's receiver gets is another customer's.
func TestForwardingKeepsCustomersApartWhenATunnelChangesHands(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	lab.Loopback.Shell(t, "modprobe fou")
	hostA, hostB := lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, hostA, "core 192.0.2.1/24", hostB, "core 192.0.2.2/24")
	const prefix = "upstream = { announce = true, local = [{ prefix = '10.1.0.0/24' }] }"
	vni := regexp.MustCompile(`forwarding.vni = (\d+)`)

	var sourcesBefore, sourcesAfter, receivers string
	var blue, red []*lab.Viewer
	var redSources []lab.Host
	for i, tunnel := range []string{"forwarding.vni = $1", "forwarding = { tunnel = 'mpls_udp', label = $1 }"} {
		blueName, blueNumber := fmt.Sprint("blue", i), 1000+100*i
		redName, redNumber := fmt.Sprint("red", i), 2000+100*i
		lab.StartStream(t, attachSite(t, hostA, blueName, 10+i, 1), liveGroup)
		redSources = append(redSources, attachSite(t, hostA, redName, 20+i, 1))
		blue = append(blue, lab.WatchGroup(t, attachSite(t, hostB, blueName, 10+i, 2), liveGroup))
		red = append(red, lab.WatchGroup(t, attachSite(t, hostB, redName, 20+i, 2), liveGroup))

		redSource := vrfVPN(redName, 1, redNumber, prefix)
		sourcesBefore += vni.ReplaceAllString(vrfVPN(blueName, 1, blueNumber, prefix)+redSource, tunnel)
		sourcesAfter += vni.ReplaceAllString(strings.Replace(redSource, fmt.Sprint(redNumber+1), fmt.Sprint(blueNumber+1), 1), tunnel)
		receivers += vni.ReplaceAllString(receivingVPN(blueName, blueNumber, liveGroup)+receivingVPN(redName, redNumber, liveGroup), tunnel)
	}
	a := lab.StartGateway(t, hostA, lab.CoreConfig(1, 2)+sourcesBefore)
	lab.StartGateway(t, hostB, lab.CoreConfig(2, 1)+receivers)
	for _, v := range blue {
		v.WaitForMore(5)
	}

	// Blue leaves the config during a restart, and red gets its VNI or label.
	a.Write(lab.CoreConfig(1, 2) + sourcesAfter)
	a.Stop(syscall.SIGUSR2)
	a.Restart()
	lab.Eventually(t, "both VPNs wait", func() bool { return strings.Count(a.CLI("show", "vpns"), "waits until End-of-RIB") == 2 })
	lab.Eventually(t, "both VPNs have their tunnels", func() bool { return !strings.Contains(a.CLI("show", "vpns"), "another VPN") })
	lab.Throughout(t, settleTime, "red gets nothing of blue", func() bool { return len(red[0].Received())+len(red[1].Received()) == 0 })

	for i, source := range redSources {
		lab.StartStream(t, source, liveGroup)
		red[i].ExpectEachOnce(0)
	}
	a.Stop(syscall.SIGTERM)
}

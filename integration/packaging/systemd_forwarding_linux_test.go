package packaging

import (
	"fmt"
	"os"
	"strings"
	"time"

	"sagw/integration/lab"
)

// systemdsFilter is what systemd's own 50-default.conf sets.
const systemdsFilter = `net.ipv4.conf.default.rp_filter = 2
net.ipv4.conf.*.rp_filter = 2
-net.ipv4.conf.all.rp_filter
`

// servicesTunnel is in the machine's own namespace, where udev sees it.
const servicesTunnel = "sagw1002"

// siteGateway returns the config of site n's gateway, which joins a group of the other site's host.
func siteGateway(n int, group string) string {
	other := 3 - n
	speaker := strings.Replace(lab.CoreConfig(n, other), "[bgp]\n", "[bgp]\nend_of_rib_delay = 3\n", 1)
	return speaker + fmt.Sprintf(`[[vpn]]
name = 'blue'
rd = '1000:%[1]d'
route_targets = '1000:0'
pim.interfaces = 'site'
forwarding.vni = 100%[1]d
upstream = { announce = true, local = [{ prefix = '10.%[1]d.0.0/16' }] }
joins.static = [{ source = '10.%[2]d.0.10', group = '%[3]s', interface = 'site' }]
`, n, other, group)
}

// attachSite returns the one host on a gateway's LAN.
func (m machine) attachSite(n int, gateway lab.Host) lab.Host {
	lan, end := lab.NewLAN(m.t), lab.NewHost(m.t)
	lan.Attach(m.t, gateway, fmt.Sprintf("site 10.%d.0.1/24", n))
	lan.Attach(m.t, end, fmt.Sprintf("lan 10.%d.0.10/24", n))
	end.Shell(m.t, "ip route add default dev lan")
	return end
}

// forwarding makes the service site 2's gateway, with one stream that comes from the core and one that goes there.
func (m machine) forwarding() {
	const inbound, outbound = "232.1.1.1", "239.2.2.2"
	m.write("/usr/lib/sysctl.d/50-default.conf", systemdsFilter)
	m.run("/lib/systemd/systemd-sysctl 50-default.conf")

	remote := lab.NewHost(m.t)
	lab.Link(m.t, lab.Loopback, "core 192.0.2.2/24", remote, "core 192.0.2.1/24")
	far, near := m.attachSite(1, remote), m.attachSite(2, lab.Loopback)
	lab.StartGateway(m.t, remote, siteGateway(1, outbound))
	m.dropIn(m.documentedDropIn("CAP_NET_ADMIN"))
	m.restartWith(siteGateway(2, inbound))
	m.expectTunnelUnfiltered()

	lab.StartStream(m.t, far, lab.IP(inbound))
	lab.StartStream(m.t, near, lab.IP(outbound))
	viewers := map[string]*lab.Viewer{
		"from the core": lab.WatchGroup(m.t, near, lab.IP(inbound)),
		"to the core":   lab.WatchGroup(m.t, far, lab.IP(outbound)),
	}
	for _, v := range viewers {
		v.WaitForMore(10)
	}
	m.expectNoLossAcrossRestarts(viewers)

	m.run("systemctl stop sagw")
	m.expectCleanKernel()
	m.expectStopEndsForwardingWithoutProcess()
	m.expectFailedStartsEndForwarding()

	// A VPN that leaves the config during a restart must not forward for ever, even if it was the only one.
	m.restartWith(siteGateway(2, inbound))
	m.awaitOutput("ip mroute", servicesTunnel)
	m.restartWith(plainConfig)
	m.expectCleanKernel()
}

func (m machine) expectNoLossAcrossRestarts(viewers map[string]*lab.Viewer) {
	const breakAndMend = "cp " + installedConfig + " /tmp/good; echo '[' >>" + installedConfig +
		"; systemctl restart sagw && exit 1; cp /tmp/good " + installedConfig
	for _, event := range []struct{ name, command string }{
		{"systemctl restart", "systemctl restart sagw"},
		{"an upgrade", "dpkg -i " + presentPackage},
		{"SIGUSR2", "systemctl kill --signal=USR2 sagw"},
		{"kill -9", "systemctl kill --signal=KILL sagw"},
		{"a restart on a broken config", breakAndMend},
	} {
		// The last packet before the event is the first of those that are judged.
		first := map[string]int{}
		for direction, v := range viewers {
			first[direction] = len(v.Received()) - 1
		}
		before := m.pid()
		m.run(event.command)
		m.awaitSuccessor(before)

		for direction, v := range viewers {
			v.WaitForMore(25)
			numbers := v.Received()[first[direction]:]
			sent := int(numbers[len(numbers)-1]-numbers[0]) + 1
			m.t.Logf("%s, %s: %d of %d packets lost", event.name, direction, sent-len(numbers), sent)
			v.ExpectUnbroken(first[direction])
		}
		lab.ExpectText(m.t, m.property("NFileDescriptorStore"), "^2$") // the routing sockets of IPv4 and IPv6
	}
}

// awaitSuccessor waits for the end of the restart, when the new process removes what it has not claimed.
func (m machine) awaitSuccessor(predecessor string) {
	lab.Eventually(m.t, "a new process runs", func() bool {
		pid := m.property("MainPID")
		isNew := pid != "0" && pid != predecessor
		return isNew && m.property("SubState") == "running"
	})
	m.awaitOutput("journalctl --output=cat _PID="+m.pid(), "End-of-RIB is sent")
}

func (m machine) expectStopEndsForwardingWithoutProcess() {
	m.run("systemctl start sagw")
	m.awaitOutput("ip mroute", servicesTunnel)
	m.write(installedConfig, brokenConfig)
	m.refused("systemctl restart sagw")

	m.run("systemctl stop sagw")
	lab.Eventually(m.t, "the multicast routes have gone", func() bool { return m.run("ip mroute") == "" })
}

// A partner has taken over long before, and the receivers would get each packet twice for ever.
func (m machine) expectFailedStartsEndForwarding() {
	m.dropIn(m.documentedDropIn("CAP_NET_ADMIN") + "RestartSec=15\n") // a start is slow in a guest
	m.restartWith(siteGateway(2, "232.1.1.1"))
	m.awaitOutput("ip mroute", servicesTunnel)
	m.write(installedConfig, brokenConfig)
	m.refused("systemctl restart sagw")

	lab.Throughout(m.t, 110*time.Second, "the tunnel is there", func() bool {
		_, err := os.Stat("/sys/class/net/" + servicesTunnel)
		return err == nil
	})
	m.expectCleanKernel()
}

func (m machine) expectTunnelUnfiltered() {
	m.awaitOutput("ip link", servicesTunnel)
	// udev writes this file when it has run its rules for the interface.
	m.awaitOutput("test -e /run/udev/data/n$(cat /sys/class/net/"+servicesTunnel+"/ifindex) && udevadm settle && echo done", "done")
	lab.ExpectText(m.t, m.run("cd /proc/sys/net/ipv4/conf; grep . */rp_filter"),
		"^"+servicesTunnel+"/rp_filter:0$", "^pimreg/rp_filter:0$", "^site/rp_filter:0$", "^core/rp_filter:2$")
}

func (m machine) expectCleanKernel() {
	lab.Eventually(m.t, "the tunnel and the multicast routes have gone", func() bool {
		state := m.run("ip link; ip mroute; cat /proc/net/ip_mr_vif")
		return !strings.Contains(state, servicesTunnel) && !strings.Contains(state, "Iif") && !strings.Contains(state, " site ")
	})
}

package judge

import (
	"fmt"
	"net/netip"
	"os"
	"sync"
	"syscall"

	"sagw/integration/lab"
)

// A gateway is one machine, with the process that runs on it.
type gateway struct {
	gatewayLayout
	*lab.Gateway
	net           *network
	at, index     int  // its site, and its place there
	machine, site *box // the same, unless the VPN is in a namespace
	strangers     *box // of the second VPN, if it has that
	holders       []int

	condition // under the network's lock
}

// A condition is what the faults have done to a gateway.
type condition struct {
	process                   processState
	isUnplugged               bool // from the LAN
	cannotSend, cannotReceive bool // by its tunnel
	hasLostEndpoint           bool
	filtersAll                bool
}

type processState int

const (
	running processState = iota
	crashed              // its kernel goes on forwarding
	stopped
)

func (g *gateway) String() string { return fmt.Sprintf("gateway %d%c", g.at+1, 'a'+g.index) }

func (g *gateway) number() int { return firstGatewayNumber + g.index }

func (g *gateway) coreNumber() int { return 10*(g.at+1) + g.index + 1 }

func (g *gateway) routerID() string { return fmt.Sprint("192.0.2.", g.coreNumber()) }

func (g *gateway) inCore(number int) netip.Prefix {
	if g.net.tunnel.hasIPv6Core {
		return netip.MustParsePrefix(fmt.Sprintf("2001:db8:c::%d/64", number))
	}
	return netip.MustParsePrefix(fmt.Sprintf("192.0.2.%d/24", number))
}

func (g *gateway) bgpAddress() netip.Prefix { return g.inCore(g.coreNumber()) }

// endpoint is an address of its own, so that the tunnel can lose it while BGP stays up.
func (g *gateway) endpoint() netip.Prefix { return g.inCore(100 + g.coreNumber()) }

func (n *network) planGateway(p *plan, site, index int) *gateway {
	g := &gateway{gatewayLayout: n.sites[site].gateways[index], net: n, at: site, index: index, machine: n.newBox()}
	g.site = g.machine
	if g.home == inNamespace {
		g.site = n.newBox()
	}
	g.hasLostEndpoint, g.filtersAll = g.defect == lacksEndpoint, g.defect == filtersAll

	n.cable(p, g.machine, "core", n.core, portOf(g.coreNumber()))
	n.core.ip("link set %s master core up", portOf(g.coreNumber()))
	g.machine.ip("address add %v dev core", g.bgpAddress())
	if !g.hasLostEndpoint {
		g.machine.ip("address add %v dev core", g.endpoint())
	}
	g.machine.ip("link set core up")
	return g
}

func (g *gateway) interfaces() []string {
	if g.index == 0 && g.net.sites[g.at].hasAnnex {
		return []string{"lan", "annex"}
	}
	return []string{"lan"}
}

func (g *gateway) planSiteSide() {
	layout, b := &g.net.sites[g.at], g.site
	loopback, table := "lo", ""
	if g.home == inVRF {
		loopback, table = "blue", "vrf blue"
		b.ip("link add blue up type vrf table 10")
		for _, iface := range g.interfaces() {
			b.ip("link set %s master blue", iface)
		}
	}

	if layout.isLinkLocalOnly {
		addressLink(b, "lan", g.at, lanSubnet, g.number(), ipv4)
		b.ip("route add %v dev lan %s", ipv6.prefix(g.at, lanSubnet), table)
	} else {
		addressLink(b, "lan", g.at, lanSubnet, g.number(), families...)
	}
	if len(g.interfaces()) > 1 {
		addressLink(b, "annex", g.at, annexSubnet, g.number(), families...)
	}

	// The site routes to each gateway's loopback, and to the RP.
	partner := firstGatewayNumber + 1 - g.index
	for _, f := range families {
		b.ip("address add %v dev %s", f.address(g.at, loopbackSubnet, g.number()), loopback)
		b.ip("route add %v via %v dev lan %s", f.address(g.at, loopbackSubnet, partner), f.neighbor(g.at, partner), table)
		rp := f.address(g.at, loopbackSubnet, rpNumber)
		if layout.rp == onFirstGateway && g.index > 0 {
			b.ip("route add %v via %v dev lan %s", rp, f.neighbor(g.at, partner), table)
		} else {
			b.ip("address add %v dev %s", rp, loopback)
		}
	}
}

var reversePathFilters = map[sysctls]string{kernelSysctls: "0", systemdSysctls: "2", hardenedSysctls: "1"}

func (g *gateway) applySysctls() {
	t := g.net.t
	for _, iface := range append(g.interfaces(), "default") {
		g.site.Sysctl(t, "ipv4/conf/"+iface+"/rp_filter", reversePathFilters[g.sysctls])
	}
	g.machine.Sysctl(t, "ipv4/conf/core/rp_filter", reversePathFilters[g.sysctls])
	if g.sysctls == hardenedSysctls {
		for _, name := range []string{"ipv4/conf/all/accept_redirects", "ipv4/conf/all/accept_source_route", "ipv6/conf/all/accept_ra"} {
			g.site.Sysctl(t, name, "0")
		}
	}
	if g.filtersAll {
		g.site.Sysctl(t, "ipv4/conf/all/rp_filter", "1")
	}
	if g.defect == ipv6OffInKernel {
		g.site.Sysctl(t, "ipv6/conf/all/disable_ipv6", "1")
	}
}

// actAsUdev applies the host's sysctls to the register interface, as udev does to each new device.
func (g *gateway) actAsUdev() {
	name := "pimreg"
	if g.home == inVRF {
		name = "pimreg10"
	}
	_ = g.site.Do(func() error { // a gateway that cannot forward may have made none
		return os.WriteFile("/proc/sys/net/ipv4/conf/"+name+"/rp_filter", []byte(reversePathFilters[g.sysctls]), 0o644)
	})
}

// starting has one process start at a time, which takes all of an emulated processor.
var starting sync.Mutex

func (g *gateway) start() {
	starting.Lock()
	defer starting.Unlock()
	g.launch()
}

func (g *gateway) launch() {
	if g.Gateway == nil {
		g.Gateway = lab.StartGateway(g.net.t, g.machine.Host, g.config())
	} else {
		g.Restart()
	}
	g.holders = append(g.holders, g.Children()...)
	g.actAsUdev()
	g.change(func(c *condition) { c.process = running })
}

// upgrade does not wait for its turn between the two processes.
func (g *gateway) upgrade() {
	starting.Lock()
	defer starting.Unlock()
	g.Stop(syscall.SIGUSR2)
	g.launch()
}

func (g *gateway) stop(signal syscall.Signal, then processState) {
	g.change(func(c *condition) { c.process = then })
	g.Stop(signal)
	if signal == syscall.SIGTERM {
		g.holders = nil
	}
}

// losePower leaves no process and no multicast table, and tells nobody.
func (g *gateway) losePower() {
	g.setCorePort("down")
	g.setPlugged(false)
	g.stop(syscall.SIGKILL, stopped)
	for _, holder := range g.holders {
		_ = syscall.Kill(holder, syscall.SIGKILL) // it may have ended by itself
	}
	g.holders = nil
}

func (g *gateway) boot() {
	g.setCorePort("up")
	g.setPlugged(true)
	g.start()
}

func (g *gateway) setCorePort(state string) {
	g.net.core.IP(g.net.t, "link set %s %s", portOf(g.coreNumber()), state)
}

func (g *gateway) setPlugged(isPlugged bool) {
	state := map[bool]string{true: "up", false: "down"}[isPlugged]
	g.net.lans[g.at].IP(g.net.t, "link set %s %s", portOf(g.number()), state)
	g.change(func(c *condition) { c.isUnplugged = !isPlugged })
}

// filterTunnel has the core drop a gateway's tunnel packets, and nothing else.
func (g *gateway) filterTunnel(cannotSend, cannotReceive bool) {
	port := portOf(g.coreNumber())
	batch := fmt.Sprintln("qdisc delete dev", port, "clsact")
	if cannotSend || cannotReceive {
		batch = fmt.Sprintln("qdisc add dev", port, "clsact")
	}
	for direction, drops := range map[string]bool{"ingress": cannotSend, "egress": cannotReceive} {
		for _, match := range []string{"ip flower ip_proto udp", "ipv6 flower ip_proto udp", "ip flower ip_proto 2f"} {
			if drops {
				batch += fmt.Sprintln("filter add dev", port, direction, "protocol", match, "action drop")
			}
		}
	}
	out, err := g.net.core.Run("tc", "-batch", lab.WriteFile(g.net.t, lab.TempDir(g.net.t), "batch", batch))
	if err != nil {
		g.net.t.Fatalf("%s: %v\n%s", batch, err, out)
	}
	g.change(func(c *condition) { c.cannotSend, c.cannotReceive = cannotSend, cannotReceive })
}

func (g *gateway) change(edit func(*condition)) {
	g.net.mu.Lock()
	defer g.net.mu.Unlock()
	edit(&g.condition)
}

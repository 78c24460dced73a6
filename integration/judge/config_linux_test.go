package judge

import (
	"fmt"
	"strings"
	"time"
)

// timers are those that bear on how long a fault may show.
type timers struct {
	probeInterval, queryInterval, responseTime time.Duration
}

func (tr *trial) timers() timers {
	if tr.isBrisk {
		return timers{probeInterval: time.Second, queryInterval: 4 * time.Second, responseTime: 2 * time.Second}
	}
	return timers{probeInterval: 3 * time.Second, queryInterval: 125 * time.Second, responseTime: 10 * time.Second}
}

type configText struct{ strings.Builder }

func (c *configText) line(format string, args ...any) { fmt.Fprintf(&c.Builder, format+"\n", args...) }

// config follows the manual's examples. The gateways are a full mesh, without BFD.
func (g *gateway) config() string {
	var c configText
	c.line("[bgp]\nasn = 65000\nrouter_id = '%s'\nnext_hop = '%v'", g.routerID(), g.bgpAddress().Addr())
	if g.net.isBrisk {
		c.line("end_of_rib_delay = 8")
	}
	for peer := range g.net.allGateways {
		if peer != g {
			c.line("[[bgp.peer]]\naddress = '%v'\nlocal_address = '%v'\nasn = 65000", peer.bgpAddress().Addr(), g.bgpAddress().Addr())
		}
	}

	c.line("[[vpn]]\nname = 'blue'\nrd = '%s:1'\nroute_targets = ['65000:1']", g.routerID())
	c.line("rp = [{ address = '%v' }, { address = '%v' }]", g.net.rpOf(g.at, ipv4), g.net.rpOf(g.at, ipv6))
	switch g.home {
	case inVRF:
		c.line("vrf = 'blue'")
	case inNamespace:
		c.line("netns = '%s'", g.site.Namespace)
	case inMainTable:
	}
	g.configureSite(&c)
	g.configureTunnel(&c, 1)
	if g.defect == ipv6OffInConfig {
		c.line("ipv6 = false")
	}

	if g.strangers != nil {
		c.line("[[vpn]]\nname = 'red'\nrd = '%s:2'\nroute_targets = ['65000:2']\nnetns = '%s'", g.routerID(), g.strangers.Namespace)
		c.line("[vpn.pim]\ninterfaces = ['lan']\nigmp = ['lan']")
		g.configureTunnel(&c, 2)
	}
	return c.String()
}

func (g *gateway) configureSite(c *configText) {
	layout := &g.net.sites[g.at]
	interfaces := "['" + strings.Join(g.interfaces(), "', '") + "']"
	c.line("[vpn.pim]\ninterfaces = %s\nigmp = %[1]s\ndr_priority = %d", interfaces, g.drPriority)
	if g.net.isBrisk {
		c.line("hello_interval = 3\nigmp_query_interval = %g", g.net.timers().queryInterval.Seconds())
	}

	c.line("[vpn.upstream]\nannounce = true")
	for _, f := range families {
		if f == ipv6 && g.defect == ipv6OffInKernel {
			continue
		}
		c.line("[[vpn.upstream.local]]\nprefix = '%v'\ninterface = 'lan'", f.prefix(g.at, lanSubnet))
		if layout.router != nil {
			c.line("[[vpn.upstream.local]]\nprefix = '%v'\nvia = '%v'", f.prefix(g.at, routerSubnet), f.address(g.at, lanSubnet, routerNumber))
		}
	}

	if layout.rp == onRouter {
		c.line("[vpn.msdp]\nlocal_address = '%v'\n[[vpn.msdp.peer]]\naddress = '%v'", ipv4.neighbor(g.at, g.number()), g.net.rpOf(g.at, ipv4))
	}
}

func (g *gateway) configureTunnel(c *configText, vpn int) {
	tunnel := g.net.tunnel
	c.line("[vpn.forwarding]\ntunnel = '%s'\nlocal_address = '%v'\nmtu = 1400\nselective = %v", tunnel.kind, g.endpoint().Addr(), tunnel.isSelective)
	switch tunnel.kind {
	case "vxlan":
		c.line("vni = %d", 1000*vpn+g.coreNumber())
	case "mpls_udp":
		c.line("label = %d", 1000*vpn+g.coreNumber())
	case "pim_ssm":
		c.line("group = '232.0.0.%d'\ncore_interface = 'core'\nselective_groups = '232.0.%[1]d.0/29'", vpn)
	}
	if g.net.isBrisk {
		c.line("probe_interval = %g", g.net.timers().probeInterval.Seconds())
	}
}

package kernel

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"sagw/integration/lab"
)

var channels = []netip.Addr{lab.IP("232.1.1.1"), lab.IP("ff3e::8000:1")}

// A tunnelPair is gateway 1, whose VPN is a namespace with the source, and gateway 5, whose VPN is a VRF with a receiver.
type tunnelPair struct {
	t                *testing.T
	hostA, hostB     lab.Host
	a, b             *lab.Gateway
	configA          string
	sender, receiver lab.Host
	viewers          []*lab.Viewer
	gapEnds          map[*lab.Viewer]int // how many packets each had after its last expected gap
}

func newTunnelPair(t *testing.T) *tunnelPair {
	return &tunnelPair{t: t, hostA: lab.NewHost(t), hostB: lab.NewHost(t), gapEnds: map[*lab.Viewer]int{}}
}

// start returns once the streams arrive. Each gateway gets the keys of its [vpn.forwarding].
func (p *tunnelPair) start(forwardingA, forwardingB string) {
	t, blue := p.t, lab.NewHost(p.t)
	p.sender, p.receiver = hostOnLAN(t, blue, "hosts", 1), hostOnLAN(t, p.hostB, "hosts", 5)
	p.hostB.Shell(t, "ip link add blue up type vrf table 10; ip link set hosts master blue; ip addr add 2001:db8:5::1/64 dev hosts")
	vpn := func(n int, where, forwarding string) string {
		config := hostsVPN(n, "'hosts'", where+"\npim.igmp = 'hosts'\n[vpn.forwarding]\n"+forwarding+"\n")
		return strings.Replace(config, fmt.Sprintf("forwarding.vni = %d\n", n), "", 1)
	}
	p.configA = lab.CoreConfig(1, 5) + vpn(1, fmt.Sprintf("netns = '%s'", blue.Namespace), forwardingA)
	p.a = lab.StartGateway(t, p.hostA, p.configA)
	p.b = lab.StartGateway(t, p.hostB, lab.CoreConfig(5, 1)+vpn(5, "vrf = 'blue'", forwardingB))
	p.a.WaitUp(1)
	for _, group := range channels {
		p.viewers = append(p.viewers, lab.WatchGroup(t, p.receiver, group))
		lab.StartStream(t, p.sender, group)
	}
	p.expectUnbroken()
}

func (p *tunnelPair) expectUnbroken() {
	p.t.Helper()
	for _, v := range p.viewers {
		v.WaitForMore(10)
		v.ExpectUnbroken(p.gapEnds[v])
	}
}

// goSelective waits for the switch to show in the filters on the provider's end of the source's tunnel.
func (p *tunnelPair) goSelective(more, end string, hasSwitched func(filters string) bool) {
	p.configA += "selective = true\nswitch_delay = 2\n" + more
	p.a.Reload(p.configA)
	lab.Eventually(p.t, "both flows have switched", func() bool {
		return hasSwitched(p.hostA.Shell(p.t, "tc filter show dev %s ingress chain 0", end))
	})
	p.expectUnbroken()
	lab.ExpectText(p.t, p.a.CLI("show", "joins")+p.b.CLI("show", "joins"), "Tunnel: selective", "Tunnel: leaf of S-PMSI")
}

func (p *tunnelPair) killAndRestart(g *lab.Gateway) {
	g.Stop(syscall.SIGKILL)
	g.Restart()
	g.WaitUp(1)
	lab.Eventually(p.t, "the joins are back", func() bool { return len(g.Joins("state=joined")) == len(channels) })
}

// tunnelParts returns the devices and UDP ports of tunnels that a host has.
func tunnelParts(t *testing.T, h lab.Host) string {
	return h.Shell(t, "ip -brief link | grep ^sagw || true; tail -n +2 /proc/net/udp | grep :19EB || true")
}

// All PEs have one group for their inclusive trees, as is usual.
//
//rfc:6513 [6.4.1, 12.1.1] Packets cross in GRE without a key, on inclusive and selective PIM-SSM trees
func TestForwardingOnPIMSSMTrees(t *testing.T) {
	if lab.InKernel(t) {
		forwardOnTrees(t)
	}
	if lab.IsGuest() {
		return
	}
	c := lab.Recorded(t)
	expectDecoded(t, c, "gre", anyFault, []string{"ip.src", "ip.dst", "gre.flags_and_version", "gre.proto", "ipv6.dst", "udp.dstport"},
		`^192.0.2.1,10.1.0.10 232.0.0.1,232.1.1.1 0x0000 0x0800  5004$`, `^192.0.2.1 232.0.0.1 0x0000 0x86dd ff3e::8000:1 5004$`,
		`^192.0.2.1,10.1.0.10 232.0.1.\d,232.1.1.1 0x0000 0x0800  5004$`, `^192.0.2.1 232.0.1.\d 0x0000 0x86dd ff3e::8000:1 5004$`)
	expectDecoded(t, c, pmsiAttribute+"tunnel.type", pmsiFault, pmsiFields("pimssm.root_node", "pimssm.pmulticast_group"),
		`^1\S* 0\S* 3\S* 192.0.2.1\S* 232.0.0.1`, `^1\S* 0\S* 3\S* 192.0.2.5\S* 232.0.0.1`, `^\S*3\S* 0\S* 3\S* 192.0.2.1\S* \S*232.0.1.\d`)
}

func forwardOnTrees(t *testing.T) {
	p := newTunnelPair(t)
	first, last := lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, p.hostA, "core 192.0.2.1/30", first, "pe 192.0.2.2/30")
	lab.Link(t, first, "p 192.0.2.9/30", last, "p 192.0.2.10/30")
	lab.Link(t, p.hostB, "core 192.0.2.5/30", last, "pe 192.0.2.6/30")
	p.hostA.Shell(t, "ip link set core mtu 1524; ip route add 192.0.2.0/24 via 192.0.2.2")
	p.hostB.Shell(t, "ip link set core mtu 1524; ip route add 192.0.2.0/24 via 192.0.2.6")
	const router = "ip link set p mtu 1524; ip link set pe mtu 1524; echo 1 >/proc/sys/net/ipv4/ip_forward; ip route add %s via %s"
	first.Shell(t, router, "192.0.2.4/30", "192.0.2.10")
	last.Shell(t, router, "192.0.2.0/30", "192.0.2.9")

	const config = "interface p\n ip pim\n ip pim hello 1 30\ninterface pe\n ip pim\n ip igmp\n"
	frr := lab.StartFRR(t, first, "pimd", config)
	lab.StartFRR(t, last, "pimd", config)
	frr.WaitFor("show ip pim neighbor", "192.0.2.10")

	save := lab.Record(t, p.hostB, "core")
	const forwarding = "tunnel = 'pim_ssm'\ngroup = '232.0.0.1'\ncore_interface = 'core'"
	p.start(forwarding, forwarding)
	p.goSelective("selective_groups = '232.0.1.0/29'\n", "sagwge8000001p", func(filters string) bool {
		return strings.Count(filters, "dst_ip 232.0.1.") == len(channels)
	})
	save()
	lab.ExpectText(t, frr.Show("show ip mroute"), `192.0.2.1 +232.0.1.\d .* pe +p `)

	hasSelectiveTrees := func() bool { return strings.Contains(p.hostB.Shell(t, "cat /proc/net/mcfilter"), "0xe80001") }
	p.a.Reload(strings.Replace(p.configA, "selective = true", "selective = false", 1))
	lab.Eventually(t, "the selective trees are left", func() bool { return !hasSelectiveTrees() })
	p.expectUnbroken()
	p.a.Reload(p.configA)
	lab.Eventually(t, "the selective trees are joined again", hasSelectiveTrees)
	p.restartOnTrees()
}

func (p *tunnelPair) restartOnTrees() {
	p.killAndRestart(p.a)
	p.expectUnbroken()

	// The memberships end with the process, so the receiver's site has a gap.
	p.killAndRestart(p.b)
	for _, v := range p.viewers {
		v.WaitForMore(1)
		p.gapEnds[v] = len(v.Received())
	}
	p.expectUnbroken()
}

//rfc:7510 [3] A packet goes to UDP port 6635, under the label of the PE that receives it
func TestForwardingByMPLSInUDP(t *testing.T) {
	if lab.InKernel(t) {
		forwardByMPLS(t)
	}
	if lab.IsGuest() {
		return
	}
	c := lab.Recorded(t)
	expectDecoded(t, c, "mpls", anyFault, []string{"ip.dst", "udp.dstport", "mpls.label", "mpls.bottom", "ipv6.dst"},
		`^192.0.2.5,232.1.1.1 6635,5004 1005 1 ?$`, `^192.0.2.5 6635,5004 1005 1 ff3e::8000:1$`,
		`^192.0.2.5,232.1.1.1 6635,5004 786438 1 ?$`, `^192.0.2.5 6635,5004 786439 1 ff3e::8000:1$`)
	fields := append(pmsiFields("ingress_rep_ip"), "bgp.update.path_attribute.mpls_label_value_20bits")
	expectDecoded(t, c, pmsiAttribute+"tunnel.type", pmsiFault, fields,
		`^1\S* 0\S* 6\S* 192.0.2.1\S* 1001`, `^1\S* 0\S* 6\S* 192.0.2.5\S* 1005`,
		`^\S*3\S* \S*1\S* 6\S* 192.0.2.1`, `^\S*4\S* 0\S* 6\S* 192.0.2.5\S* \S*786438`)
}

// inclusiveProbes matches the filter of the probes, whose lines are indented, if it leads to the inclusive tunnel.
var inclusiveProbes = regexp.MustCompile(`dst_ip 127.0.0.1\n([ \t].*\n|\n)*\t.*goto chain 1\n`)

func forwardByMPLS(t *testing.T) {
	lab.Loopback.Shell(t, "modprobe fou")
	p := newTunnelPair(t)
	lab.Link(t, p.hostA, "core 192.0.2.1/24", p.hostB, "core 192.0.2.5/24")
	p.hostA.Shell(t, "ip link set core mtu 1532")
	p.hostB.Shell(t, "ip link set core mtu 1532")

	save := lab.Record(t, p.hostB, "core")
	p.start("tunnel = 'mpls_udp'\nlabel = 1001", "tunnel = 'mpls_udp'\nlabel = 1005")
	p.goSelective("", "sagwm1001p", func(filters string) bool {
		onlyProbesAreInclusive := strings.Count(filters, "goto chain 1\n") == 1 && inclusiveProbes.MatchString(filters)
		return strings.Count(filters, "goto chain") == len(channels)+1 && onlyProbesAreInclusive
	})
	save()
	p.killAndRestart(p.a)
	p.killAndRestart(p.b)
	p.expectUnbroken()

	// The holder of a gateway that does not come back is in the VPN's namespace, and must clear the provider's too.
	p.a.Stop(syscall.SIGTERM)
	p.a.Write(strings.Replace(p.configA, "[bgp]\n", "[bgp]\nrestart_time = 1\n", 1))
	p.a.Restart()
	hasReceiver := func() bool { return strings.Contains(tunnelParts(t, p.hostA), "sagw-mpls") }
	lab.Eventually(t, "the tunnel is there", hasReceiver)
	p.hostA.Shell(t, "ip link del sagw-mpls")
	lab.Eventually(t, "the provider's namespace is repaired", func() bool {
		return hasReceiver() && strings.Contains(p.hostA.Shell(t, "tc filter show dev sagw-mpls ingress"), "mpls_label 1001")
	})
	p.a.Stop(syscall.SIGKILL)
	lab.Eventually(t, "the tunnel has gone", func() bool { return tunnelParts(t, p.hostA) == "" })
	expectNoGuard(t, p.hostA)
}

const (
	pmsiAttribute = "bgp.update.path_attribute.pmsi."
	anyFault      = "_ws.malformed || _ws.expert.severity == error"
	// pmsiFault leaves out the rest of a segment, where tshark 4.0 knows neither the IPv4 next hop of an IPv6 route
	// (RFC 6515 section 2) nor that SAFI 129 has no label.
	pmsiFault = `_ws.expert.message matches "Malformed Packet|tunnel"`
)

// pmsiFields are the route's type, the attribute's flags and tunnel type, and then those of the identifier.
func pmsiFields(identifier ...string) []string {
	fields := []string{"bgp.mcast_vpn_nlri_route_type"}
	for _, name := range slices.Concat([]string{"tunnel.flags", "tunnel.type"}, identifier) {
		fields = append(fields, pmsiAttribute+name)
	}
	return fields
}

// expectDecoded checks that tshark finds no fault in the packets that pass a filter, and prints lines for the patterns.
func expectDecoded(t *testing.T, c *lab.Capture, filter, fault string, fields []string, patterns ...string) {
	t.Helper()
	lines := strings.Join(c.Fields(filter, fields...), "\n")
	t.Logf("tshark decodes %s as:\n%s", filter, lines)
	lab.ExpectText(t, lines, patterns...)
	faults := c.Fields(filter+" && ("+fault+")", "frame.number", "_ws.expert.message")
	if len(faults) > 0 {
		t.Errorf("tshark finds fault with %s: %q", filter, faults)
	}
}

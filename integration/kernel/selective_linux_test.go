package kernel

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"sagw/integration/lab"
)

// A coreLink counts the packets that VXLAN brings to one PE.
type coreLink struct {
	tap     *lab.Wiretap
	onlyVNI uint32 // unless it is zero
	counted int    // frames
	packets map[netip.Addr]int
}

func tapCore(t *testing.T, h lab.Host) *coreLink {
	return &coreLink{tap: lab.Tap(t, h, "core"), packets: map[netip.Addr]int{}}
}

func (l *coreLink) packetsOf(group netip.Addr) int {
	frames := l.tap.Frames()
	for _, frame := range frames[l.counted:] {
		outer, isVXLAN := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Lazy).Layer(layers.LayerTypeVXLAN).(*layers.VXLAN)
		if !isVXLAN || l.onlyVNI != 0 && outer.VNI != l.onlyVNI {
			continue
		}
		inner := gopacket.NewPacket(outer.LayerPayload(), layers.LayerTypeEthernet, gopacket.Lazy).NetworkLayer()
		if inner != nil {
			destination, _ := netip.AddrFromSlice(inner.NetworkFlow().Dst().Raw())
			l.packets[destination]++
		}
	}
	l.counted = len(frames)
	return l.packets[group]
}

var selectiveGroups = []netip.Addr{lab.IP("232.1.1.1"), lab.IP("ff3e::8000:1")}

// fourSites have the source at site 1, whose gateway reflects the others' routes. Slices are indexed by site.
type fourSites struct {
	t       *testing.T
	core    string // an address without its last number
	root    *lab.Gateway
	ends    [5]lab.Host
	links   [5]*coreLink
	viewers []*lab.Viewer // at site 2
}

func startFourSites(t *testing.T, core string) *fourSites {
	s, lan := &fourSites{t: t, core: core}, lab.NewLAN(t)
	var machines [5]lab.Host
	for n := 1; n <= 4; n++ {
		machines[n] = lab.NewHost(t)
		s.ends[n] = hostOnLAN(t, machines[n], "hosts", n)
		lan.Attach(t, machines[n], fmt.Sprintf("core 192.0.2.%d/24 2001:db8::%[1]d/64", n))
		s.links[n] = tapCore(t, machines[n])
	}
	lan.Shell(t, "for port in $(ip -br link show master lan | cut -d@ -f1); do ip link set $port mtu 1600; done")
	for n := 1; n <= 4; n++ {
		machines[n].Shell(t, "ip link set core mtu 1600")
		g := lab.StartGateway(t, machines[n], s.config(n, true))
		if n == 1 {
			s.root = g
		}
	}
	lab.Eventually(t, "the tunnel has every member", func() bool {
		return strings.Count(machines[1].Shell(t, "bridge fdb show dev sagw1"), "00:00:00:00:00:00 dst") == 3
	})
	return s
}

func (s *fourSites) config(n int, isSelective bool) string {
	config := fmt.Sprintf("[bgp]\nasn = 65000\nrouter_id = '192.0.2.%d'\nnext_hop = '%s%[1]d'\n", n, s.core)
	const peer = "[[bgp.peer]]\naddress = '%s%d'\nasn = 65000\nconnect_retry = 0.5\n%s\n"
	if n != 1 {
		config += "end_of_rib_delay = 1\n" // the reflector's restart lasts until its clients have sent End-of-RIB
		return config + fmt.Sprintf(peer, s.core, 1, "") + hostsVPN(n, "'hosts'", "pim.igmp = 'hosts'")
	}
	for client := 2; client <= 4; client++ {
		config += fmt.Sprintf(peer, s.core, client, "passive = true\nroute_reflector_client = true")
	}
	const quickly = "pim.register_hold_time = 2\nforwarding.switch_delay = 2\nforwarding.parent_continues = 1\n" // the first shortens a restart
	return config + hostsVPN(n, "'hosts'", quickly+fmt.Sprint("forwarding.selective = ", isSelective))
}

func (s *fourSites) watch(site int) (viewers []*lab.Viewer) {
	for _, group := range selectiveGroups {
		viewers = append(viewers, lab.WatchGroup(s.t, s.ends[site], group))
	}
	return viewers
}

// expectAt waits until, while site 2 gets ten packets of each flow, just these sites' links carry any.
func (s *fourSites) expectAt(when string, sites ...int) {
	s.t.Helper()
	for i, group := range selectiveGroups {
		lab.Eventually(s.t, fmt.Sprintf("%s, %v goes to the sites %v", when, group, sites), func() bool {
			var before [5]int
			for n := 2; n <= 4; n++ {
				before[n] = s.links[n].packetsOf(group)
			}
			s.viewers[i].WaitForMore(10)
			return slices.Equal(sites, slices.DeleteFunc([]int{2, 3, 4}, func(n int) bool { return s.links[n].packetsOf(group) == before[n] }))
		})
		s.viewers[i].ExpectUnbroken(0)
	}
}

func (s *fourSites) expectNoneEverAt(site int) {
	s.t.Helper()
	for _, group := range selectiveGroups {
		packets := s.links[site].packetsOf(group)
		if packets != 0 {
			s.t.Errorf("site %d got %d packets of %v", site, packets, group)
		}
	}
}

func runFourSites(t *testing.T, core, method string) {
	s := startFourSites(t, core)
	for _, group := range selectiveGroups {
		lab.StartStream(t, s.ends[1], group)
	}
	s.viewers = s.watch(2)
	s.expectAt("with one receiver", 2)
	s.expectNoneEverAt(3)

	second := s.watch(3)
	s.expectAt("with a second receiver", 2, 3)
	shown := s.root.CLI("show", "vpns") + s.root.CLI("show", "joins")
	t.Log(shown)
	lab.ExpectText(t, shown, method)
	for _, v := range second {
		v.ExpectUnbroken(0)
		v.Leave()
	}
	s.expectAt("once that has left", 2)
	s.expectNoneEverAt(4)

	s.root.Reload(s.config(1, false))
	s.expectAt("on the inclusive tunnel", 2, 3, 4)
	s.root.Reload(s.config(1, true))
	s.expectAt("after the switch", 2)
	s.links[2].tap.Keep()

	s.root.Stop(syscall.SIGKILL)
	s.expectAt("with no gateway running", 2)
	s.root.Restart()
	lab.Eventually(t, "the flows are selective again", func() bool {
		joins := s.root.Joins("")
		return len(joins) == 2 && joins[0].Selective != nil && joins[0].Selective.Switched
	})
	s.expectAt("after the restart", 2)
}

//rfc:6514 [4.3, 4.4 and 5] tshark decodes S-PMSI and Leaf routes, and their PMSI Tunnel attributes
//rfc:7988 [7.1 and 9] The root sends a copy to each leaf, with that leaf's label, and to no other PE
func TestForwardingSelectiveByMAC(t *testing.T) {
	run := func() { runFourSites(t, "192.0.2.", "by group MAC address.* Linux 6.4") }
	lab.OnKernel(t, lab.Linux61, run, func(c *lab.Capture) {
		// Other routes may share the packet, so these only ask for one that has the values.
		c.Expect("bgp.mcast_vpn_nlri_route_type == 3 && bgp.mcast_vpn_nlri_group_addr_ipv4 == 232.1.1.1 && "+
			pmsiAttribute+"tunnel.flags == 1 && "+pmsiAttribute+"tunnel.type == 6 && "+pmsiAttribute+"ingress_rep_ip == 192.0.2.1", "ip.src=192.0.2.1")
		c.Expect("bgp.mcast_vpn_nlri_route_type == 4 && "+
			pmsiAttribute+"tunnel.flags == 0 && "+pmsiAttribute+"tunnel.type == 6 && "+pmsiAttribute+"ingress_rep_ip == 192.0.2.2", "ip.src=192.0.2.2")
		c.Expect("vxlan && ip.dst == 232.1.1.1", "vxlan.vni=2", "ip.src=192.0.2.1,10.1.0.10", "udp.dstport=4789,5004")
		c.Expect("vxlan && ipv6.dst == ff3e::8000:1", "vxlan.vni=2", "ip.dst=192.0.2.2", "udp.dstport=4789,5004")
		expectTunnelsDecode(t, c)
	})
}

//rfc:7988 [7.1 and 9] The root sends a copy to each leaf, with that leaf's label, and to no other PE
func TestForwardingSelectiveByFlow(t *testing.T) {
	run := func() { runFourSites(t, "2001:db8::", "by source and group") }
	lab.OnKernel(t, lab.Linux612, run, func(c *lab.Capture) {
		c.Expect("vxlan && ip.dst == 232.1.1.1", "vxlan.vni=2", "ipv6.dst=2001:db8::2", "udp.dstport=4789,5004")
		c.Expect("vxlan && ipv6.dst == ff3e::8000:1", "vxlan.vni=2", "ipv6.src=2001:db8::1,2001:db8:1::10", "udp.dstport=4789,5004")
		expectTunnelsDecode(t, c)
	})
}

// knownComplaints are what tshark 4.0 says of correct packets. One TCP segment may hold routes of several families.
var knownComplaints = []string{
	"Unknown Next Hop length (4 bytes)",           // RFC 6515 section 2 allows an IPv4 next hop for an IPv6 flow
	"Unknown labeled VPN IPv6 address format 256", // it looks for a label in SAFI 129, which has none
	"Illegal checksum value (0)",                  // VXLAN's outer checksum is off on purpose
}

// expectTunnelsDecode checks the tunnel's packets, and the routes that have a PMSI Tunnel attribute.
func expectTunnelsDecode(t *testing.T, c *lab.Capture) {
	t.Helper()
	// tshark takes the length of a route's originator from the AFI, against RFC 6515 section 2. So it reads past the end of
	// an UPDATE that withdraws an IPv6 flow's S-PMSI route on an IPv4 core.
	const withdrawsIPv6 = "bgp.update.path_attribute.mp_unreach_nlri.afi == 2"
	const ours = "(vxlan || " + pmsiAttribute + "tunnel.type) && !(" + withdrawsIPv6 + ")"
	for _, complaints := range c.Fields(ours+" && ("+anyFault+")", "_ws.expert.message") {
		for complaint := range strings.SplitSeq(complaints, ",") {
			if !slices.Contains(knownComplaints, complaint) {
				t.Errorf("tshark complains: %s", complaint)
			}
		}
	}
}

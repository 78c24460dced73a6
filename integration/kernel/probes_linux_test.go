package kernel

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"sagw/integration/lab"
	"sagw/internal/operator/api"
)

// A probedTunnel has the keys of [vpn.forwarding], in which # is the gateway's number.
type probedTunnel struct {
	name, keys    string
	selectiveKeys string // empty if it cannot be selective
}

var (
	tunnelsOverIPv4 = []probedTunnel{
		{"vxlan over IPv4", "vni = 1#", "selective = true"},
		{"mpls_udp", "tunnel = 'mpls_udp'\nlabel = 100#", "selective = true"},
		{"pim_ssm", "tunnel = 'pim_ssm'\ngroup = '232.0.0.1'\ncore_interface = 'core'", "selective = true\nselective_groups = '232.0.#.0/29'"},
		{"a ready-made device", "device = 'own'", ""},
	}
	tunnelOverIPv6 = probedTunnel{"vxlan over IPv6", "vni = 2#", "selective = true"}
)

// longestProbedGap leaves room for an emulated kernel on a busy machine. Three probes take 0.6 s.
const longestProbedGap = 4 * time.Second

func probedVPN(number int, forwarding string) string {
	keys := "[vpn.forwarding]\nprobe_interval = 0.2\nswitch_delay = 0.2\n" + strings.ReplaceAll(forwarding, "#", fmt.Sprint(number)) + "\n"
	if number == 3 {
		return "pim.igmp = 'hosts'\n" + quickQueries + keys
	}
	return keys
}

// A probedTriangle has the source at the site with two gateways.
type probedTriangle struct {
	*triangle
	viewers    []*lab.Viewer
	isOverIPv6 bool
}

func TestForwardingFollowsProbes(t *testing.T) {
	lab.OnKernel(t, lab.Linux61, func() { failOverOnEveryTunnel(t) }, func(c *lab.Capture) { expectProbesDecode(t, c) })
}

func failOverOnEveryTunnel(t *testing.T) {
	lab.Need(t, "nft")
	lab.Loopback.Shell(t, "modprobe fou")
	n := &probedTriangle{triangle: newTriangle(t)}
	for _, machine := range n.machines {
		machine.IP(t, "link add own up mtu 1500 type vxlan id 99 group 239.9.9.9 dev core dstport 4790")
	}
	core := lab.Tap(t, n.machines[3], "core")
	sites := []*lab.Wiretap{lab.Tap(t, n.near, "lan"), lab.Tap(t, n.far, "lan")}
	n.start(func(number int) string { return probedVPN(number, tunnelsOverIPv4[0].keys) })
	for _, group := range channels {
		n.viewers = append(n.viewers, lab.WatchGroup(t, n.far, group))
		lab.StartStream(t, n.near, group)
	}

	for _, tunnel := range tunnelsOverIPv4 {
		n.tryTunnel(tunnel)
	}
	n.moveCoreToIPv6()
	n.tryTunnel(tunnelOverIPv6)

	core.Keep()
	if !slices.ContainsFunc(core.Frames(), holdsProbe) {
		t.Error("no probe has crossed the core")
	}
	for _, site := range sites {
		if slices.ContainsFunc(site.Frames(), holdsProbe) {
			t.Error("a probe has reached a site")
		}
	}
}

// holdsProbe looks for the UDP ports 49152 and 3784, under any headers.
func holdsProbe(frame []byte) bool { return bytes.Contains(frame, []byte{0xc0, 0x00, 0x0e, 0xc8}) }

func (n *probedTriangle) config(number int, forwarding string) string {
	config := triangleConfig(number, probedVPN(number, forwarding))
	if n.isOverIPv6 {
		return strings.Replace(config, "[bgp]\n", fmt.Sprintf("[bgp]\nnext_hop = '2001:db8::%d'\n", number), 1)
	}
	return config
}

// moveCoreToIPv6 changes the next hops, which takes a restart.
func (n *probedTriangle) moveCoreToIPv6() {
	n.isOverIPv6 = true
	for _, g := range n.gateways {
		g.Stop(syscall.SIGTERM)
	}
	for number, g := range n.gateways {
		g.Write(n.config(number, tunnelOverIPv6.keys))
		g.Restart()
	}
}

func (n *probedTriangle) tryTunnel(tunnel probedTunnel) {
	n.reload(tunnel.keys)
	n.expectFailover(tunnel.name, false)
	if tunnel.selectiveKeys != "" {
		n.reload(tunnel.keys + "\n" + tunnel.selectiveKeys)
		n.expectFailover("selective "+tunnel.name, true)
	}
}

// reload signals the gateways, since a command is slow to start in a guest.
func (n *probedTriangle) reload(forwarding string) {
	for number, g := range n.gateways {
		reloads := func() int { return strings.Count(g.Output(), "msg=reloaded") }
		before := reloads()
		g.Write(n.config(number, forwarding))
		g.Signal(syscall.SIGHUP)
		lab.Eventually(n.t, "the gateway has reloaded", func() bool { return reloads() > before })
	}
}

// expectFailover has the core drop the tunnel packets of gateway 2, which the receiver's gateway prefers.
func (n *probedTriangle) expectFailover(name string, isSelective bool) {
	t := n.t
	for number := range n.gateways {
		n.waitForProbes(name, number, "up", "up")
	}
	n.waitForUpstream(name, 2, isSelective)
	var from []int
	for _, v := range n.viewers {
		from = append(from, len(v.Received())-1)
	}
	sessionsLost := func() int { return strings.Count(n.gateways[3].Output(), "BGP peer is down") }
	lostBefore := sessionsLost()

	n.core.Shell(t, `nft 'add table bridge cut; add chain bridge cut in { type filter hook prerouting priority 0; }
		add rule bridge cut in iifname to2 meta l4proto { udp, gre } drop'`)
	n.waitForProbes(name, 3, "up", "down")
	n.waitForUpstream(name, 1, isSelective)
	for i, v := range n.viewers {
		gap := v.LongestSilence(from[i])
		lost, repeated := damage(v.Received()[from[i]:])
		t.Logf("%s: %v had a gap of %v, with %d packets lost and %d repeated", name, channels[i], gap, lost, repeated)
		if gap > longestProbedGap {
			t.Errorf("%s: that is more than %v", name, longestProbedGap)
		}
	}
	if sessionsLost() != lostBefore {
		t.Errorf("%s: BGP has not stayed up", name)
	}
	n.core.Shell(t, "nft delete table bridge cut")
}

// waitForProbes waits until a gateway shows these states for the other two, in the order of their numbers.
func (n *probedTriangle) waitForProbes(tunnel string, at int, want ...string) {
	n.t.Helper()
	lab.Eventually(n.t, fmt.Sprintf("with %s, the probes at gateway %d are %v", tunnel, at, want), func() bool {
		members := n.gateways[at].VPN().Members
		slices.SortFunc(members, func(a, b api.Member) int { return a.PE.Compare(b.PE) })
		var got []string
		for _, m := range members {
			got = append(got, m.Probes)
		}
		return slices.Equal(got, want)
	})
}

// waitForUpstream returns once both flows arrive from one gateway.
func (n *probedTriangle) waitForUpstream(tunnel string, number int, isSelective bool) {
	n.t.Helper()
	isSent := func(j api.Join) bool {
		hasSwitched := j.Selective != nil && j.Selective.Switched
		return j.RemoteJoins == 1 && j.Forwarded != nil && hasSwitched == isSelective
	}
	isJoinedThere := func(j api.Join) bool { return j.RD == fmt.Sprint("1:", number) }
	lab.Eventually(n.t, fmt.Sprintf("with %s, both flows come from gateway %d", tunnel, number), func() bool {
		return count(n.gateways[3].Joins(""), isJoinedThere) == len(channels) && count(n.gateways[number].Joins(""), isSent) == len(channels)
	})
	for _, v := range n.viewers {
		v.WaitForMore(3)
	}
}

func count[T any](items []T, matches func(T) bool) (sum int) {
	for _, item := range items {
		if matches(item) {
			sum++
		}
	}
	return sum
}

// A gateway with a ready-made device announces its probes, but no tree on which they could be joined.
func TestForwardingOnTreesBesideAMemberWithoutOne(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	onTrees, withDevice := lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, onTrees, "core 192.0.2.1/24", withDevice, "core 192.0.2.2/24")
	onTrees.IP(t, "link add site up type dummy\naddress add 10.1.0.1/24 dev site")
	withDevice.IP(t, "link add site up type dummy\naddress add 10.2.0.1/24 dev site\nlink add own up type dummy")
	g := lab.StartGateway(t, onTrees, lab.CoreConfig(1, 2)+vpnOnSite+"forwarding = { tunnel = 'pim_ssm', group = '232.0.0.1', core_interface = 'core' }")
	lab.StartGateway(t, withDevice, lab.CoreConfig(2, 1)+strings.Replace(vpnOnSite, "rd = '65000:1'", "rd = '65000:2'", 1)+"forwarding.device = 'own'")

	lab.Eventually(t, "the member is known", func() bool { return len(g.VPN().Members) == 1 })
	lab.Throughout(t, time.Second, "the VPN is up", func() bool { return g.VPN().Up })
}

func expectProbesDecode(t *testing.T, c *lab.Capture) {
	discriminator := crc32.ChecksumIEEE([]byte("blue"))
	values := fmt.Sprintf(` 1 0x03 1 1 3 %#08x 0x00000000 200000 0$`, discriminator)
	fields := []string{
		"frame.protocols", "bfd.version", "bfd.sta", "bfd.flags.m", "bfd.flags.d", "bfd.detect_time_multiplier",
		"bfd.my_discriminator", "bfd.your_discriminator", "bfd.desired_min_tx_interval", "bfd.required_min_rx_interval",
	}
	expectDecoded(t, c, "bfd && ip", anyFault, fields,
		`:ip:udp:vxlan:eth:ethertype:ip:udp:bfd`+values, `:ip:udp:mpls:ip:udp:bfd`+values, `:ip:gre:ip:udp:bfd`+values)
	// Only the outer checksum may be zero. expectTunnelsDecode looks for other faults in these.
	expectDecoded(t, c, "bfd && ipv6", "udp.checksum#2 == 0", fields, `:ipv6:udp:vxlan:eth:ethertype:ipv6:udp:bfd`+values)

	// tshark 4.0 knows only the framing of the BFD Discriminator attribute. It is optional and transitive, with code 38 and
	// 11 bytes: mode 1, the discriminator, and a TLV with the source address.
	attribute := fmt.Sprintf("c0 26 0b 01 % x 01 04 c0 00 02 02", binary.BigEndian.AppendUint32(nil, discriminator))
	announces := "bgp.update.path_attribute.type_code == 38 && bgp contains " + strings.ReplaceAll(attribute, " ", ":")
	c.Expect(announces, "ip.src=192.0.2.2")
	expectTunnelsDecode(t, c)
}

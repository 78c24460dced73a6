package kernel

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"regexp"
	"strconv"
	"testing"
	"time"

	"sagw/integration/lab"
	"sagw/internal/bfd"
	"sagw/internal/host/sockets"
	"sagw/internal/operator/api"
)

// An edge is the addresses of a gateway between a core and a customer's LAN, in one family.
type edge struct{ gateway, peer, lanGateway, ce, stranger netip.Addr }

var edges = map[string]edge{
	"IPv4":            {lab.IP("192.0.2.1"), lab.IP("192.0.2.2"), lab.IP("10.1.0.1"), lab.IP("10.1.0.2"), lab.IP("10.1.0.3")},
	"IPv4 link-local": {lab.IP("192.0.2.1"), lab.IP("192.0.2.2"), lab.IP("169.254.0.1"), lab.IP("169.254.0.2"), lab.IP("169.254.0.3")},
	"IPv6":            {lab.IP("2001:db8::1"), lab.IP("2001:db8::2"), lab.IP("2001:db8:1::1"), lab.IP("2001:db8:1::2"), lab.IP("2001:db8:1::3")},
}

func onSubnet(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()-8) }

func (e edge) plugCore(t *testing.T, host, core lab.Host) {
	lab.Link(t, host, fmt.Sprint("core ", onSubnet(e.gateway)), core, fmt.Sprint("core ", onSubnet(e.peer)))
}

// plugLAN also gives the customer the peer's address, to forge packets with.
func (e edge) plugLAN(t *testing.T, host, customer lab.Host) {
	lab.Link(t, host, fmt.Sprint("site ", onSubnet(e.lanGateway)), customer, fmt.Sprint("eth0 ", onSubnet(e.ce), onSubnet(e.stranger), e.peer))
	customer.Shell(t, "ip route add %v via %v", e.gateway, e.lanGateway)
}

func passivePeer(address netip.Addr) string {
	return fmt.Sprintf("[[bgp.peer]]\naddress = '%v'\nasn = 65000\npassive = true\n", address)
}

const (
	vpnWithoutSite = "[[vpn]]\nname = 'blue'\nrd = '65000:1'\nroute_targets = '65000:1'\n"
	vpnOnSite      = vpnWithoutSite + "pim.interfaces = ['site']\n"
)

// withoutNetAdmin is the command for a gateway with the service's default capabilities.
func withoutNetAdmin(t *testing.T) []string {
	lab.Need(t, "setpriv")
	return []string{"setpriv", "--bounding-set=-all,+net_bind_service,+net_raw", lab.Binary(t)}
}

// answersSYN takes a reset for an answer too.
func answersSYN(h lab.Host, from, to netip.Addr) bool {
	ctx, cancel := context.WithTimeout(context.Background(), 500*time.Millisecond)
	defer cancel()
	conn, err := sockets.Dial(ctx, h.Instance, from, netip.AddrPortFrom(to, 179), sockets.Security{})
	if err != nil {
		return !os.IsTimeout(err)
	}
	_ = conn.Close()
	return true
}

func (e edge) waitForAnswer(t *testing.T, customer lab.Host, from netip.Addr, want bool) {
	t.Helper()
	lab.Eventually(t, fmt.Sprintf("an answer to %v is %v", from, want), func() bool { return answersSYN(customer, from, e.lanGateway) == want })
}

func TestBGPAnswersOnlyPeersOnACustomersInterface(t *testing.T) {
	t.Parallel()
	for name, e := range edges {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			host, customer := lab.NewHost(t), lab.NewHost(t)
			e.plugLAN(t, host, customer)
			config := lab.CoreConfig(1) + passivePeer(e.peer)
			g := lab.StartGateway(t, host, config+vpnOnSite, withoutNetAdmin(t)...)
			if answersSYN(customer, e.ce, e.lanGateway) {
				t.Fatal("a host that is no peer is answered")
			}

			g.Reload(config + passivePeer(e.ce) + vpnOnSite)
			e.waitForAnswer(t, customer, e.ce, true)
			e.waitForAnswer(t, customer, e.stranger, false)

			host.Shell(t, "ip link del site")
			e.plugLAN(t, host, customer)
			e.waitForAnswer(t, customer, e.ce, true)
			e.waitForAnswer(t, customer, e.stranger, false)

			g.Reload(config + vpnWithoutSite)
			e.waitForAnswer(t, customer, e.stranger, true)
		})
	}
}

// Without CAP_NET_ADMIN the listener may share its port with a sink, but never with another gateway.
func TestSecondGatewayFindsTheBGPPortTaken(t *testing.T) {
	t.Parallel()
	host := lab.NewHost(t)
	lab.StartGateway(t, host, lab.CoreConfig(1), withoutNetAdmin(t)...)
	second := lab.StartGateway(t, host, lab.CoreConfig(2), withoutNetAdmin(t)...)
	lab.ExpectText(t, second.Output(), `key=bgp.listen .*address already in use`)
}

func TestPeerBehindACustomersInterfaceIsAnswered(t *testing.T) {
	t.Parallel()
	e := edges["IPv6"]
	for name, route := range map[string]string{
		"link-local next hop": "ip route add %[1]v via fe80::2 dev site",
		"equal-cost paths":    "ip route add %[1]v nexthop via fe80::2 dev site nexthop via fe80::2 dev core",
		"policy routing":      "ip route add %[1]v via fe80::2 dev site table 7; ip -6 rule add to %[1]v table 7",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			host, core, customer := lab.NewHost(t), lab.NewHost(t), lab.NewHost(t)
			e.plugCore(t, host, core)
			e.plugLAN(t, host, customer)
			customer.Shell(t, "ip addr add fe80::2/64 dev eth0")
			lab.StartGateway(t, host, lab.CoreConfig(1)+passivePeer(e.peer)+vpnOnSite)

			host.Shell(t, route, e.peer)
			e.waitForAnswer(t, customer, e.peer, true)
			e.waitForAnswer(t, customer, e.stranger, false)
		})
	}
}

// sendBFD sends a packet that the gateway counts as discarded, if it gets it.
func sendBFD(t *testing.T, h lab.Host, from, to netip.Addr) {
	t.Helper()
	var conn *sockets.UDPConn
	lab.Check(t, h.Do(func() (err error) {
		conn, err = new(sockets.ACL).ListenUDP(netip.AddrPortFrom(from, 0))
		return err
	}))
	defer conn.Close()
	lab.Check(t, conn.Write([]byte("no packet"), netip.AddrPortFrom(to, bfd.SingleHopPort)))
}

// filterDrops returns how many packets the kernel has dropped at the sockets that ss selects.
func filterDrops(t *testing.T, h lab.Host, selection string) (sum int) {
	for _, match := range regexp.MustCompile(`,d(\d+)\)`).FindAllStringSubmatch(h.Shell(t, "ss -nm "+selection), -1) {
		count, _ := strconv.Atoi(match[1])
		sum += count
	}
	return sum
}

func (e edge) expectForgedBFDDropped(t *testing.T, g *lab.Gateway, host, customer lab.Host) {
	t.Helper()
	sendBFD(t, customer, e.peer, e.gateway)
	lab.Eventually(t, "the forged BFD packet has arrived", func() bool {
		return filterDrops(t, host, "-ua sport = 3784") > 0 || lab.BFDOf(g).Discarded > 0
	})
	if lab.BFDOf(g).Discarded > 0 {
		t.Error("BFD has read a forged packet")
	}
}

// expectForgedSegmentDropped sends a SYN with the addresses and ports of the session.
func (e edge) expectForgedSegmentDropped(t *testing.T, host, customer lab.Host, peerEnd net.Conn) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 500*time.Millisecond)
	defer cancel()
	dialer := net.Dialer{LocalAddr: peerEnd.LocalAddr()}
	err := customer.Do(func() error {
		_, err := dialer.DialContext(ctx, "tcp", peerEnd.RemoteAddr().String())
		return err
	})
	if !os.IsTimeout(err) {
		t.Fatalf("the forged connection: %v", err)
	}
	if challenges := host.Shell(t, "nstat -asz TcpExtTCPSYNChallenge"); !regexp.MustCompile(`Challenge +0 `).MatchString(challenges) {
		t.Errorf("TCP has read a forged segment: %s", challenges)
	}
	lab.Eventually(t, "the forged segment is dropped", func() bool { return filterDrops(t, host, "-t state established") > 0 })
}

func (e edge) acceptGateway(t *testing.T, core lab.Host) *lab.Conn {
	var listener *net.TCPListener
	lab.Check(t, core.Do(func() (err error) {
		listener, err = net.ListenTCP("tcp", &net.TCPAddr{IP: e.peer.AsSlice(), Port: 179})
		return err
	}))
	defer listener.Close()
	lab.Check(t, listener.SetDeadline(time.Now().Add(lab.Patience)))
	conn, err := listener.Accept()
	lab.Check(t, err)
	return lab.NewConn(t, conn)
}

// The interface becomes a customer's only when the session is up, so the sockets that exist must follow.
func TestForgedPacketsFromACustomerMissTheSession(t *testing.T) {
	t.Parallel()
	for name, tt := range map[string]struct {
		edge
		passive bool
	}{
		"accepted IPv4": {edges["IPv4"], true},
		"accepted IPv6": {edges["IPv6"], true},
		"dialled IPv4":  {edges["IPv4"], false},
		"dialled IPv6":  {edges["IPv6"], false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			host, core, customer := lab.NewHost(t), lab.NewHost(t), lab.NewHost(t)
			tt.plugCore(t, host, core)
			tt.plugLAN(t, host, customer)
			lab.Eventually(t, "the LAN has resolved the gateway", func() bool { return answersSYN(customer, tt.ce, tt.lanGateway) })
			config := lab.CoreConfig(1) + fmt.Sprintf("[[bgp.peer]]\naddress = '%v'\nasn = 65000\npassive = %v\nconnect_retry = 0.5\n%s", tt.peer, tt.passive, lab.PatientBFD)
			g := lab.StartGateway(t, host, config+vpnWithoutSite)
			var peerEnd *lab.Conn
			if tt.passive {
				peerEnd = lab.Dial(t, core, tt.peer, netip.AddrPortFrom(tt.gateway, 179))
			} else {
				peerEnd = tt.acceptGateway(t, core)
			}
			peerEnd.Send(lab.BGPOpen(lab.IP("192.0.2.2"), 0), lab.BGPKeepAlive)
			lab.Eventually(t, "BGP is up", func() bool { return g.Peers("")[0].State == api.Established })

			g.Reload(config + vpnOnSite)
			tt.expectForgedSegmentDropped(t, host, customer, peerEnd)
			tt.expectForgedBFDDropped(t, g, host, customer)
			sendBFD(t, core, tt.peer, tt.gateway)
			lab.Eventually(t, "BFD hears the core", func() bool { return lab.BFDOf(g).Discarded > 0 })
		})
	}
}

// No VPN names the VRF, and it is made after the start.
func TestKernelBGPAndBFDAreSilentInAVRF(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	for _, e := range []edge{edges["IPv4"], edges["IPv6"]} {
		host, core, customer := lab.NewHost(t), lab.NewHost(t), lab.NewHost(t)
		host.Shell(t, "echo 1 | tee /proc/sys/net/ipv4/{tcp,udp}_l3mdev_accept /proc/sys/net/ipv6/conf/all/keep_addr_on_down")
		e.plugCore(t, host, core)
		e.plugLAN(t, host, customer)
		g := lab.StartGateway(t, host, lab.CoreConfig(1)+passivePeer(e.peer)+lab.PatientBFD, withoutNetAdmin(t)...)

		host.Shell(t, "ip link add red up type vrf table 7; ip link set site master red; ip addr add %v dev site", e.gateway)
		lab.Eventually(t, "the listener drops the customer's SYN", func() bool {
			return !answersSYN(customer, e.ce, e.lanGateway) && filterDrops(t, host, "-tl sport = 179") > 0
		})
		e.expectForgedBFDDropped(t, g, host, customer)
		lab.Eventually(t, "the core is answered", func() bool { return answersSYN(core, e.peer, e.gateway) })
		e.expectNoMSDPFromVRF(t, host, customer)
	}
}

func (e edge) expectNoMSDPFromVRF(t *testing.T, host, customer lab.Host) {
	t.Helper()
	listener, err := sockets.Listen(host.Instance, netip.AddrPortFrom(netip.PrefixFrom(e.gateway, 0).Masked().Addr(), 639), nil)
	lab.Check(t, err)
	defer listener.Close()
	verdict := make(chan error, 1)
	go listener.Serve(func(conn net.Conn, from netip.Addr) {
		verdict <- listener.Admit(conn, from, sockets.Security{})
		_ = conn.Close()
	})
	lab.Dial(t, customer, e.ce, netip.AddrPortFrom(e.lanGateway, 639))
	lab.ExpectText(t, fmt.Sprint(<-verdict), "comes from a VRF")
}

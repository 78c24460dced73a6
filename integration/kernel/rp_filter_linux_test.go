package kernel

import (
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"sagw/integration/lab"
)

// The gateway knows the camera's prefix only from its config, so the kernel has no route to it.
func TestForwardingUnderAStrictRPFilter(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	t.Run("in a namespace", func(t *testing.T) { forwardUnderRPFilter(t, "") })
	t.Run("in a VRF", func(t *testing.T) { forwardUnderRPFilter(t, "blue") })
}

func forwardUnderRPFilter(t *testing.T, vrf string) {
	lab.Need(t, "nft")
	machine, router, receiver := lab.NewHost(t), lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, machine, "site 172.16.1.1/24", router, "lan 10.1.0.10/32 172.16.1.2/24 10.2.0.99/32")
	lab.Link(t, machine, "hosts 10.2.0.1/24", receiver, "lan 10.2.0.10/24")
	router.IP(t, "route add default via 172.16.1.1 src 10.1.0.10")
	config := lab.CoreConfig(1) + vpnWithoutSite + "pim.interfaces = ['site', 'hosts']\npim.igmp = 'hosts'\nforwarding.vni = 1\n" +
		"upstream.local = [{ prefix = '10.1.0.0/16', via = '172.16.1.2' }]\n"
	if vrf != "" {
		machine.IP(t, "link add %s up type vrf table 10\nlink set site master %[1]s\nlink set hosts master %[1]s", vrf)
		config += "vrf = '" + vrf + "'\n"
	}
	machine.IP(t, "address add 192.0.2.1/32 dev lo")
	machine.Sysctl(t, "ipv4/ip_forward", "1")
	machine.Sysctl(t, "ipv4/conf/site/rp_filter", "1")
	filters := func() string { return machine.Shell(t, "cat /proc/sys/net/ipv4/conf/site/rp_filter; nft list tables") }

	g := lab.StartGateway(t, machine, config)
	lab.NewNeighbor(t, router, "lan", lab.IP("172.16.1.2"))
	v := lab.WatchGroup(t, receiver, liveGroup)
	lab.StartStream(t, router, liveGroup)
	v.WaitForMore(10)
	lab.ExpectText(t, filters(), `^0$`, `^table ip sagw-rp_filter-site$`)
	expectUnicastFiltered(t, router, receiver)

	g.Stop(syscall.SIGTERM)
	left := strings.TrimSpace(filters())
	if left != "1" {
		t.Errorf("the gateway has left this rp_filter and these tables:\n%s", left)
	}
}

// expectUnicastFiltered sends from an address without a route, from one whose route leads elsewhere, and last from a proper one.
func expectUnicastFiltered(t *testing.T, router, receiver lab.Host) {
	t.Helper()
	const proper = "172.16.1.2"
	to := lab.Endpoint("10.2.0.10:9")
	inbox := openUDP(t, receiver, to)
	for _, from := range []string{"10.1.0.10", "10.2.0.99", proper} {
		_, err := openUDP(t, router, lab.Endpoint(from+":9")).WriteToUDPAddrPort([]byte("unicast"), to)
		lab.Check(t, err)
	}

	lab.Check(t, inbox.SetReadDeadline(time.Now().Add(lab.Patience)))
	_, first, err := inbox.ReadFromUDPAddrPort(make([]byte, 16))
	lab.Check(t, err)
	if first.Addr() != lab.IP(proper) {
		t.Errorf("unicast from %v has passed", first.Addr())
	}
}

func openUDP(t *testing.T, h lab.Host, at netip.AddrPort) (conn *net.UDPConn) {
	lab.Check(t, h.Do(func() (err error) {
		conn, err = net.ListenUDP("udp4", net.UDPAddrFromAddrPort(at))
		return err
	}))
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

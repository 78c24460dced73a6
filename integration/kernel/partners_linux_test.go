package kernel

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"sagw/integration/lab"
)

// A lanGateway shares its LAN with another, and has neither site_of_origin nor BFD.
type lanGateway struct {
	*lab.Gateway
	lan  lab.LAN
	port string
}

func (g *lanGateway) loseLink(t *testing.T) { g.lan.Shell(t, "ip link set %s down", g.port) }

// startLANGateway starts gateway n of four. At both sites the first has fe80::1, and the second, which is the DR, fe80::2.
func startLANGateway(t *testing.T, n int, core, lan lab.LAN) *lanGateway {
	site, number := (n+1)/2, 2-n%2
	h := lab.NewHost(t)
	corePort := core.Attach(t, h, fmt.Sprintf("core 192.0.2.%d/24", n))
	core.Shell(t, "ip link set %s mtu 1550", corePort)
	g := &lanGateway{lan: lan, port: lan.Attach(t, h, fmt.Sprintf("hosts 10.%d.0.%d/24 2001:db8:%[1]d::%[2]d/64", site, number))}
	h.Shell(t, "ip link set core mtu 1550; ip link set hosts addrgenmode none; ip -6 addr flush dev hosts scope link")
	h.Shell(t, "ip addr add fe80::%d/64 dev hosts nodad", number)

	vpn := fmt.Sprintf("[[vpn]]\nname = 'blue'\nrd = '1:%d'\nroute_targets = '1:0'\nforwarding.vni = %[1]d\n"+
		"pim = { interfaces = 'hosts', igmp = 'hosts' }\n"+
		"upstream = { announce = true, local = [{ prefix = '10.%[2]d.0.0/24' }, { prefix = '2001:db8:%[2]d::/64' }] }\n", n, site)
	g.Gateway = lab.StartGateway(t, h, lab.CoreConfig(n, n%4+1, (n+1)%4+1, (n+2)%4+1)+vpn)
	return g
}

// expectShortGap checks what a failure costs each viewer.
func expectShortGap(t *testing.T, what string, viewers map[netip.Addr]*lab.Viewer, fail func()) {
	t.Helper()
	const mostPackets = 50 // 2 s, which leaves room for an emulated kernel on a busy machine
	from := map[netip.Addr]int{}
	for group, v := range viewers {
		from[group] = len(v.Received()) - 1
	}
	fail()
	for group, v := range viewers {
		v.WaitForMore(mostPackets)
		lost, repeated := damage(v.Received()[from[group]:])
		t.Logf("%s: %v lost %d packets, and %d were repeated", what, group, lost, repeated)
		if lost+repeated > mostPackets {
			t.Errorf("%s: that is more than %d", what, mostPackets)
		}
	}
}

func TestForwardingFailsOverWithoutSiteOfOrigin(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	core, lans := lab.NewLAN(t), []lab.LAN{lab.NewLAN(t), lab.NewLAN(t)}
	sender, receiver := lab.NewHost(t), lab.NewHost(t)
	lans[0].Attach(t, sender, "lan 10.1.0.10/24 2001:db8:1::10/64")
	lans[1].Attach(t, receiver, "lan 10.2.0.10/24 2001:db8:2::10/64")
	sender.Shell(t, "ip route add default dev lan")
	var gateways []*lanGateway
	for n := 1; n <= 4; n++ {
		gateways = append(gateways, startLANGateway(t, n, core, lans[(n-1)/2]))
	}
	for _, g := range gateways {
		g.WaitUp(5) // three BGP peers, and the partner as a PIM neighbour in both families
		lab.Eventually(t, "it stands for DR", func() bool { return standsForDR(g.Gateway) })
	}
	viewers := map[netip.Addr]*lab.Viewer{}
	for _, group := range []netip.Addr{lab.IP("232.1.1.1"), lab.IP("ff3e::8000:1")} {
		viewers[group] = lab.WatchGroup(t, receiver, group)
		lab.StartStream(t, sender, group)
		viewers[group].WaitForMore(25)
	}
	far, standby, dr := gateways[1], gateways[2], gateways[3]

	expectShortGap(t, "a far gateway with the DR's address loses its link", viewers, func() { far.loseLink(t) })
	lab.Throughout(t, time.Second, "the standby leaves the hosts to the DR", func() bool { return len(standby.Joins("")) == 0 })

	expectShortGap(t, "the DR loses its link", viewers, func() { dr.loseLink(t) })
}

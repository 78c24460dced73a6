package cli

import (
	"net"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"sagw/integration/lab"
	"sagw/internal/host/sockets"
	"sagw/internal/operator/api"
)

func reflector(p lab.Plant, n int, clients ...int) *lab.Gateway {
	config := p.Speaker(n, "restart_time = 2")
	for _, client := range clients {
		config += p.Peer(client, "route_reflector_client = true", "passive = true")
	}
	return p.Start(config)
}

//rfc:4724 [4.1] After our restart, End-of-RIB waits until the routes are back
func TestThreeGatewaysBehindReflectors(t *testing.T) {
	p := lab.NewPlant(t)
	first, second := reflector(p, 8, 1, 2, 3), reflector(p, 9, 1, 2, 3)
	var gateways []*lab.Gateway
	for n := 1; n <= 3; n++ {
		vpn := p.VPN(n)
		if n == 2 {
			vpn = strings.Replace(vpn, "advertise_interval = 0.5\nsa_hold_time = 3", "", 1) // so that any SA is a triggered one
		}
		if n == 3 {
			vpn = strings.Replace(vpn, "route_targets = '65000:1'", "export_targets = '65000:1'\nimport_targets = '65000:3'", 1)
		}
		gateways = append(gateways, p.Start(p.Speaker(n), p.Peer(8), p.Peer(9), vpn))
	}
	rps := []*lab.CRP{p.CRP(1), p.CRP(2), p.CRP(3)}
	first.WaitUp(3)
	second.WaitUp(3)
	rps[0].Announce(lab.NthFlow(1))
	rps[2].Announce(lab.NthFlow(3))
	rps[0].WaitFor(t, lab.NthFlow(3), p.Addr(3))
	lab.Eventually(t, "gateway 2 has both sources by both reflectors", func() bool {
		return len(gateways[1].SourceRoutes("")) == 4 && len(rps[1].HeardSince(time.Time{})) == 2
	})
	isReceived := func(r api.Route) bool { return r.VPN == "" }
	if routes := gateways[2].Routes(""); len(routes) != 2 || slices.ContainsFunc(routes, isReceived) { // its own source and address
		t.Errorf("RT Constraint let through %+v", routes)
	}

	before := gateways[1].Peers("vpn=blue")[2].Sent["source_active"]
	first.Stop(syscall.SIGKILL)
	lab.Eventually(t, "the lost reflector's routes have gone", func() bool { return len(gateways[1].SourceRoutes("")) == 2 })
	if after := gateways[1].Peers("vpn=blue")[2].Sent["source_active"]; after != before || gateways[1].VPN().Sources != 2 {
		t.Errorf("losing a reflector caused %d SA messages", after-before)
	}

	// The other is killed too, and comes back at once: it must hear all clients before it tells any that it is done.
	events := gateways[1].Watch()
	second.Stop(syscall.SIGKILL)
	second.Restart()
	lab.Eventually(t, "the reflector's routes are fresh again", func() bool {
		peer := gateways[1].Peers("")[1]
		return peer.Resets == 1 && peer.State == "established" && peer.StaleRoutes == 0
	})
	if strings.Contains(events.Output(), "source_removed") {
		t.Errorf("the reflector's restart was noticed:\n%s", events.Output())
	}
}

//rfc:4724 [4.1] After our restart, End-of-RIB waits until the routes are back
func TestRestartWithdrawsNoLiveSource(t *testing.T) {
	p := lab.NewPlant(t)
	a, b, rpA, _ := p.Pair()
	events := b.Watch()
	for i, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGUSR2} {
		stopped := lab.NthFlow(i + 1)
		rpA.Announce(lab.Camera, stopped)
		b.WaitSources(2)
		a.Stop(signal)
		rpA.Announce(lab.Camera)
		a.Restart() // over a stale control socket, after SIGKILL
		b.WaitSources(1)
	}
	if removed := strings.Count(events.Output(), "source_removed (10.1.0.10"); removed != 0 || b.Sources("")[0].Source != lab.Camera.Source {
		t.Errorf("a live source was withdrawn:\n%s", events.Output())
	}
	if code := a.Stop(syscall.SIGTERM); code != 0 {
		t.Errorf("exit code %d", code)
	}
	b.WaitSources(0)
	lab.ExpectText(t, b.CLI("show", "peers"), "received NOTIFICATION 6/2|connection refused")
}

//rfc:3618 [11] The lower address connects, and the higher listens
//rfc:3618 [18] TCP-MD5; no session if only one side has it
func TestMSDPAdmission(t *testing.T) {
	p := lab.NewPlant(t)
	g := p.Start(p.Speaker(1), p.VPN(1), "password = 'secret'\n", p.Expand("[[vpn.msdp.peer]]\naddress = '@.102'\nport = 1639\npassword = 'other'\n"))
	if !lab.Dial(t, lab.Loopback, p.Addr(7), p.MSDPOf(1)).Closed() || g.VPN().Drops["unknown_peer"] != 1 {
		t.Error("a stranger was not turned away")
	}
	for _, password := range []string{"", "wrong", "secret"} {
		if _, err := lab.TryDial(t, lab.Loopback, p.Addr(1), p.MSDPOf(1), sockets.Security{Password: password}); (err == nil) != (password == "secret") {
			t.Errorf("with the password %q: %v", password, err)
		}
	}
	p.Start(p.Speaker(2), strings.Replace(p.VPN(2), p.Addr(2).String(), p.Addr(101).String(), 1), "password = 'other'\n").WaitUp(1)
}

//rfc:5082 TTL security
func TestTTLSecurity(t *testing.T) {
	p := lab.NewPlant(t)
	g := p.Start(p.Speaker(1), p.Peer(2, "passive = true", "ttl_security = 1"))
	far, err := net.DialTCP("tcp4", &net.TCPAddr{IP: p.Addr(102).AsSlice()}, net.TCPAddrFromAddrPort(p.FirstBGP())) // with the usual TTL
	lab.Check(t, err)
	if _, err := lab.NewConn(t, far).ReadBGP(); err == nil {
		t.Error("a distant peer was sent an OPEN")
	}
	conn := lab.Dial(t, lab.Loopback, p.Addr(102), p.FirstBGP())
	_, err = conn.ReadBGP()
	lab.Check(t, err)
	lab.SetTTL(t, conn, 254)
	conn.Send(lab.BGPOpen(p.Addr(102), 0), lab.BGPKeepAlive)
	lab.Throughout(t, time.Second, "a peer two hops away is not heard", func() bool { return g.Peers("")[0].State == "opensent" })
	lab.SetTTL(t, conn, 255) // TCP sends the same bytes again
	g.WaitUp(1)
}

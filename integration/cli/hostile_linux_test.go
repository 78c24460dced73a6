package cli

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"sagw/integration/lab"
	"sagw/internal/host/sockets"
	"sagw/internal/operator/api"
)

// A victim is gateway 1 with a hostile BGP peer (3) and a hostile MSDP peer in VPN red. Its sessions in VPN blue, and
// with gateway 2, have the shortest hold times there are, and must never notice.
type victim struct {
	*lab.Gateway
	lab.Plant
	rpA, rpB *lab.CRP
	probes   int
}

func newVictim(t *testing.T, command ...string) *victim { return newVictimWith(t, "", command...) }

// newVictimWith takes MSDP settings for VPN red.
func newVictimWith(t *testing.T, msdp string, command ...string) *victim {
	p := lab.NewPlant(t)
	red := strings.NewReplacer("blue", "red", "'65000:1'", "'65000:2'", "sa_hold_time = 3", msdp).Replace(p.VPN(4, "max_sources = 100000", "echo_hold_time = 1"))
	config := p.Speaker(1) + p.Peer(2, "hold_time = 3") + p.Peer(3, "passive = true", "max_routes = 150000") + p.VPN(1) + red
	v := &victim{Gateway: lab.StartGateway(t, lab.Loopback, config, command...), Plant: p, rpA: p.CRP(1), rpB: p.CRP(2)}
	p.Start(p.Speaker(2), p.Peer(1, "passive = true"), p.VPN(2))
	v.WaitUp(2)
	goroutines, descriptors := v.usual("go_goroutines"), v.usual("process_open_fds")
	v.serves()
	t.Cleanup(func() {
		v.serves()
		if resets := v.Peers("peer=" + p.Addr(102).String())[0].Resets + v.Peers("peer=" + p.Addr(1).String())[0].Resets; resets != 0 {
			t.Errorf("%d innocent sessions were reset", resets)
		}
		lab.Eventually(t, "goroutines and descriptors are back where they were", func() bool {
			return v.Metric("go_goroutines") <= goroutines && v.Metric("process_open_fds") <= descriptors
		})
		if lines := strings.Count(v.Output(), "\n"); lines > 150 {
			t.Errorf("the log has %d lines", lines)
		}
	})
	return v
}

// usual returns the median of some scrapes, since each also counts its own goroutines and files, of which it has now more
// and now fewer.
func (v *victim) usual(metric string) float64 {
	var values [5]float64
	for i := range values {
		values[i] = v.Metric(metric)
	}
	slices.Sort(values[:])
	return values[len(values)/2]
}

// serves checks that a new source still crosses.
func (v *victim) serves() {
	v.T.Helper()
	v.probes++
	v.rpA.Announce(lab.NthFlow(v.probes))
	v.rpB.WaitFor(v.T, lab.NthFlow(v.probes), v.Addr(1))
}

func (v *victim) dialMSDP() *lab.Conn {
	return lab.Dial(v.T, lab.Loopback, v.Addr(4), v.MSDPOf(4))
}

func (v *victim) dialBGP(hold int) *lab.Conn {
	return lab.DialBGP(v.T, lab.Loopback, v.Addr(103), v.FirstBGP(), hold)
}

func (v *victim) hostile(n int) api.Peer { return v.Peers("peer=" + v.Addr(n).String())[0] }

func (v *victim) waitRed(sources int) {
	v.T.Helper()
	lab.Eventually(v.T, fmt.Sprint("VPN red holds ", sources), func() bool { return v.VPNs()[1].Sources == sources })
}

func TestPeersThatNeverRead(t *testing.T) {
	lab.Long(t)
	v := newVictimWith(t, "hold_time = 4", lab.PlainBinary(t))
	routes, sas := lab.SARoutes(2, lab.IP("10.9.9.9"), 200, lab.Flows(0, 50_000)...), lab.SAs(v.Addr(4), 200, lab.Flows(50_000, 50_000)...)
	msdp, bgp := v.dialMSDP(), v.dialBGP(3)
	bgp.Send(routes)
	msdp.Send(sas)
	refresh := lab.BGPMessage(5, []byte{0, 1, 0, 5})
	for _, tt := range []struct {
		conn      *lab.Conn
		keepAlive []byte
		peer      int
	}{{msdp, lab.MSDPKeepAlive, 4}, {bgp, refresh, 103}} {
		lab.Eventually(t, "the peer is dropped", func() bool {
			_, _ = msdp.Write(lab.MSDPKeepAlive)
			_, _ = bgp.Write(lab.BGPKeepAlive)
			_, _ = tt.conn.Write(tt.keepAlive)
			return strings.Contains(v.hostile(tt.peer).LastError, "stopped reading")
		})
		v.serves()
	}
}

func TestSlowReaderGetsTheLatestState(t *testing.T) {
	v := newVictim(t, lab.PlainBinary(t))
	bgp, msdp := v.dialBGP(0), v.dialMSDP()
	const sources, rounds = 50_000, 40
	for round := range rounds { // each changes every route's RP
		v.CLI("clear", "cache", "--vpn", "red")
		msdp.Send(lab.SAs(netip.AddrFrom4([4]byte{10, 9, 9, byte(1 + round)}), 200, lab.Flows(0, sources)...))
		v.waitRed(sources)
		_, err := bgp.ReadBGP()
		lab.Check(t, err)
	}
	told, current := 0, 0
	lab.Check(t, bgp.SetReadDeadline(time.Now().Add(lab.Patience)))
	for current < sources {
		message, err := bgp.ReadBGP()
		lab.Check(t, err)
		announced, withdrawn := lab.CountRoutes(message, 20)
		if told += announced + withdrawn; strings.Contains(string(message), "\x01\x20\x0a\x09\x09"+string(rune(rounds))) {
			current += announced
		}
	}
	if told > sources*rounds/2 {
		t.Errorf("the slow reader was told of %d changes, as if they had been queued", told)
	}
}

func TestAByteAtATime(t *testing.T) {
	v := newVictim(t)
	for conn, bytes := range map[*lab.Conn][]byte{
		v.dialMSDP(): lab.SAs(v.Addr(4), 2, lab.Flows(0, 3)...),
		lab.Dial(t, lab.Loopback, v.Addr(103), v.FirstBGP()): slices.Concat(lab.BGPOpen(v.Addr(103), 0), lab.BGPKeepAlive, lab.SARoutes(2, lab.IP("10.9.9.9"), 2, lab.Flows(3, 3)...)),
	} {
		for _, b := range bytes {
			conn.Send([]byte{b})
			time.Sleep(time.Millisecond) // so that the bytes arrive apart
		}
	}
	v.waitRed(6)
}

func TestFlapping(t *testing.T) {
	v := newVictim(t)
	for i := range 1000 {
		bgp, msdp := lab.Dial(t, lab.Loopback, v.Addr(103), v.FirstBGP()), v.dialMSDP()
		_, _ = bgp.Write(slices.Concat(lab.BGPOpen(v.Addr(103), 0), lab.BGPKeepAlive, lab.SARoutes(2, lab.IP("10.9.9.9"), 9, lab.Flows(i, 9)...)))
		_, _ = bgp.ReadBGP()
		_, _ = bgp.ReadBGP()
		_, _ = msdp.ReadMSDP()
		_, _ = bgp.Close(), msdp.Close()
	}
	v.waitRed(0)
	if resets := v.hostile(4).Resets; resets < 999 || v.hostile(103).Resets < 100 {
		t.Errorf("%d and %d flaps were counted", resets, v.hostile(103).Resets)
	}
}

func TestReconnectWhileTheOldConnectionLooksAlive(t *testing.T) {
	v := newVictim(t)
	old := v.dialMSDP()
	v.WaitUp(3)
	v.dialMSDP().Send(lab.SAs(v.Addr(4), 1, lab.Camera))
	if v.waitRed(1); !old.Closed() {
		t.Error("the old MSDP connection stays open")
	}
	v.dialBGP(0).Send(lab.SARoutes(2, lab.IP("10.9.9.9"), 1, lab.NthFlow(1)))
	v.waitRed(2)
	second := lab.Dial(t, lab.Loopback, v.Addr(103), v.FirstBGP())
	if second.Send(lab.BGPOpen(v.Addr(103), 0), lab.BGPKeepAlive); !second.Closed() || v.hostile(103).Entries != 1 {
		t.Errorf("a second BGP connection displaced one that is alive: %+v", v.hostile(103))
	}
}

func TestFloodsUnderAMemoryCap(t *testing.T) {
	lab.Need(t, "prlimit")
	v := newVictim(t, "prlimit", fmt.Sprint("--data=", 256<<20), lab.PlainBinary(t))
	before, _ := v.Resident()
	msdp := v.dialMSDP()
	msdp.Send(lab.SAs(v.Addr(4), 255, lab.Flows(0, 2_000_000)...))
	lab.Eventually(t, "the excess is counted", func() bool { return v.VPNs()[1].Drops["vpn_limit"] == 1_900_000 })
	v.serves()
	_ = msdp.Close()
	v.CLI("clear", "cache", "--vpn", "red")

	var ownAttributes []byte
	for i, flow := range lab.Flows(0, 160_000) {
		ownAttributes = append(ownAttributes, lab.SARoutes(2, lab.NthFlow(i).Source, 1, flow)...)
	}
	for _, flood := range [][]byte{lab.SARoutes(2, lab.IP("10.9.9.9"), 200, lab.Flows(0, 2_000_000)...), ownAttributes} {
		v.CLI("clear", "peer", v.Addr(103).String())
		bgp := v.dialBGP(0)
		_, _ = bgp.Write(flood)
		if !bgp.Closed() || !strings.Contains(v.hostile(103).LastError, "more than bgp.peer.max_routes") {
			t.Errorf("%+v", v.hostile(103))
		}
		v.waitRed(0)
	}
	lab.Eventually(t, "the memory is given back", func() bool { now, _ := v.Resident(); return now < before+12<<20 })
}

func TestIdleConnections(t *testing.T) {
	v := newVictim(t)
	descriptors := v.Metric("process_open_fds")
	for range 400 {
		for from, to := range map[int]netip.AddrPort{103: v.FirstBGP(), 4: v.MSDPOf(4), 7: v.FirstBGP(), 8: v.MSDPOf(1), 9: v.HTTP} {
			_, err := lab.TryDial(t, lab.Loopback, v.Addr(from), to, sockets.Security{})
			lab.Check(t, err)
		}
		conn, err := net.Dial("unix", v.Socket)
		lab.Check(t, err)
		lab.NewConn(t, conn)
	}
	v.serves()
	// The operator's two listeners keep 256 each. Replaced connections close a moment later, in their own goroutines, so some
	// may be left. Any one listener without its bound would add 144 or more.
	held := v.Metric("process_open_fds") - descriptors
	if held > 2*256+130 {
		t.Errorf("idle connections hold %v descriptors", held)
	}
}

func TestStoppedPastTheHoldTimes(t *testing.T) {
	p := lab.NewPlant(t)
	a, b := p.Start(p.Speaker(1), p.Peer(2, "hold_time = 3"), p.VPN(1)), p.Start(p.Speaker(2), p.Peer(1), p.VPN(2))
	rpA, rpB := p.CRP(1), p.CRP(2)
	rpA.Announce(lab.Flows(1, 2)...)
	b.WaitSources(2)
	a.Signal(syscall.SIGSTOP)
	b.WaitSources(0)
	rpA.Announce(lab.NthFlow(2))
	a.Signal(syscall.SIGCONT)
	rpB.WaitFor(t, lab.NthFlow(2), rpA.RP)
	b.WaitSources(1)
}

func TestAddressesInUse(t *testing.T) {
	p := lab.NewPlant(t)
	first := p.Start(p.Speaker(1), p.VPN(1))
	config := lab.WriteFile(t, lab.TempDir(t), "config.toml", p.Speaker(1)+fmt.Sprintf("[http]\nlisten = '%v'\n[control]\nsocket = %q", first.HTTP, first.Socket))
	out, err := lab.Loopback.Run(lab.Binary(t), "run", "--config", config)
	if lab.ExpectText(t, out, "^control.socket: another gateway is running", "^http.listen: .*in use", "^bgp.listen: .*in use"); err == nil {
		t.Error("a second gateway started")
	}

	// A VPN's port holds up that VPN only.
	second := p.Start(p.Speaker(2), p.VPN(1))
	lab.ExpectText(t, second.CLI("show", "vpns"), `incomplete .*\n  Problem: MSDP: .*in use`)
	first.Stop(syscall.SIGTERM)
	p.CRP(1)
	second.WaitUp(1)
}

func TestAddressComesAndGoes(t *testing.T) {
	t.Parallel()
	host, site := lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, host, "site", site, "site 172.16.1.1/24")
	g := lab.StartGateway(t, host, lab.CoreConfig(1)+strings.NewReplacer("172.16.1.9", "172.16.1.1", "connect_retry", "hold_time = 3\nconnect_retry").Replace(lab.SiteConfig(1, 2)))
	lab.StartCRP(t, site, lab.IP("172.16.1.1"), lab.Endpoint("172.16.1.2:639")).Announce(lab.Camera)
	lab.ExpectText(t, g.CLI("show", "peers"), "cannot assign requested address")
	for _, verb := range []string{"add", "delete", "add"} {
		host.Shell(t, "ip addr %s 172.16.1.2/24 dev site", verb)
		g.WaitSources(strings.Count(verb, "add"))
	}
}

package report

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"sagw/internal/fib"
	"sagw/internal/forwarding"
	"sagw/internal/gateway"
	"sagw/internal/host"
	"sagw/internal/host/hosttest"
	"sagw/internal/host/sockets"
	"sagw/internal/operator/api"
	"sagw/internal/settings"
	"sagw/internal/tunnel"
	"sagw/internal/vpn/site"
	"sagw/pim"
	"sagw/rpec"
)

const (
	bareVPN = `
[bgp]
asn = 65000
router_id = "192.0.2.1"
listen = []
[[vpn]]
name = "blue"
rd = "65000:1"
route_targets = "65000:1"
`
	forwardingVPN = bareVPN + `
pim = { interfaces = ["site"] }
forwarding = { vni = 1 }
`
	msdpVPN = bareVPN + `
[[vpn.msdp.peer]]
address = "172.16.0.9"
local_address = "172.16.0.1"
`
)

// A slowMachine can keep the gateway waiting for its interfaces. A reload then stands still where a VPN has its new
// config, and its old sockets and devices.
type slowMachine struct {
	loopback
	stalls atomic.Bool
	resume chan struct{}
	plane  forwarding.Plane
}

func (m *slowMachine) Watch(sockets.Instance, func()) gateway.HostWatch { return m }
func (m *slowMachine) Close()                                           {}

func (m *slowMachine) Snapshot() *host.Snapshot {
	if m.stalls.Load() {
		<-m.resume
	}
	return &host.Snapshot{
		Namespace: 1,
		Links: map[string]host.Link{
			"site": {Index: 1, Up: true, Addrs: []netip.Addr{netip.MustParseAddr("172.16.0.1")}},
			"lan":  {Index: 2, Up: true, Addrs: []netip.Addr{netip.MustParseAddr("172.16.1.1")}},
		},
		Tables: map[int]*host.Routes{host.MainTable: hosttest.Routes(nil)},
	}
}

// Dial leads to an MSDP peer that takes every connection, and says nothing.
func (*slowMachine) Dial(context.Context, sockets.Instance, netip.Addr, netip.AddrPort, sockets.Security) (net.Conn, error) {
	ours, _ := net.Pipe()
	return ours, nil
}

func (*slowMachine) ListenPIM(sockets.Instance, site.Socket) (gateway.PIMConn, error) {
	return make(silentPIM), nil
}

func (m *slowMachine) OpenPlane(tunnel.Config, sockets.Instance, host.Link, func(fib.Upcall)) (forwarding.Plane, error) {
	return m.plane, nil
}

func (*slowMachine) ListenIGMP(sockets.Instance, site.Socket, int) (gateway.IGMPConn, error) {
	return make(silentIGMP), nil
}

type silentIGMP chan struct{}

func (c silentIGMP) Read([]byte) (int, error) {
	<-c
	return 0, net.ErrClosed
}

func (silentIGMP) Write([]byte, netip.Addr) error { return nil }
func (c silentIGMP) Close() error                 { return silentPIM(c).Close() }

type silentPIM chan struct{}

func (c silentPIM) Read() (pim.Packet, int, error) {
	<-c
	return pim.Packet{}, 0, net.ErrClosed
}

func (silentPIM) Write(pim.Packet) error { return nil }

func (c silentPIM) Close() error {
	close(c)
	return nil
}

// An idlePlane is given no flow.
type idlePlane struct{ forwarding.Plane }

func (idlePlane) Totals() fib.Totals                         { return fib.Totals{} }
func (idlePlane) Intact() bool                               { return true }
func (idlePlane) Repair() error                              { return nil }
func (idlePlane) Shortcomings() fib.Shortcomings             { return fib.Shortcomings{} }
func (idlePlane) WasKept() bool                              { return false }
func (idlePlane) SendProbe([]byte) error                     { return nil }
func (idlePlane) HasAdopted() bool                           { return false }
func (idlePlane) AdoptedFromSite() []fib.Upcall              { return nil }
func (idlePlane) RemoveStale() error                         { return nil }
func (idlePlane) SetInterfaces(map[string]int) (bool, error) { return false, nil }
func (idlePlane) SetMembers(tunnel.Members) error            { return nil }
func (idlePlane) SetImports([]rpec.Community) (bool, error)  { return false, nil }
func (idlePlane) Close()                                     {}

// startSlowly returns a gateway, and a function that leaves it in the middle of a reload until the test ends.
func startSlowly(t *testing.T, file string) (b *Backend, beginReload func(file string)) {
	return startOn(t, idlePlane{}, file)
}

func startOn(t *testing.T, plane forwarding.Plane, file string) (b *Backend, beginReload func(file string)) {
	machine := &slowMachine{resume: make(chan struct{}), plane: plane}
	load := func() (*settings.Gateway, error) { return settings.Parse("sagw.toml", []byte(file)) }
	events := &Events{}
	g := gateway.New(must(load()), gateway.Options{
		System: gateway.System{Network: machine, Host: machine, Kernel: machine, IGMP: machine},
		Log:    slog.New(slog.DiscardHandler), LogLevel: &slog.LevelVar{}, Watcher: events, Load: load,
	})
	t.Cleanup(func() {
		close(machine.resume)
		synctest.Wait()
		g.Stop(false)
	})
	g.Start()
	synctest.Wait()

	b = New(g, events, "test")
	return b, func(next string) {
		file = next
		machine.stalls.Store(true)
		go func() { must(b.Reload()) }()
		synctest.Wait()
	}
}

func TestVPNIsListedWhileAReloadRemovesItsForwarding(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, beginReload := startSlowly(t, forwardingVPN)
		before := slices.Collect(b.VPNs(api.Filter{}))[0]
		if before.Forwarded == nil || before.MaxSenders == 0 {
			t.Fatalf("it does not forward to begin with: %+v", before)
		}

		beginReload(bareVPN)

		during := slices.Collect(b.VPNs(api.Filter{}))[0]
		if during.Forwarded != nil || during.Tunnel != nil || during.PIMReceived != nil {
			t.Errorf("the row has something of the old config: %+v", during)
		}
	})
}

func TestOldSessionIsNotListedWithTheNewPassword(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, beginReload := startSlowly(t, msdpVPN)
		before := slices.Collect(b.Peers(api.Filter{}))[0]
		if before.State != api.Established || before.Authenticated {
			t.Fatalf("there is no plain session to begin with: %+v", before)
		}

		beginReload(msdpVPN + `password = "secret"`)

		during := slices.Collect(b.Peers(api.Filter{}))[0]
		if during.State == api.Established {
			t.Errorf("the session without a password passes for the configured one: %+v", during)
		}
	})
}

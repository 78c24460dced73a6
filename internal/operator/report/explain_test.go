package report

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"sagw/internal/bgp"
	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/wire"
	"sagw/internal/forwarding"
	"sagw/internal/gateway"
	"sagw/internal/host/sockets"
	"sagw/internal/operator/api"
	"sagw/internal/settings"
	"sagw/mvpnsa"
	"sagw/rpec"
)

const asbrConfig = `
[bgp]
asn = 65000
router_id = "192.0.2.1"
listen = []
asbr = true
[[bgp.peer]]
address = "192.0.2.2"
asn = 65002
route_targets = ["65000:1"]
`

var asbr, neighbor = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")

// A loopback leads every connection to one listener.
type loopback struct {
	gateway.Network // nil, since the gateway only dials
	gateway.Kernel  // and does not forward
	listener        net.Listener
}

func (l loopback) Dial(context.Context, sockets.Instance, netip.Addr, netip.AddrPort, sockets.Security) (net.Conn, error) {
	return net.Dial("tcp", l.listener.Addr().String())
}

func (loopback) Leave()                     {}
func (loopback) RemoveUnclaimed() error     { return nil }
func (loopback) Guard(forwarding.GuardPlan) {}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// startASBR returns an ASBR, and a VPN of its neighbour in another AS.
func startASBR(t *testing.T) (*Backend, *rib.Client) {
	log := slog.New(slog.DiscardHandler)
	machine := loopback{listener: must(net.Listen("tcp", "127.0.0.1:0"))}
	defer machine.listener.Close()

	speaker := bgp.New(bgp.Config{ASN: 65002, RouterID: neighbor, NextHop: neighbor, PeerChanged: func(netip.Addr, error) {}}, log)
	speaker.SetPeers([]bgp.PeerConfig{{Address: asbr, ASN: 65000, Passive: true, Families: wire.MVPNFamilies, MaxRoutes: 10}})
	t.Cleanup(func() { speaker.Stop(false) })

	events := &Events{}
	g := gateway.New(must(settings.Parse("sagw.toml", []byte(asbrConfig))), gateway.Options{
		System: gateway.System{Network: machine, Kernel: machine}, Log: log, LogLevel: &slog.LevelVar{}, Watcher: events,
	})
	t.Cleanup(func() { g.Stop(false) })
	g.Start()

	speaker.Accept(must(machine.listener.Accept()), asbr)
	return New(g, events, "test"), speaker.Attach("blue", func() {})
}

func awaitRoutes(t *testing.T, b *Backend, want int) {
	t.Helper()
	deadline := time.Now().Add(30 * time.Second)
	for len(slices.Collect(b.Routes(api.Filter{}))) < want {
		if time.Now().After(deadline) {
			t.Fatalf("the gateway has fewer than %d routes", want)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

func TestExplainingAGroupShowsTheLeafRoutesOfItsSources(t *testing.T) {
	b, vpn := startASBR(t)
	source, group := netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("239.1.1.1")
	announce := func(route mvpnsa.NLRI, target rpec.Community) {
		vpn.Set(new(wire.MVPN(route)), wire.Local{NextHop: neighbor, Communities: []rpec.Community{target}}.Attrs())
	}
	rd := mvpnsa.RD{0, 0, 0xfd, 0xe8, 0, 0, 0, 1}
	offer := mvpnsa.NLRI{Type: mvpnsa.SPMSI, RD: rd, Source: source, Group: group, Originator: netip.MustParseAddr("192.0.2.9")}
	announce(mvpnsa.NLRI{Type: mvpnsa.SourceActive, RD: rd, Source: source, Group: group}, must(rpec.ParseTarget("65000:1")))
	announce(mvpnsa.NLRI{Type: mvpnsa.Leaf, RouteKey: string(must(offer.AppendBinary(nil))), Originator: neighbor}, rpec.AddressTarget(asbr, 0))
	vpn.Flush()
	awaitRoutes(t, b, 2)

	isLeaf := func(r api.Route) bool { return r.Type == mvpnsa.Leaf.String() }
	showsLeaf := func(e api.Explanation) bool { return e.Source == source && slices.ContainsFunc(e.Border, isLeaf) }
	for _, asked := range []netip.Addr{source, {}} {
		if !slices.ContainsFunc(slices.Collect(b.Explain("", asked, group)), showsLeaf) {
			t.Errorf("with the source %v, the Leaf route is missing", asked)
		}
	}
}

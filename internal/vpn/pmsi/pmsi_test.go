package pmsi

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/internal/private"
	"sagw/internal/tunnel"
	"sagw/internal/vpn/journal/journaltest"
	"sagw/internal/vpn/upstream"
	"sagw/mvpnsa"
	"sagw/pim"
	"sagw/rpec"
)

var (
	ip = netip.MustParseAddr

	us, them = ip("192.0.2.1"), ip("192.0.2.2")
	flow     = mcast.SG{Source: ip("10.1.0.1"), Group: ip("232.1.1.1")}
	ourRD    = mvpnsa.RD{7: 1}
	theirHop = &upstream.Hop{Remote: true, PE: them, RD: mvpnsa.RD{7: 2}, Attrs: &wire.Attrs{}}
)

// A pe is a table of a VXLAN VPN that originates selective tunnels.
type pe struct {
	*Table
	now    time.Time
	routes map[wire.NLRI]*wire.Attrs
	marked int
}

func (p *pe) FlowChanged(mcast.SG)      { p.marked++ }
func (p *pe) PEChanged(netip.Addr)      { p.marked++ }
func (p *pe) FitnessChanged(netip.Addr) { p.marked++ }
func (p *pe) SiteChanged()              { p.marked++ }
func (p *pe) RecheckAll()               { p.marked++ }

func newPE() *pe {
	p, routes := &pe{now: time.Unix(1e9, 0), routes: map[wire.NLRI]*wire.Attrs{}}, upstream.New(nil)
	p.Table = New(Surroundings{
		Upstream: routes, Members: NewMembers(routes), Trees: p, Journal: journaltest.New(&p.now),
		HasAllRoutes: func() bool { return true },
		EndsChanged:  func() {},
		SetRoute: func(n *wire.NLRI, attrs *wire.Attrs) {
			p.routes[*n] = attrs
			if attrs == nil {
				delete(p.routes, *n)
			}
		},
	})
	p.Reconfigure(p.now, Config{
		Tunnel: &tunnel.Config{Kind: tunnel.VXLAN, Label: 7, Local: us}, Originates: true, RD: ourRD, NextHop: us,
		SwitchDelay: 3 * time.Second, ParentContinues: time.Minute, MaxRoutes: 10,
	})
	return p
}

func (p *pe) pass(d time.Duration) {
	p.now = p.now.Add(d)
	p.Advance(p.now)
}

var theirEnd = tunnel.Endpoint{Address: them, Label: 9}

func theirTunnel(flags uint8) *wire.Attrs {
	route := wire.Local{NextHop: them}
	(&tunnel.Config{Kind: tunnel.VXLAN, Label: 9, Local: them}).Advertise(&route, theirEnd)
	route.PMSI.Flags = flags
	attrs := route.Attrs()
	attrs.Local = false
	return attrs
}

func spmsi(rd mvpnsa.RD, root netip.Addr) *wire.NLRI {
	return new(wire.MVPN(mvpnsa.NLRI{Type: mvpnsa.SPMSI, RD: rd, Source: flow.Source, Group: flow.Group, Originator: root}))
}

func leafOf(answered *wire.NLRI, leaf netip.Addr) *wire.NLRI {
	key, _ := answered.AppendBinary(nil)
	return &wire.NLRI{Family: answered.Family, NLRI: mvpnsa.NLRI{Type: mvpnsa.Leaf, RouteKey: string(key), Originator: leaf}}
}

func (p *pe) expectPorts(t *testing.T, when string, want ...fib.Port) {
	t.Helper()
	if got := p.To(p.now, flow, true, true); !slices.Equal(got, want) {
		t.Errorf("%s: it goes to %v, want %v", when, got, want)
	}
}

func TestRunningFlowSwitchesToItsLeavesAfterTheDelay(t *testing.T) {
	p, inclusive := newPE(), fib.Port{Kind: fib.Core}
	p.expectPorts(t, "at first", inclusive)
	p.SetLeaf(p.now, leafOf(spmsi(ourRD, us), them), theirTunnel(0))
	p.expectPorts(t, "during the delay", inclusive)

	p.marked = 0
	p.pass(3 * time.Second)
	if p.marked == 0 {
		t.Error("the join table is not told of the switch")
	}
	p.expectPorts(t, "after it", fib.CorePort(theirEnd))

	p.To(p.now, flow, false, true)
	if len(p.routes) > 0 {
		t.Errorf("the flow has no join, and leaves %v", p.routes)
	}
}

func TestOfferIsAnsweredWhileItsFlowIsJoinedThere(t *testing.T) {
	p, offer := newPE(), spmsi(theirHop.RD, them)
	if p.HasTunnelFrom(flow, theirHop) {
		t.Error("it has a tunnel from a PE that has announced none")
	}
	p.SetOffer(offer, theirTunnel(tunnel.LeafInformationRequired))
	feed := p.From(flow, theirHop)
	if p.routes[*leafOf(offer, us)] == nil || feed.Selective != (tunnel.Endpoint{Address: them, Label: 7}) {
		t.Errorf("it announces %v, and takes %+v", p.routes, feed)
	}
	p.From(flow, nil)
	if len(p.routes) > 0 {
		t.Errorf("it leaves %v", p.routes)
	}
}

func memberRoute(n int) *wire.NLRI {
	return new(wire.MVPN(mvpnsa.NLRI{Type: mvpnsa.IntraASIPMSI, RD: mvpnsa.RD{7: 2}, Originator: netip.AddrFrom4([4]byte{10, 0, byte(n >> 8), byte(n)})}))
}

func TestMembersAreBoundedAndAskedForAgain(t *testing.T) {
	members := NewMembers(upstream.New(nil))
	for i := range maxMembers + 1 {
		if members.Set(memberRoute(i), []*wire.Attrs{{}}) != (i < maxMembers) {
			t.Fatalf("route %d was taken or refused wrongly", i)
		}
	}
	wantedWhileFull := members.WantsRoutes()
	members.Set(memberRoute(0), nil)
	if wantedWhileFull || !members.WantsRoutes() || members.WantsRoutes() {
		t.Error("it does not ask just once, when there is room")
	}
}

func TestPartnerIsTheMemberThatListsALinkWeHear(t *testing.T) {
	members := NewMembers(upstream.New(nil))
	for i := range 3 {
		link := private.Community{Subtype: private.LinkID, Value: pim.LinkID{5: byte(i)}}
		members.Set(memberRoute(i), []*wire.Attrs{wire.Local{Communities: []rpec.Community{link.Encode()}}.Attrs()})
	}
	got := members.WithLinks([]pim.LinkID{{5: 2}, {5: 9}})
	if !slices.Equal(got, []upstream.VRF{{PE: memberRoute(2).Originator, RD: memberRoute(2).RD}}) {
		t.Errorf("the partners are %v", got)
	}
}

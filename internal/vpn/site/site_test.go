package site

import (
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"sagw/internal/host"
	"sagw/internal/igmp"
	"sagw/internal/mcast"
	"sagw/internal/settings/settingstest"
	"sagw/internal/vpn/journal/journaltest"
	"sagw/meshgroup"
	"sagw/pim"
)

var (
	ip = netip.MustParseAddr

	ours, higher = ip("10.0.1.1"), ip("10.0.1.2")
	flow         = mcast.SG{Source: ip("10.2.0.1"), Group: ip("232.1.1.1")}
	eth1         = Socket{Interface: "eth1"}
)

const forwardsOnTwo = "pim.interfaces = ['eth1', 'eth2']\nforwarding.vni = 7\n"

// A lan is the parts of this package, on a host where only eth1 exists.
type lan struct {
	now        time.Time
	interfaces Interfaces
	pim        *PIM
	hosts      *Hosts
	partners   *Partners
}

func newLAN(t *testing.T) *lan {
	c, l := settingstest.VPN(t, forwardsOnTwo+"pim.igmp = ['eth1']\n"), &lan{now: time.Unix(1e9, 0)}
	records := journaltest.New(&l.now)
	l.interfaces.Reconfigure(c)
	l.interfaces.SetView(host.View{Snapshot: &host.Snapshot{Links: map[string]host.Link{
		"eth1": {Index: 1, Up: true, Addrs: []netip.Addr{ours, ip("10.0.9.1"), ip("fe80::1")}},
	}}})
	l.pim = NewPIM(pim.Hooks{IsSSM: c.Sources.IsSSM, NeighborsChanged: func() {}}, records)
	l.pim.Reconfigure(c.PIM.Router)
	l.hosts = NewHosts(HostSurroundings{PIM: l.pim, Journal: records, Changed: func(mcast.Tree) {}})
	l.hosts.Reconfigure(l.now, c)
	l.partners = NewPartners(l.pim.Router)

	l.pim.SetSockets(l.now, new(l.interfaces.Links()), []Socket{eth1})
	l.hosts.SetSockets(l.now, new(l.interfaces.Links()), []Socket{eth1})
	return l
}

func (l *lan) hear(t *testing.T, hello *pim.Hello) {
	t.Helper()
	err := l.pim.Receive(l.now, pim.Packet{Interface: "eth1", Source: higher, Message: hello})
	if err != nil {
		t.Fatal(err)
	}
}

func TestLinksAreThoseThatCanSpeakAndTheOthersAreNamed(t *testing.T) {
	links := newLAN(t).interfaces.Links()
	all := links.Sockets(func(Socket) bool { return true })
	if !maps.Equal(all, Sockets{eth1: 1, {Interface: "eth1", IPv6: true}: 1}) || len(links.PIM[0].Secondary) != 1 {
		t.Errorf("the sockets are %v, for %+v", all, links.PIM)
	}
	if !strings.Contains(links.Problem.Error(), "interface eth2 does not exist") {
		t.Errorf("the problem is %q", links.Problem)
	}
}

func TestEachLinkHasItsOwnIDAndKeepsIt(t *testing.T) {
	first, second := newLAN(t).interfaces.Links(), newLAN(t).interfaces.Links()
	ids := first.IDs()
	if len(ids) != 2 || ids[0] == ids[1] || !slices.Equal(ids, second.IDs()) {
		t.Errorf("the IDs are %v, and in the next run %v", ids, second.IDs())
	}
}

func TestSocketThatStaysOpenKeepsItsAge(t *testing.T) {
	l := newLAN(t)
	later := l.now.Add(time.Minute)
	l.pim.SetSockets(later, new(l.interfaces.Links()), []Socket{eth1, {}})
	if !l.pim.OpenSince(eth1).Equal(l.now) || !l.pim.ListeningSince().Equal(later) {
		t.Errorf("eth1 is open since %v, and all since %v", l.pim.OpenSince(eth1), l.pim.ListeningSince())
	}
}

func TestOnlyTheDRServesHosts(t *testing.T) {
	l := newLAN(t)
	join := &igmp.Report{Records: []igmp.Record{{Type: igmp.Allow, Group: flow.Group, Sources: []netip.Addr{flow.Source}}}}
	l.hosts.Receive(l.now, igmp.Packet{Interface: "eth1", Source: ip("10.0.1.9"), Message: join}, nil)

	for _, step := range []struct {
		neighborHolds time.Duration
		isDR          bool
	}{{0, true}, {pim.Forever, false}, {0, true}} {
		l.hear(t, &pim.Hello{HoldTime: step.neighborHolds})
		var gained []mcast.Tree
		l.hosts.FollowDR(l.now, func(tree mcast.Tree) { gained = append(gained, tree) })
		named, _ := l.hosts.Interest(flow.Tree())

		if !l.pim.RolesChanged([]string{"eth1"}) || l.pim.RolesChanged([]string{"eth1"}) {
			t.Errorf("as DR %v: the change of role is not reported just once", step.isDR)
		}
		if slices.Contains(gained, flow.Tree()) != step.isDR || slices.Contains(named, "eth1") != step.isDR {
			t.Errorf("as DR %v: it has gained %v, and serves %v", step.isDR, gained, named)
		}
	}
}

func TestPartnerIsDroppedAndGreetedAsItsLinkLeavesAndRejoinsItsList(t *testing.T) {
	l, link := newLAN(t), []pim.LinkID{{5: 1}}
	l.hear(t, &pim.Hello{HoldTime: time.Minute, LinkID: link[0]})
	if !slices.Equal(l.partners.Heard(), link) || !l.partners.CanServe() {
		t.Fatalf("it hears %v", l.partners.Heard())
	}
	if l.partners.Follow(l.now, link, nil) || len(l.pim.Neighbors()) > 0 {
		t.Error("the partner stays")
	}
	if !l.partners.Follow(l.now, nil, link) {
		t.Error("its return is not noticed")
	}
	if l.partners.Follow(l.now.Add(time.Minute), nil, link) {
		t.Error("it is remembered beyond its hold time")
	}
}

func TestRouterWithoutALinkIDIsNoPartner(t *testing.T) {
	l := newLAN(t)
	l.hear(t, &pim.Hello{HoldTime: time.Minute})
	l.partners.Follow(l.now, []pim.LinkID{{}}, nil)
	if len(l.pim.Neighbors()) != 1 || l.partners.CanServe() {
		t.Error("it was taken for one")
	}
}

func TestMSDPPeersHaveSentAllAfterARound(t *testing.T) {
	var peers MSDPPeers
	now := time.Unix(1e9, 0)
	peers.Reconfigure(&meshgroup.Config{AdvertiseInterval: time.Minute, Peers: []meshgroup.Peer{{Address: higher}}})
	peers.SetUp(now, higher, true)
	if peers.HaveSentAll(now.Add(time.Minute)) || !peers.HaveSentAll(now.Add(66*time.Second)) {
		t.Error("it does not wait for just a round and its margin")
	}
	peers.SetUp(now, higher, false)
	if peers.AnyIsUp() || peers.HaveSentAll(now.Add(time.Hour)) {
		t.Error("a peer that is down counts")
	}
}

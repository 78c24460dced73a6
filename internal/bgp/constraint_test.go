package bgp

import (
	"maps"
	"slices"
	"testing"

	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/wire"
	"sagw/rpec"
)

const (
	hexDefaultMembership = "00"
	hexMembership1       = "60 0000fde8 0002fde800000001"
	hexMembership2       = "60 0000fde8 0002fde800000002"
)

// A membershipView is the RT Constraint routes that a peer has from us.
type membershipView struct {
	peer *scriptedPeer
	held map[string]bool
}

func watchMemberships(t *testing.T, s *Speaker) *membershipView {
	o := defaultOpen()
	o.Families = wire.AllFamilies
	p := dialScripted(t, s)
	p.send(o.Encode(), wire.KeepAlive)
	return &membershipView{p, map[string]bool{}}
}

func (v *membershipView) expect(t *testing.T, memberships ...string) {
	t.Helper()
	replay(t, v.held, v.peer.drain())
	want := map[string]bool{}
	for _, m := range memberships {
		want[string(unhex(m))] = true
	}
	if !maps.Equal(v.held, want) {
		t.Errorf("the peer has %x, want %q", slices.Collect(maps.Keys(v.held)), memberships)
	}
}

//rfc:4684 [4] The membership route, its prefixes and its default
func TestDefaultMembershipWhereNoTargetCanBeNamed(t *testing.T) {
	one := targets("65000:1")
	for name, tt := range map[string]struct {
		imports rib.Import
		want    []string
	}{
		"IPv6 join target":             {rib.Import{Targets: one, JoinTarget: rpec.AddressTarget(address6(1), 1)}, []string{hexMembership1, hexDefaultMembership}},
		"IPv6 import target":           {rib.Import{Targets: targets("[2001:db8::2]:1")}, []string{hexDefaultMembership}},
		"global table without targets": {rib.Import{Global: true}, []string{hexDefaultMembership}},
		"global table with a target":   {rib.Import{Global: true, Targets: one}, []string{hexMembership1}},
		"IPv4 join target":             {rib.Import{JoinTarget: rpec.AddressTarget(address(1), 1)}, []string{"60 0000fde8 0102c00002010001"}},
	} {
		runInNetwork(t, name, func(t *testing.T, n *network) {
			s := n.start(1, nil, passiveAt(9))
			blue, view := attach(s, "blue"), watchMemberships(t, s)
			s.SetImports(map[*rib.Client]rib.Import{blue.Client: tt.imports})
			view.expect(t, tt.want...)
			s.SetImports(map[*rib.Client]rib.Import{blue.Client: {Targets: targets("65000:2")}})
			view.expect(t, hexMembership2)
		})
	}
}

func TestRefreshDoesNotForgetAMembershipToWithdraw(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		s := n.start(1, nil, passiveAt(9))
		blue, view := attach(s, "blue", "65000:1"), watchMemberships(t, s)
		view.expect(t, hexMembership1)
		clear(view.held)
		view.peer.send(refreshOf(wire.RTConstraint))
		view.expect(t, hexMembership1)

		for range 100 { // until the connection's buffers are full, and the sender waits
			view.peer.send(refreshOf(wire.RTConstraint))
		}
		s.SetImports(map[*rib.Client]rib.Import{blue.Client: {Targets: targets("65000:2")}})
		view.peer.send(refreshOf(wire.RTConstraint))
		view.expect(t, hexMembership2)
	})
}

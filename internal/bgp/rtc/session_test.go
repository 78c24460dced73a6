package rtc

import (
	"encoding/binary"
	"testing"

	"sagw/internal/bgp/wire"
)

func TestDefaultMembershipStandsInForTooMany(t *testing.T) {
	table, _ := newTable()
	client, above := &Peer{Role: wire.Role{Client: true}}, table.connect(&Peer{})
	nth := func(i uint32) (m membership) {
		m[0] = wire.MembershipBits
		binary.BigEndian.PutUint32(m[1:], i)
		return m
	}

	table.add(client, nth(0), demand{})
	table.remove(client, nth(0))
	if due := len(above.due); due != 0 {
		t.Errorf("a peer that does not read has %d memberships due that nobody wants", due)
	}

	for i := range uint32(maxRequests) {
		table.add(client, nth(i), demand{})
	}
	above.expectAsked(t, Asked{Memberships: maxRequests})
	table.add(client, nth(maxRequests), demand{})
	above.expectAsked(t, Asked{Memberships: maxRequests + 1, Everything: true})
	table.remove(client, nth(0))
	table.remove(client, nth(1))
	above.expectAsked(t, Asked{Memberships: maxRequests - 1})
}

const hexMembership = "60 0000fde8 0002fde800000001"

func TestWhoIsAskedOnAPeersBehalf(t *testing.T) {
	client := wire.Role{Client: true}
	for name, tt := range map[string]struct {
		from, to  wire.Role
		hasLooped bool
		want      int
	}{
		"upwards from a client":        {from: client, want: 1},
		"into another member AS":       {to: wire.Role{OtherMember: true}, want: 1},
		"between two that are neither": {},
		"into another AS":              {from: client, to: wire.Role{External: true}},
		"after a loop":                 {from: client, hasLooped: true},
	} {
		t.Run(name, func(t *testing.T) {
			table, _ := newTable()
			from, to := table.connect(&Peer{Role: tt.from}), table.connect(&Peer{Role: tt.to})
			effect, err := from.Receive(unhex(hexMembership), 1, tt.hasLooped)
			if want := (Effect{FilterChanged: true, NeedsFetch: tt.want > 0}); err != nil || effect != want {
				t.Errorf("the effect is %+v, %v", effect, err)
			}
			to.expectAsked(t, Asked{Memberships: tt.want})
		})
	}
}

func TestPurgeSparesWhatIsAskedForAgain(t *testing.T) {
	table, attrs := newTable()
	client, above := &Peer{Role: wire.Role{Client: true}}, table.connect(&Peer{})
	for _, m := range []string{hexMembership, "20 0000fde8", "20 0000fde9"} {
		table.add(client, parseMembership(m), demand{attrs: 1})
	}
	client.MarkStale()
	above.expectAsked(t, Asked{Memberships: 3})

	step := table.PurgeStale(client)
	table.add(client, parseMembership(hexMembership), demand{attrs: 1})
	steps := 1
	for step(1) {
		steps++
	}
	above.expectAsked(t, Asked{Memberships: 1})
	if steps != 3 || attrs.users != 1 {
		t.Errorf("%d steps left %d users of attributes", steps, attrs.users)
	}
}

func TestJoinsAreAskedForWhileAnyRouteIsAReason(t *testing.T) {
	table, _ := newTable()
	s := table.connect(&Peer{}, "65000:1")
	s.AskForJoins(address(3), 1, true)
	s.AskForJoins(address(3), 2, true)
	s.AskForJoins(address(3), 1, false)
	s.expectAsked(t, Asked{Memberships: 2})
	s.AskForJoins(address(3), 2, false)
	s.expectAsked(t, Asked{Memberships: 1})
}

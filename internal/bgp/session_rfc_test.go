package bgp

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"
	"time"

	"sagw/internal/bgp/wire"
)

// RFC 4724 section 4.2.
//
//rfc:4724 [4.2] Stale routes go at once if the peer comes back without its forwarding state
func TestStaleRoutesNeedTheForwardingState(t *testing.T) {
	for name, tt := range map[string]struct {
		change func(*wire.Open)
		want   []wire.NLRI
	}{
		"preserved":         {func(*wire.Open) {}, []wire.NLRI{sourceActive(1)}},
		"the bit is clear":  {func(o *wire.Open) { o.Preserved &^= 1 << wire.MVPN4 }, nil},
		"family not listed": {func(o *wire.Open) { o.Retained, o.Preserved = 1<<wire.VPN4, 1<<wire.VPN4 }, nil},
		"no capability":     {func(o *wire.Open) { o.Graceful = false }, nil},
	} {
		runInNetwork(t, name, func(t *testing.T, n *network) {
			s, blue, p := withRestartingPeer(t, n, nil)
			_ = p.Close()
			settle(time.Second)
			blue.expect(t, sourceActive(1))

			o := restartableOpen()
			tt.change(o)
			establish(t, s, o)
			blue.expect(t, tt.want...)
		})
	}
}

// RFC 4684 section 6.
//
//rfc:4684 [6] The wait for the peer's memberships ends after 60 s
func TestWaitForMembershipsEndsAfterAMinute(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		s := n.start(1, nil, passiveAt(9))
		s.FinishRestart()
		p := watchMemberships(t, s).peer // it never ends its own list
		isEndOfRIB := func(message []byte) bool { return bytes.Equal(message, updateOf("800f03 000105")) }

		settle(59 * time.Second)
		early := p.drain()
		settle(2 * time.Second)
		late := p.drain()
		if slices.ContainsFunc(early, isEndOfRIB) || !slices.ContainsFunc(late, isEndOfRIB) {
			t.Errorf("got %x within 59 s, and then %x", early, late)
		}
	})
}

// Section 3.3 of the IPv6 infrastructure draft.
//
//rfc:draft [3.3] A reflector keeps each route on sessions of the family it came by
func TestReflectorKeepsParallelSessionsApart(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		var peers []PeerConfig
		for _, addr := range []netip.Addr{address(9), address6(9), address(10), address6(10)} {
			peer := peerIn(addr, 65000)
			peer.Passive, peer.ReflectorClient = true, true
			peers = append(peers, peer)
		}
		s := n.start(1, func(c *Config) { c.ParallelSessions = true }, peers...)
		connect := func(addr netip.Addr, id byte) *scriptedPeer {
			p := dialFrom(t, s, addr)
			p.send(openFrom(id).Encode(), wire.KeepAlive)
			p.drain()
			return p
		}
		from4, from6 := connect(address(9), 9), connect(address6(9), 9)
		to4, to6 := connect(address(10), 10), connect(address6(10), 10)

		from4.send(announcementOf(hexSources(1, 1)))
		from6.send(announcementOf(hexSources(2, 1)))
		for p, source := range map[*scriptedPeer]int{to4: 1, to6: 2} {
			got := p.drain()
			if len(got) != 1 || !bytes.Contains(got[0], unhex(hexSources(source, 1))) {
				t.Errorf("got %x, want only source %d", got, source)
			}
		}
	})
}

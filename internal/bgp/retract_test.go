package bgp

import (
	"net/netip"
	"testing"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/mvpnsa"
)

func prefixRoute(prefix string) wire.NLRI {
	p := netip.MustParsePrefix(prefix)
	return wire.NLRI{Family: wire.VPN4.For(p.Addr()), NLRI: mvpnsa.NLRI{RD: rdOne}, Prefix: p}
}

func (v *testVPN) retractStale(target string, routes ...wire.NLRI) {
	for _, n := range routes {
		v.Retract(&n, wire.Local{NextHop: v.speaker.config.NextHop, Communities: targets(target)}.Attrs())
	}
}

//rfc:4724 [4.2] A restarting peer's routes stay until End-of-RIB, a withdrawal or a timer ends them
func TestRetractedRouteGoesBeforeEndOfRIB(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		far := attach(n.start(2, nil, passiveAt(1)), "blue", blue)
		early, late, ipv6, member := prefixRoute("10.1.0.0/16"), prefixRoute("0.0.0.0/0"), prefixRoute("2001:db8::/48"), memberAt(address(1))
		repeated, stale := prefixRoute("10.2.0.0/16"), prefixRoute("10.3.0.0/16")
		first := n.start(1, nil, peerAt(2))
		attach(first, "blue").announce(blue, early, late, ipv6, member, repeated, stale)
		settle(time.Minute)
		first.Stop(true)
		far.expect(t, early, late, ipv6, member, repeated, stale)

		second := attach(n.start(1, nil), "blue")
		second.announce(blue, repeated)
		second.retractStale(blue, early, repeated)
		second.speaker.SetPeers([]PeerConfig{peerAt(2)})
		settle(time.Minute)
		far.expect(t, late, ipv6, member, repeated, stale)

		second.retractStale(blue, late, ipv6, member)
		far.expect(t, repeated, stale)
		second.announce(blue, late)
		far.expect(t, repeated, stale, late)

		second.speaker.FinishRestart()
		second.retractStale(blue, stale)
		far.expect(t, repeated, late)
	})
}

// A withdrawal names an RD and a prefix, so it must not reach an AS that the route could not.
func TestRetractionKeepsToTheListOfTargets(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		c := n.crossroads(neighborAt(3, blue))
		local := attach(c.asbr, "local")
		expectUpdates := func(target string, route wire.NLRI, want uint64) {
			t.Helper()
			before := c.east.speaker.Peers()[0].Received["update"]
			local.retractStale(target, route)
			settle(0)
			if got := c.east.speaker.Peers()[0].Received["update"] - before; got != want {
				t.Errorf("a retraction under %s sent %d UPDATEs, want %d", target, got, want)
			}
		}
		expectUpdates(red, prefixRoute("10.1.0.0/16"), 0)
		expectUpdates(blue, prefixRoute("10.2.0.0/16"), 1)
	})
}

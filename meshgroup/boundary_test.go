package meshgroup

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"pgregory.net/rapid"

	"sagw/internal/drop"
	"sagw/msdp"
)

var (
	ssdp      = SG{Source: flow.Source, Group: ip("239.255.255.250")}
	keepsSSDP = Filter{{Deny: true, Groups: prefixes("239.255.255.250/32")}}
)

//rfc:3618 [7] No SA crosses a scope boundary between the site and the core
func TestBoundaryKeepsASourceOutOfBGPButNotFromTheSite(t *testing.T) {
	b := newBench(t, Config{Peers: peers(peerA, peerB), Boundary: keepsSSDP})
	b.sa(peerA, peerA, flow, ssdp, nthFlow(1)) // in the middle of a run of like entries
	b.expect(0, "route 10.0.0.1", "route 10.0.0.1", "10.0.0.2 10.0.0.1", "10.0.0.2 10.0.0.1", "10.0.0.2 10.0.0.1")
	b.expectDrops(drop.Boundary, 1)
	if why := b.Describe(ssdp).Route.Reason; why != drop.Boundary {
		t.Errorf("the route is withheld for %q", why)
	}
}

func TestNewBoundaryAppliesToTheSitesSources(t *testing.T) {
	b := newBench(t, Config{Peers: peers(peerA), Boundary: keepsSSDP})
	b.sa(peerA, peerA, ssdp)
	b.expect(0)
	b.Reconfigure(Config{Peers: peers(peerA)})
	b.expect(0, "route 10.0.0.1")
	b.Reconfigure(Config{Peers: peers(peerA), Boundary: keepsSSDP})
	b.expect(0, "withdraw")
}

//rfc:3618 [7] No SA crosses a scope boundary between the site and the core
func TestBoundaryMakesNoSAOfARoute(t *testing.T) {
	b := newBench(t, Config{Peers: peers(peerA)})
	b.route(1, ssdp, pathWith(farRP, 100))
	b.expect(0, "10.0.0.1 10.9.0.1")

	b.Reconfigure(Config{Peers: peers(peerA), Boundary: keepsSSDP})
	b.expect(2 * time.Minute)
	b.route(2, ssdp, pathWith(farRP, 100))
	b.expect(2 * time.Minute)
	b.expectDrops(drop.Boundary, 2)
}

// nearbyAddresses draws from few values, so that prefixes often match, or miss by one bit.
func nearbyAddresses() *rapid.Generator[netip.Addr] {
	values := rapid.SampledFrom([]byte{0, 1, 63, 64, 128, 239, 255})
	return rapid.Custom(func(t *rapid.T) netip.Addr {
		var b [16]byte
		copy(b[:], rapid.SliceOfN(values, 5, 5).Draw(t, "bytes"))
		if rapid.Bool().Draw(t, "IPv6") {
			return netip.AddrFrom16(b)
		}
		return netip.AddrFrom4([4]byte(b[:]))
	})
}

func TestBoundaryAgreesWithItsFilter(t *testing.T) {
	addresses := nearbyAddresses()
	somePrefixes := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) netip.Prefix {
		return netip.PrefixFrom(addresses.Draw(t, "address"), rapid.IntRange(0, 40).Draw(t, "length"))
	}), 0, 3)
	rules := rapid.Custom(func(t *rapid.T) Rule {
		return Rule{Deny: rapid.Bool().Draw(t, "deny"), Sources: somePrefixes.Draw(t, "sources"), Groups: somePrefixes.Draw(t, "groups")}
	})

	rapid.Check(t, func(t *rapid.T) {
		filter := Filter(rapid.SliceOfN(rules, 0, 4).Draw(t, "filter"))
		table := New(time.Time{}, Config{Boundary: filter}, Hooks{})
		for range 200 {
			sg := SG{Source: addresses.Draw(t, "source"), Group: addresses.Draw(t, "group")}
			if want := filter.Permits(sg, netip.Addr{}); table.MayCross(sg) != want {
				t.Fatalf("%v should cross: %v", sg, want)
			}
		}
	})
}

func TestBoundaryDeniesExactlyItsPrefix(t *testing.T) {
	for bits := 24; bits <= 32; bits++ {
		denied := netip.PrefixFrom(ip("239.1.1.201"), bits)
		table := New(time.Time{}, Config{Boundary: Filter{{Deny: true, Groups: []netip.Prefix{denied}}}}, Hooks{})
		for group := ip("239.1.0.255"); group != ip("239.1.2.1"); group = group.Next() {
			if table.MayCross(SG{Source: flow.Source, Group: group}) == denied.Contains(group) {
				t.Fatalf("denying %v gives the wrong answer for %v", denied, group)
			}
		}
	}
}

// BenchmarkBoundary learns 12,000 sources that may cross, without a boundary and with one like the daemon's default.
func BenchmarkBoundary(b *testing.B) {
	denied := prefixes("239.255.255.250/32", "239.255.255.253/32")
	for _, last := range []byte{2, 3, 22, 24, 35, 39, 40, 60} {
		denied = append(denied, prefixes(fmt.Sprintf("224.0.1.%d/32", last))...)
	}
	for flags := range 16 {
		denied = append(denied, prefixes(fmt.Sprintf("ff%x0::/14", flags), fmt.Sprintf("ff%x4::/15", flags))...)
	}
	b.Run("none", func(b *testing.B) { learnBehind(b, nil) })
	b.Run("default", func(b *testing.B) { learnBehind(b, Filter{{Deny: true, Groups: denied}}) })
}

func learnBehind(b *testing.B, boundary Filter) {
	sa := msdp.SourceActive{RP: peerA}
	for i := range 12_000 {
		sa.Entries = append(sa.Entries, nthFlow(i))
	}
	now, routes := time.Now(), []RouteChange(nil)
	for b.Loop() {
		t := New(now, Config{Peers: peers(peerA), Boundary: boundary}, Hooks{})
		t.SetPeerUp(peerA, true)
		t.ReceiveSA(now, peerA, &sa)
		for more := true; more; more = len(routes) > 0 {
			routes = t.NextRoutes(now, routes[:0])
		}
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N*len(sa.Entries)), "ns/source")
}

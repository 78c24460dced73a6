package meshgroup

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"sagw/internal/drop"
	"sagw/msdp"
	"sagw/mvpnsa"
	"sagw/rpec"
)

var (
	ip                  = netip.MustParseAddr
	peerA, peerB, peerC = ip("10.0.0.1"), ip("10.0.0.2"), ip("10.0.0.3")
	farRP, otherRP      = ip("10.9.0.1"), ip("10.9.0.2")
	flow                = SG{Source: ip("10.1.0.1"), Group: ip("239.1.1.1")}
	ourSite, _          = rpec.ParseSiteOfOrigin("65000:1")
)

func prefixes(texts ...string) (list []netip.Prefix) {
	for _, text := range texts {
		list = append(list, netip.MustParsePrefix(text))
	}
	return list
}

func nthFlow(n int) SG {
	return SG{Source: netip.AddrFrom4([4]byte{11, byte(n >> 16), byte(n >> 8), byte(n)}), Group: flow.Group}
}

func pathWith(rp netip.Addr, localPref uint32, more ...rpec.Community) *mvpnsa.Path {
	if c, ok := rpec.RPAddress(rp); ok {
		more = append(more, c)
	}
	return &mvpnsa.Path{LocalPref: localPref, Communities: more}
}

// A bench drives a table as a gateway would, on a clock of its own.
type bench struct {
	*Table
	t   *testing.T
	now time.Time
}

func newBench(t *testing.T, config Config) *bench {
	b := &bench{t: t, now: time.Unix(1e9, 0)}
	b.Table = New(b.now, config, Hooks{})
	for _, p := range config.Peers {
		b.SetPeerUp(p.Address, true)
	}
	b.wait(0)
	return b
}

func (b *bench) sa(from, rp netip.Addr, flows ...SG) {
	sa := msdp.SourceActive{RP: rp}
	sa.Entries = append(sa.Entries, flows...)
	b.ReceiveSA(b.now, from, &sa)
}

func (b *bench) route(rd byte, sg SG, paths ...*mvpnsa.Path) {
	b.SetRoutes(b.now, mvpnsa.RD{7: rd}, sg, paths)
}

// wait lets time pass and returns what was sent, as "route RP", "withdraw" and "PEER RP".
func (b *bench) wait(d time.Duration) (sent []string) {
	for end := b.now.Add(d); ; {
		b.Advance(b.now)
		sent = append(sent, b.takeRoutes()...)
		sent = append(sent, b.takeSAs()...)
		deadline, ok := b.Deadline()
		if !ok || deadline.After(end) {
			b.now = end
			return sent
		}
		if deadline.After(b.now) {
			b.now = deadline
		}
	}
}

func (b *bench) takeRoutes() (sent []string) {
	for changes := b.NextRoutes(b.now, nil); len(changes) > 0; changes = b.NextRoutes(b.now, nil) {
		for _, c := range changes {
			switch {
			case c.Withdraw:
				sent = append(sent, "withdraw")
			case c.Mark != (rpec.Community{}):
				sent = append(sent, "marked route "+c.RP.String())
			default:
				sent = append(sent, "route "+c.RP.String())
			}
		}
	}
	return sent
}

func (b *bench) takeSAs() (sent []string) {
	for _, p := range b.peers {
		for b.Pending(p.Address) {
			for _, sa := range b.NextSAs(nil, p.Address) {
				sent = append(sent, fmt.Sprint(p.Address, " ", sa.RP))
			}
		}
	}
	return sent
}

func (b *bench) expect(d time.Duration, want ...string) {
	b.t.Helper()
	if diff := cmp.Diff(want, b.wait(d)); diff != "" {
		b.t.Fatalf("sent (-want +got):\n%s", diff)
	}
}

func (b *bench) expectDrops(why Reason, want uint64) {
	b.t.Helper()
	if got := b.Stats().Drops[why]; got != want {
		b.t.Fatalf("%s was counted %d times, want %d", why, got, want)
	}
}

func peers(addrs ...netip.Addr) (list []Peer) {
	for _, addr := range addrs {
		list = append(list, Peer{Address: addr})
	}
	return list
}

//rfc:3618 [3, 4] An accepted SA is cached, and sent to the other peers but not back
//rfc:3618 [5.3] An SA that is not refreshed expires
func TestSABecomesARouteUntilItExpires(t *testing.T) {
	b := newBench(t, Config{Peers: peers(peerA, peerB)})
	b.sa(peerA, peerA, flow)
	b.expect(0, "route 10.0.0.1", "10.0.0.2 10.0.0.1")
	b.expect(time.Minute, "10.0.0.2 10.0.0.1")
	b.sa(peerA, peerA, flow)
	b.expect(149*time.Second, "10.0.0.2 10.0.0.1", "10.0.0.2 10.0.0.1")
	b.expect(time.Second, "withdraw")
	b.expect(time.Hour)
	if _, busy := b.Deadline(); busy || b.entries.Len()+b.attrSets.Len() != 0 {
		t.Error("the empty table still holds entries or timers")
	}
}

//rfc:3618 [5.2] A new session is sent the cache
//rfc:9081 [3] The PEs are a mesh group, so a route never goes back into BGP
func TestRouteIsRefreshedAndNeverReturns(t *testing.T) {
	b := newBench(t, Config{Peers: peers(peerA)})
	b.route(1, flow, pathWith(farRP, 100))
	b.expect(10*time.Minute, slices.Repeat([]string{"10.0.0.1 10.9.0.1"}, 11)...)
	b.SetPeerUp(peerA, false)
	b.SetPeerUp(peerA, true)
	b.expect(0, "10.0.0.1 10.9.0.1")
	b.route(1, flow)
	b.expect(time.Hour)
}

//rfc:9081 [3] Without the community, the local RP of the group is used
//rfc:9081 [3] If the best route lacks the community, the next best with it is chosen
//rfc:9081 [3] A best route with another RP causes a new SA
//rfc:7761 [4.7.1] The RP with the longest group prefix serves a group
func TestChoiceOfRoute(t *testing.T) {
	config := Config{Peers: peers(peerA), Groups: Groups{RPs: []RP{
		{Address: peerC, Groups: prefixes("239.0.0.0/8")}, {Address: peerB, Groups: prefixes("239.1.0.0/16")},
	}}}
	b := newBench(t, config)
	b.route(1, flow, pathWith(netip.Addr{}, 300))
	b.expect(0, "10.0.0.1 10.0.0.2") // the VPN's RP with the longest prefix
	b.route(2, flow, pathWith(farRP, 100))
	b.expect(0, "10.0.0.1 10.9.0.1") // the next best, which has the community
	b.route(3, flow, pathWith(otherRP, 200), pathWith(otherRP, 200))
	b.expect(0, "10.0.0.1 10.9.0.2")
	b.route(3, flow, pathWith(otherRP, 200))
	b.expect(0) // one of two reflectors is lost
	config.AllRoutes = true
	b.Reconfigure(config)
	b.expect(0, "10.0.0.1 10.0.0.2", "10.0.0.1 10.9.0.1", "10.0.0.1 10.9.0.2")
	b.route(1, SG{Source: flow.Source, Group: ip("225.0.0.1")}, pathWith(netip.Addr{}, 100))
	b.expect(0)
	b.expectDrops(drop.NoRP, 1)
}

//rfc:7761 [4.4.2] A registered source is kept for 210 s (erratum 5342)
func TestNextOriginTakesOverWithoutAGap(t *testing.T) {
	b := newBench(t, Config{Peers: peers(peerA, peerB), AdvertiseInterval: time.Hour})
	b.sa(peerA, peerA, flow)
	b.wait(100 * time.Second)
	b.sa(peerB, peerB, flow)
	b.expect(0, "10.0.0.1 10.0.0.2")
	b.expect(50*time.Second, "route 10.0.0.2")
	b.ReceiveRegister(b.now, flow, peerC, farRP, false)
	b.expect(0, "route 10.9.0.1", "10.0.0.1 10.9.0.1", "10.0.0.2 10.9.0.1")
	b.expect(209 * time.Second)
	b.expect(time.Second, "withdraw")
}

//rfc:3618 [10.1.3] The peer-RPF rules, and their order
func TestPeerRPF(t *testing.T) {
	static := func(addr netip.Addr, prefix string) Peer { return Peer{Address: addr, RPFFor: prefixes(prefix)} }
	for name, tt := range map[string]struct {
		peers    []Peer
		route    RPFRoute
		rp, down netip.Addr
		want     []netip.Addr
	}{
		"no rule":         {peers: peers(peerA, peerB), rp: farRP},
		"sole peer":       {peers: peers(peerA), rp: farRP, want: []netip.Addr{peerA}},
		"RP itself":       {peers: []Peer{static(peerA, "10.0.0.0/8"), {Address: peerB}}, rp: peerB, want: []netip.Addr{peerB}},
		"RP down":         {peers: []Peer{static(peerA, "10.0.0.0/8"), {Address: peerB}}, rp: peerB, down: peerB, want: []netip.Addr{peerA}},
		"mesh group":      {peers: []Peer{{Address: peerA, MeshGroup: "m"}, {Address: peerB}}, rp: peerB, want: []netip.Addr{peerA, peerB}},
		"next hop":        {peers: peers(peerA, peerB), route: RPFRoute{NextHop: peerB, Advertiser: peerA}, rp: farRP, want: []netip.Addr{peerB}},
		"advertiser":      {peers: peers(peerA, peerB), route: RPFRoute{NextHop: peerC, Advertiser: peerA}, rp: farRP, want: []netip.Addr{peerA}},
		"closest AS":      {peers: []Peer{{Address: peerA, ASN: 7}, {Address: peerB, ASN: 7}}, route: RPFRoute{FirstAS: 7}, rp: farRP, want: []netip.Addr{peerB}},
		"longest static":  {peers: []Peer{static(peerA, "10.0.0.0/8"), static(peerB, "10.9.0.0/16")}, rp: farRP, want: []netip.Addr{peerB}},
		"first default":   {peers: []Peer{static(peerA, "0.0.0.0/0"), static(peerB, "0.0.0.0/0")}, rp: farRP, want: []netip.Addr{peerA}},
		"default route":   {peers: []Peer{{Address: peerA}, static(peerB, "10.0.0.0/8")}, route: RPFRoute{NextHop: peerA, Default: true}, rp: farRP, want: []netip.Addr{peerB}},
		"multicast as RP": {peers: peers(peerA), rp: flow.Group},
	} {
		b := newBench(t, Config{Peers: tt.peers})
		b.hooks.RouteTo = func(netip.Addr) RPFRoute { return tt.route }
		b.SetPeerUp(tt.down, false)
		var believed []netip.Addr
		for i, p := range tt.peers {
			if p.Address == tt.down {
				continue
			}
			if b.sa(p.Address, tt.rp, nthFlow(i)); b.Active(nthFlow(i)) {
				believed = append(believed, p.Address)
			}
		}
		if !slices.Equal(believed, tt.want) {
			t.Errorf("%s: believed %v, want %v", name, believed, tt.want)
		}
	}
}

//rfc:3618 [10.2] A mesh-group member's SA is accepted, and not sent to other members
func TestMeshGroupIsNotFloodedBack(t *testing.T) {
	b := newBench(t, Config{Peers: []Peer{{Address: peerA, MeshGroup: "m"}, {Address: peerB, MeshGroup: "m"}, {Address: peerC}}})
	b.sa(peerA, farRP, flow)
	b.expect(0, "route 10.9.0.1", "10.0.0.3 10.9.0.1")
	b.sa(peerC, peerC, nthFlow(1))
	b.expect(0, "route 10.0.0.3", "10.0.0.1 10.0.0.3", "10.0.0.2 10.0.0.3")
}

//rfc:6514 [4.5] An SSM group has no Source Active route
func TestBadEntriesCostOnlyThemselves(t *testing.T) {
	b := newBench(t, Config{Peers: peers(peerA), Groups: Groups{SSM: prefixes("238.0.0.0/8")}})
	var bad []SG
	for _, text := range []string{
		"0.0.0.0 239.1.1.1", "224.1.1.1 239.1.1.1", "255.255.255.255 239.1.1.1", "10.1.1.1 10.1.1.2", "10.1.1.1 224.0.0.13",
		"10.1.1.1 232.1.1.1", "10.1.1.1 238.1.1.1", "fd00::1 ff3e::8000:1", "fd00::1 ff02::1", "fd00::1 239.1.1.1",
	} {
		source, group, _ := strings.Cut(text, " ")
		bad = append(bad, SG{Source: ip(source), Group: ip(group)})
		b.route(1, bad[len(bad)-1], pathWith(farRP, 100))
	}
	b.sa(peerA, peerA, append(bad[:7], flow)...)
	b.expect(0, "route 10.0.0.1")
	b.expectDrops(drop.BadSource, 6)
	b.expectDrops(drop.BadGroup, 6)
	b.expectDrops(drop.SSMGroup, 5)
}

//rfc:3618 [7] SAs are filtered inbound and outbound
//rfc:9081 [3] Local policy controls the conversion
func TestNewPolicyAppliesToWhatIsHeld(t *testing.T) {
	deny := Filter{{Sources: prefixes("192.0.2.0/24")}, {Deny: true, Groups: prefixes("239.0.0.0/8"), RPs: prefixes("10.0.0.0/8")}}
	const local, remoteToA, remoteToB = "10.0.0.2 10.0.0.1", "10.0.0.1 10.9.0.1", "10.0.0.2 10.9.0.1"
	for name, tt := range map[string]struct {
		change func(*Config)
		want   []string
	}{
		"filter in":      {func(c *Config) { c.Peers[0].In = deny }, []string{"withdraw", remoteToA, remoteToB}},
		"filter out":     {func(c *Config) { c.Peers[1].Out = deny }, []string{remoteToA}},
		"filter to BGP":  {func(c *Config) { c.FilterToBGP = deny }, []string{"withdraw", remoteToA, local, remoteToB}},
		"filter to MSDP": {func(c *Config) { c.FilterToMSDP = deny }, []string{local}},
		"no MSDP to BGP": {func(c *Config) { c.NoMSDPToBGP = true }, []string{"withdraw", remoteToA, local, remoteToB}},
		"no BGP to MSDP": {func(c *Config) { c.NoBGPToMSDP = true }, []string{local}},
		"observe only":   {func(c *Config) { c.ObserveOnly = true }, []string{"withdraw"}},
		"peer removed":   {func(c *Config) { c.Peers = c.Peers[1:] }, []string{"withdraw", remoteToB}},
		"more SSM":       {func(c *Config) { c.SSM = prefixes("239.0.0.0/8") }, []string{"withdraw"}},
	} {
		t.Run(name, func(t *testing.T) {
			config := Config{Peers: peers(peerA, peerB)}
			b := newBench(t, config)
			b.sa(peerA, peerA, flow)
			b.route(1, nthFlow(1), pathWith(farRP, 100))
			b.wait(0)
			tt.change(&config)
			b.Reconfigure(config)
			b.expect(0, tt.want...)
		})
	}
}

//rfc:3618 [18] Limits on SA state
func TestLimitsLetRefreshesPass(t *testing.T) {
	b := newBench(t, Config{MaxSources: 2, Peers: []Peer{{Address: peerA, MaxSources: 1}, {Address: peerB}}})
	for range 5 {
		b.sa(peerA, peerA, nthFlow(1), nthFlow(2))
		b.sa(peerB, peerB, nthFlow(3))
		b.route(1, nthFlow(4), pathWith(farRP, 100))
		b.wait(time.Minute)
	}
	b.expectDrops(drop.PeerLimit, 1)
	b.expectDrops(drop.VPNLimit, 9)
	if !b.Active(nthFlow(1)) || !b.Active(nthFlow(3)) || b.WantsRoutes() {
		t.Fatal("the known entries were not refreshed")
	}
	if b.wait(time.Hour); !b.WantsRoutes() {
		t.Error("the route that was turned away is not asked for again")
	}
}

//rfc:6514 [17] The number and rate of routes can be bounded
func TestRouteBounds(t *testing.T) {
	b := newBench(t, Config{Peers: peers(peerA), MaxRoutes: 3, RouteRate: 2})
	b.sa(peerA, peerA, nthFlow(1), nthFlow(2), nthFlow(3), nthFlow(4))
	b.expect(0, "route 10.0.0.1", "route 10.0.0.1")
	b.expectDrops(drop.RouteRate, 2)
	b.expect(time.Minute, "route 10.0.0.1")
	if why := b.Describe(nthFlow(4)).Route.Reason; why != drop.RouteLimit {
		t.Errorf("the fourth route waits under %q", why)
	}
	b.sa(peerA, peerA, nthFlow(2), nthFlow(3), nthFlow(4))
	b.expect(100*time.Second, "withdraw", "route 10.0.0.1")
}

//rfc:3618 [5.1, 5.2] Each source is advertised once in 60 s, spread over that time
func TestPeriodicSAsAreSpreadAndPacked(t *testing.T) {
	const sources = 64 * msdp.EntriesPerMessage
	b := newBench(t, Config{Peers: peers(peerA)})
	path := pathWith(farRP, 100)
	for i := range sources {
		b.route(1, nthFlow(i), path)
	}
	b.wait(0)
	for range 3 * 4 {
		if sent := len(b.wait(15 * time.Second)); sent != sources/4 {
			t.Fatalf("a quarter of the interval carried %d of %d sources", sent, sources)
		}
	}
}

func TestEchoRule(t *testing.T) {
	b := newBench(t, Config{Peers: peers(peerA), SiteOfOrigin: ourSite, AdvertiseInterval: time.Hour})
	b.SetBGPSynced(true)
	b.sa(peerA, farRP, flow) // the echo overtakes its route
	b.expect(time.Second)
	b.route(1, flow, pathWith(farRP, 100))
	b.expect(time.Minute, "10.0.0.1 10.9.0.1")
	b.route(1, flow)
	b.wait(359 * time.Second)
	b.sa(peerA, farRP, flow)
	b.expect(time.Second, "marked route 10.9.0.1")
	b.expectDrops(drop.Echo, 1)
	b.expect(DefaultHoldTime+time.Second, "withdraw")

	b.route(2, flow, pathWith(farRP, 100, ourSite)) // the partner's route is no echo, and is not sent to the site
	b.expect(0)
	b.SetBGPSynced(false)
	b.sa(peerA, farRP, flow)
	b.expect(time.Minute)
	b.SetBGPSynced(true)
	b.expect(0, "route 10.9.0.1")
}

func TestEchoOfARouteWithoutTheCommunity(t *testing.T) {
	b := newBench(t, Config{Peers: peers(peerA), SiteOfOrigin: ourSite, Groups: Groups{RPs: []RP{{Address: peerA, Groups: prefixes("224.0.0.0/4")}}}})
	b.route(1, flow, pathWith(netip.Addr{}, 100))
	b.sa(peerA, peerA, flow) // the RP passes the partner's SA on, under its own address
	b.expect(time.Minute, "marked route 10.0.0.1", "10.0.0.1 10.0.0.1", "10.0.0.1 10.0.0.1")
	b.route(2, nthFlow(1), pathWith(peerA, 100))
	b.sa(peerA, peerA, nthFlow(1)) // the RP itself is never held back
	b.expect(0, "marked route 10.0.0.1", "10.0.0.1 10.0.0.1")
}

//rfc:4610 [5.1] Sources from outside are registered to the members
func TestAnycastMemberIsFedRoutesOnly(t *testing.T) {
	b := newBench(t, Config{Groups: Groups{RPs: []RP{{Address: otherRP, Groups: prefixes("224.0.0.0/4"), Anycast: []netip.Addr{peerC}}}}})
	b.route(1, flow, pathWith(farRP, 100))
	b.expect(0, "10.0.0.3 10.9.0.2")
	if why := b.ReceiveRegister(b.now, flow, peerC, otherRP, true); why != drop.Echo {
		t.Errorf("a member's Null-Register for a remote source got %q", why)
	}
	b.ReceiveRegister(b.now, nthFlow(1), peerC, otherRP, true)
	b.expect(echoWait, "route 10.9.0.2")
}

func TestOrderOfEventsHasNoBearing(t *testing.T) {
	paths := []*mvpnsa.Path{pathWith(farRP, 100), pathWith(otherRP, 200), pathWith(netip.Addr{}, 300)}
	var events []func(*bench)
	for i, path := range paths {
		events = append(events, func(b *bench) { b.route(byte(i), flow, path) })
	}
	for _, from := range []netip.Addr{peerA, peerB, peerC} {
		for _, rp := range []netip.Addr{peerA, farRP, otherRP} {
			events = append(events, func(b *bench) { b.sa(from, rp, flow) })
		}
	}
	events = append(events, func(b *bench) { b.ReceiveRegister(b.now, flow, peerC, peerB, false) })
	rapid.Check(t, func(rt *rapid.T) {
		chosen := rapid.SliceOfNDistinct(rapid.IntRange(0, len(events)-1), 1, -1, rapid.ID).Draw(rt, "events")
		all := rapid.Bool().Draw(rt, "all routes")
		outcome := func(order []int) string {
			b := newBench(t, Config{AllRoutes: all, Peers: []Peer{
				{Address: peerA}, {Address: peerB, MeshGroup: "m"}, {Address: peerC, RPFFor: prefixes("0.0.0.0/0")},
			}})
			for range 5 { // the echo rule remembers a route that was out, so the peers repeat themselves for longer than that
				for _, i := range order {
					events[i](b)
					b.wait(0)
				}
				b.wait(DefaultEchoHoldTime / 3)
			}
			source := b.Describe(flow)
			return fmt.Sprint(len(source.Origins), source.Route.RP, b.wait(time.Minute), slices.Collect(b.Sources(flow.Group)))
		}
		if first, second := outcome(chosen), outcome(rapid.Permutation(chosen).Draw(rt, "order")); first != second {
			rt.Fatalf("%s\nbecame\n%s", first, second)
		}
	})
}

func TestSourcesOfAGroup(t *testing.T) {
	b := newBench(t, Config{})
	path := pathWith(farRP, 100)
	for i := range 4 {
		b.route(1, nthFlow(i), path)
		if got := len(slices.Collect(b.Sources(flow.Group))); got != i+1 {
			t.Fatalf("%d sources after adding %d", got, i+1)
		}
	}
	for removed, i := range []int{2, 3, 0, 1} {
		b.route(1, nthFlow(i))
		if got := slices.Collect(b.Sources(flow.Group)); len(got) != 3-removed || slices.Contains(got, nthFlow(i).Source) {
			t.Fatalf("after removing source %d: %v", i, got)
		}
	}
}

//rfc:3618 [5.1, 5.2] Each source is advertised once in 60 s, spread over that time
func TestEachSourceIsSentOnceAnInterval(t *testing.T) {
	b := newBench(t, Config{Peers: peers(peerA)})
	path := pathWith(farRP, 100)
	for i := range 1000 { // the table grows between the rounds, at odd moments
		b.route(1, nthFlow(i), path)
		b.wait(337 * time.Millisecond)
	}
	if sent := len(b.wait(time.Minute)); sent != 1000 {
		t.Errorf("an interval carried %d of 1000 sources", sent)
	}
}

func TestOriginThatANewPolicyRemovesNoLongerHoldsBackARoute(t *testing.T) {
	b := newBench(t, Config{Peers: peers(peerA), ObserveOnly: true})
	b.route(1, flow, pathWith(farRP, 100))
	b.sa(peerA, farRP, flow)
	b.Reconfigure(Config{Peers: peers(peerA)})
	b.takeSAs() // the peer's turn comes before the new policy has found the echo
	b.expect(0, "10.0.0.1 10.9.0.1")
}

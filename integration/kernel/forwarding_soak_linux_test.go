package kernel

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"

	"sagw/integration/lab"
)

var failureSeed = flag.Uint64("soak-seed", 1, "the seed of the forwarding soak's faults")

// A redundantGateway is one of the two at a site's LAN.
type redundantGateway struct {
	*lab.Gateway
	host              lab.Host
	lan, core         lab.LAN
	lanPort, corePort string
	tunnel            string
}

// redundantSites are two gateways at a sender's LAN and two at a receiver's, in a full mesh with BFD. At each, the second
// one has the higher address, and so carries the traffic while it can.
type redundantSites struct {
	t                *testing.T
	source, receiver [2]*redundantGateway
	viewer           *lab.Viewer
}

func startRedundantGateway(t *testing.T, n int, core, lan lab.LAN) *redundantGateway {
	site := (n + 1) / 2
	g := &redundantGateway{host: lab.NewHost(t), lan: lan, core: core, tunnel: fmt.Sprint("sagw", 1000+n)}
	g.corePort = core.Attach(t, g.host, fmt.Sprintf("core 192.0.2.%d/24", n))
	g.lanPort = lan.Attach(t, g.host, fmt.Sprintf("site 10.%d.0.%d/24", site, n))

	role := sourcePrefix
	if site == 2 {
		role = "joins.static = [{ source = '10.1.0.10', group = '232.1.1.1', interface = 'site' }]"
	}
	vpn := forwardingVPN("blue", n, 1000, g.host, role, fmt.Sprintf("site_of_origin = '65000:%d'", site))
	vpn = strings.Replace(vpn, "netns = '"+g.host.Namespace+"'", "", 1)
	speaker := strings.ReplaceAll(lab.CoreConfig(n, n%4+1, (n+1)%4+1, (n+2)%4+1), "connect_retry", "bfd = true\nconnect_retry")
	g.Gateway = lab.StartGateway(t, g.host, speaker+vpn)
	return g
}

func startRedundantSites(t *testing.T) *redundantSites {
	s := &redundantSites{t: t}
	core, sourceLAN, receiverLAN := lab.NewLAN(t), lab.NewLAN(t), lab.NewLAN(t)
	sender, receiver := lab.NewHost(t), lab.NewHost(t)
	sourceLAN.Attach(t, sender, "lan 10.1.0.10/24")
	receiverLAN.Attach(t, receiver, "lan 10.2.0.10/24")
	sender.Shell(t, "ip route add default dev lan")
	for i := range 2 {
		s.source[i] = startRedundantGateway(t, 1+i, core, sourceLAN)
		s.receiver[i] = startRedundantGateway(t, 3+i, core, receiverLAN)
	}
	s.viewer = lab.WatchGroup(t, receiver, lab.IP("232.1.1.1"))
	lab.StartStream(t, sender, lab.IP("232.1.1.1"))
	s.waitUntilWhole()
	return s
}

// waitUntilWhole waits until all sessions are up, and the preferred gateways carry the stream.
func (s *redundantSites) waitUntilWhole() {
	s.t.Helper()
	for _, g := range slices.Concat(s.source[:], s.receiver[:]) {
		lab.Eventually(s.t, "BGP and BFD are up", func() bool { return g.Metric("sagw_bgp_peer_up") == 3 && g.Metric("sagw_bfd_up") == 3 })
	}
	carries := func(g *redundantGateway) bool {
		joins := g.Joins("")
		return len(joins) == 1 && joins[0].Forwarded != nil
	}
	lab.Eventually(s.t, "the preferred gateways are in use", func() bool { return carries(s.source[1]) && carries(s.receiver[1]) })
	s.waitUntilSteady()
}

// waitUntilSteady waits for a second's worth of new packets, each once and in order.
func (s *redundantSites) waitUntilSteady() {
	s.t.Helper()
	const run = 25
	s.viewer.WaitForMore(run)
	lab.Eventually(s.t, "each packet comes once", func() bool {
		numbers := s.viewer.Received()
		lost, repeated := damage(numbers[len(numbers)-run:])
		return lost+repeated == 0
	})
}

func damage(numbers []uint32) (lost, repeated int) {
	distinct := slices.Compact(slices.Sorted(slices.Values(numbers)))
	span := int(distinct[len(distinct)-1]-distinct[0]) + 1
	return span - len(distinct), len(numbers) - len(distinct)
}

// measure returns what a change has cost the receiver, once the stream is steady again.
func (s *redundantSites) measure(change, settle func()) string {
	s.t.Helper()
	from := len(s.viewer.Received()) - 1
	change()
	settle()
	lost, repeated := damage(s.viewer.Received()[from:])
	return fmt.Sprintf("%d lost, %d repeated", lost, repeated)
}

// A failure befalls one gateway.
type failure struct {
	name        string
	begin, cure func()
}

func (s *redundantSites) failuresOf(role string, g *redundantGateway) []failure {
	run := func(h lab.Host, script string, args ...any) func() { return func() { h.Shell(s.t, script, args...) } }
	const filter = "echo %d > /proc/sys/net/ipv4/conf/all/rp_filter"
	failures := []failure{
		{"site link loses carrier", run(g.lan.Host, "ip link set %s down", g.lanPort), run(g.lan.Host, "ip link set %s up", g.lanPort)},
		{"core path goes silent", run(g.core.Host, "ip link set %s nomaster", g.corePort), run(g.core.Host, "ip link set %s master lan", g.corePort)},
		{"tunnel is set down", run(g.host, "ip link set %s down", g.tunnel), func() {}},
		{"all.rp_filter is turned on", run(g.host, filter, 1), run(g.host, filter, 0)},
		{"is stopped", func() { g.Stop(syscall.SIGTERM) }, g.Restart},
		{
			"machine dies in silence",
			func() {
				g.lan.Shell(s.t, "ip link set %s nomaster", g.lanPort)
				g.core.Shell(s.t, "ip link set %s nomaster", g.corePort)
			},
			func() {
				g.lan.Shell(s.t, "ip link set %s master lan", g.lanPort)
				g.core.Shell(s.t, "ip link set %s master lan", g.corePort)
			},
		},
	}
	if g == s.source[1] {
		const route = "ip route %s 10.1.0.0/24 dev site"
		failures = append(failures, failure{"route to the source is deleted", run(g.host, route, "del"), run(g.host, route, "add")})
	}
	for i := range failures {
		failures[i].name = role + " " + failures[i].name
	}
	return failures
}

// The stream must come back well within the hold times of BGP and PIM, which are longer than a test waits.
func TestForwardingSoak(t *testing.T) {
	if !lab.InKernel(t, "soak-seed") {
		return
	}
	s := startRedundantSites(t)
	failures := slices.Concat(s.failuresOf("source gateway:", s.source[1]), s.failuresOf("receiver gateway:", s.receiver[1]))
	random := rand.New(rand.NewPCG(*failureSeed, 0))
	random.Shuffle(len(failures), func(i, j int) { failures[i], failures[j] = failures[j], failures[i] })

	for _, f := range failures {
		t.Logf("%s ...", f.name)
		atFailure := s.measure(f.begin, s.waitUntilSteady)
		atCure := s.measure(f.cure, s.waitUntilWhole)
		t.Logf("%s: %s; at its end %s", f.name, atFailure, atCure)
	}
}

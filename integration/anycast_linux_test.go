package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"sagw/integration/lab"
)

const sharedRP = "192.0.2.99"

// The peer repeats a withdrawn route exactly, as a router does whose SAs name the shared address.
func TestSourceMovesBetweenSitesWithOneRP(t *testing.T) {
	p := newPlant(t)
	g := p.start(p.speaker(1), p.peer(2, "passive = true"), p.vpn(1))
	reflector := lab.DialBGP(t, lab.Loopback, p.Addr(102), p.firstBGP(), 0)
	rp := lab.StartCRP(t, lab.Loopback, p.Addr(1), p.msdpOf(1))
	reflector.Send(lab.SARoutes(1, ip(sharedRP), 1, camera), lab.BGPEndOfRIB)
	rp.WaitFor(t, camera, ip(sharedRP))
	reflector.Send(lab.SARoutes(1, noRP, 1, camera))
	g.WaitSources(0)

	rp.AnnounceAs(ip(sharedRP), camera)
	lab.Eventually(t, "the source is a route", func() bool { return g.Metric("sagw_routes_marked") == 1 })
	expectText(t, g.CLI("show", "routes"), `\(10.1.0.10, 239.1.1.1\).* rp-address:192.0.2.99 0x8f017f[0-9a-f]{4}650000$`)
	expectText(t, g.CLI("explain", "10.1.0.10", "239.1.1.1"), "marked, since it repeats a route from another site")
}

// The gateway and FRR both own the RP address, and peer from others.
//
//rfc:3446 [3.1.3] An SA names a unique address, not the shared one
func TestOriginatorID(t *testing.T) {
	t.Parallel()
	router, host := lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, router, "site 172.16.1.9/24", host, "site 172.16.1.1/24")
	router.Shell(t, "ip addr add %s/32 dev lo", sharedRP)
	host.Shell(t, "ip addr add %s/32 dev lo", sharedRP)
	frr := lab.StartFRR(t, router, "pimd", anycastFRR(1))
	config := coreConfig(1) + siteConfig(1, 1, "rp.address = '"+sharedRP+"'", "pim = {}")
	g := lab.StartGateway(t, host, config)
	g.WaitUp(1)

	newDR(t, host, false).register(ip("172.16.1.1"), ip(sharedRP), camera.Source, camera.Group)
	g.WaitSources(1)
	expectText(t, g.CLI("explain", camera.Source.String(), camera.Group.String()), "with RP 192.0.2.99 - warning: the peer will probably discard")
	lab.Throughout(t, 2*time.Second, "FRR discards its own RP", func() bool { return frr.RPOf(camera) == "" })

	g.Reload(strings.Replace(config, "[vpn.msdp]\n", "[vpn.msdp]\noriginator_id = '172.16.1.1'\n", 1))
	lab.Eventually(t, "FRR has the source", func() bool { return frr.RPOf(camera) == "172.16.1.1" })
}

// FRR's SAs name the address that it peers from, and not the shared one, so the far FRR sees an RP that it has no route to.
func TestAnycastRecipeNeedsRewriteRPBesideFRR(t *testing.T) {
	t.Parallel()
	core := lab.NewLAN(t)
	home, far := newAnycastSite(t, core, 1), newAnycastSite(t, core, 2)
	home.gateway.WaitUp(2)
	far.gateway.WaitUp(2)
	firstHop := newDR(t, home.sender, false)
	home.sender.Shell(t, "ip addr add %s/24 dev lan; ip route add %s via 10.1.0.1", firstHopAddress, sharedRP)

	registerWith(t, home.frr, firstHop, ip(sharedRP), camera)
	lab.Eventually(t, "the far FRR has the source", far.hasFromGateway(camera))

	far.gateway.Reload(strings.Replace(far.config, "rewrite_rp = true", "", 1))
	next := lab.Flow{Source: camera.Source, Group: ip("239.2.2.2")}
	registerWith(t, home.frr, firstHop, ip(sharedRP), next)
	far.gateway.WaitSources(2)
	expectText(t, far.gateway.CLI("explain", "10.1.0.10", "239.2.2.2"), `Sent:\n  msdp 172.16.2.9 with RP 172.16.1.9`)
	lab.Throughout(t, 2*time.Second, "FRR discards the SA", func() bool { return far.frr.RPOf(next) == "" })
}

// anycastFRR is a router with the shared RP address, whose one MSDP peer is its gateway.
func anycastFRR(site int) string {
	return fmt.Sprintf("interface lo\n ip pim\ninterface lan\n ip pim\ninterface site\n ip pim\n"+
		"ip pim rp %s 224.0.0.0/4\nip msdp peer 172.16.%d.1 source 172.16.%[2]d.9\n", sharedRP, site)
}

// An anycastSite is a sender, FRR as its RP, and a gateway with the config of the manual.
type anycastSite struct {
	sender  lab.Host
	frr     *lab.FRR
	gateway *lab.Gateway
	config  string
	address string // of the gateway, towards FRR
}

func newAnycastSite(t *testing.T, core lab.LAN, n int) anycastSite {
	s := anycastSite{sender: lab.NewHost(t), address: fmt.Sprintf("172.16.%d.1", n)}
	router, host := lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, s.sender, "lan 10.1.0.10/24", router, "lan 10.1.0.1/24")
	lab.Link(t, router, fmt.Sprintf("site 172.16.%d.9/24", n), host, "site "+s.address+"/24")
	core.Attach(t, host, fmt.Sprintf("core 192.0.2.%d/24", n))
	s.sender.Shell(t, "ip route add default dev lan")
	router.Shell(t, "ip addr add %s/32 dev lo", sharedRP)

	s.frr = lab.StartFRR(t, router, "pimd", anycastFRR(n))
	others := slices.DeleteFunc([]int{1, 2, 3}, func(other int) bool { return other == n })
	toSite := strings.NewReplacer("172.16.1.", fmt.Sprintf("172.16.%d.", n), `"192.0.2.1:1"`, fmt.Sprintf(`"192.0.2.%d:1"`, n))
	s.config = coreConfig(n, others...) + toSite.Replace(fenced(t, "docs/anycast-rp.md", "toml")[0])
	s.gateway = lab.StartGateway(t, host, s.config)
	return s
}

func (s anycastSite) hasFromGateway(flow lab.Flow) func() bool {
	return func() bool { return s.frr.RPOf(flow) == s.address }
}

func TestKernelThreeSitesShareAnRP(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	core := lab.NewLAN(t)
	sites := []anycastSite{newAnycastSite(t, core, 1), newAnycastSite(t, core, 2), newAnycastSite(t, core, 3)}
	for _, s := range sites {
		s.gateway.WaitUp(3)
	}
	for i, home := range sites {
		flow := lab.Flow{Source: camera.Source, Group: ip(fmt.Sprint("239.2.2.", i+1))}
		stream(t, home.sender, flow.Group)
		for _, other := range slices.Delete(slices.Clone(sites), i, i+1) {
			lab.Eventually(t, "another site's FRR has the source", other.hasFromGateway(flow))
		}
	}

	old, next, bystander := sites[0], sites[1], sites[2]
	stream(t, old.sender, camera.Group)
	lab.Eventually(t, "the source is known before its move", bystander.hasFromGateway(camera))
	old.sender.Shell(t, "ip link set lan down")
	stream(t, next.sender, camera.Group)
	lab.Eventually(t, "both sites announce it", func() bool { return len(bystander.gateway.Routes("group=239.1.1.1")) == 2 })

	// Rather than wait minutes for the old site's timers.
	old.frr.Show("clear ip mroute")
	old.gateway.CLI("clear", "cache")
	lab.Eventually(t, "only the new site's route is left", func() bool {
		routes := bystander.gateway.Routes("group=239.1.1.1")
		return len(routes) == 1 && routes[0].NextHop == ip("192.0.2.2")
	})
	lab.Eventually(t, "the old site's FRR has it from its gateway", old.hasFromGateway(camera))
	lab.Throughout(t, time.Second, "the third site's FRR has it", bystander.hasFromGateway(camera))
}

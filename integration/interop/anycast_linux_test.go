package interop

import (
	"strings"
	"testing"
	"time"

	"sagw/integration/lab"
)

// The peer repeats a withdrawn route exactly, as a router does whose SAs name the shared address.
func TestSourceMovesBetweenSitesWithOneRP(t *testing.T) {
	p := lab.NewPlant(t)
	g := p.Start(p.Speaker(1), p.Peer(2, "passive = true"), p.VPN(1))
	reflector := lab.DialBGP(t, lab.Loopback, p.Addr(102), p.FirstBGP(), 0)
	rp := lab.StartCRP(t, lab.Loopback, p.Addr(1), p.MSDPOf(1))
	reflector.Send(lab.SARoutes(1, lab.IP(lab.SharedRP), 1, lab.Camera), lab.BGPEndOfRIB)
	rp.WaitFor(t, lab.Camera, lab.IP(lab.SharedRP))
	reflector.Send(lab.SARoutes(1, lab.NoRP, 1, lab.Camera))
	g.WaitSources(0)

	rp.AnnounceAs(lab.IP(lab.SharedRP), lab.Camera)
	lab.Eventually(t, "the source is a route", func() bool { return g.Metric("sagw_routes_marked") == 1 })
	lab.ExpectText(t, g.CLI("show", "routes"), `\(10.1.0.10, 239.1.1.1\).* rp-address:192.0.2.99 0x8f017f[0-9a-f]{4}650000$`)
	lab.ExpectText(t, g.CLI("explain", "10.1.0.10", "239.1.1.1"), "marked, since it repeats a route from another site")
}

// The gateway and FRR both own the RP address, and peer from others.
//
//rfc:3446 [3.1.3] An SA names a unique address, not the shared one
func TestOriginatorID(t *testing.T) {
	t.Parallel()
	router, host := lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, router, "site 172.16.1.9/24", host, "site 172.16.1.1/24")
	router.Shell(t, "ip addr add %s/32 dev lo", lab.SharedRP)
	host.Shell(t, "ip addr add %s/32 dev lo", lab.SharedRP)
	frr := lab.StartFRR(t, router, "pimd", lab.AnycastFRR(1))
	config := lab.CoreConfig(1) + lab.SiteConfig(1, 1, "rp.address = '"+lab.SharedRP+"'", "pim = {}")
	g := lab.StartGateway(t, host, config)
	g.WaitUp(1)

	lab.NewDR(t, host, false).Register(lab.IP("172.16.1.1"), lab.IP(lab.SharedRP), lab.Camera.Source, lab.Camera.Group)
	g.WaitSources(1)
	lab.ExpectText(t, g.CLI("explain", lab.Camera.Source.String(), lab.Camera.Group.String()), "with RP 192.0.2.99 - warning: the peer will probably discard")
	lab.Throughout(t, 2*time.Second, "FRR discards its own RP", func() bool { return frr.RPOf(lab.Camera) == "" })

	g.Reload(strings.Replace(config, "[vpn.msdp]\n", "[vpn.msdp]\noriginator_id = '172.16.1.1'\n", 1))
	lab.Eventually(t, "FRR has the source", func() bool { return frr.RPOf(lab.Camera) == "172.16.1.1" })
}

// FRR's SAs name the address that it peers from, and not the shared one, so the far FRR sees an RP that it has no route to.
func TestAnycastRecipeNeedsRewriteRPBesideFRR(t *testing.T) {
	t.Parallel()
	core := lab.NewLAN(t)
	home, far := lab.NewAnycastSite(t, core, 1), lab.NewAnycastSite(t, core, 2)
	home.Gateway.WaitUp(2)
	far.Gateway.WaitUp(2)
	firstHop := lab.NewDR(t, home.Sender, false)
	home.Sender.Shell(t, "ip addr add %s/24 dev lan; ip route add %s via 10.1.0.1", firstHopAddress, lab.SharedRP)

	registerWith(t, home.FRR, firstHop, lab.IP(lab.SharedRP), lab.Camera)
	lab.Eventually(t, "the far FRR has the source", far.HasFromGateway(lab.Camera))

	far.Gateway.Reload(strings.Replace(far.Config, "rewrite_rp = true", "", 1))
	next := lab.Flow{Source: lab.Camera.Source, Group: lab.IP("239.2.2.2")}
	registerWith(t, home.FRR, firstHop, lab.IP(lab.SharedRP), next)
	far.Gateway.WaitSources(2)
	lab.ExpectText(t, far.Gateway.CLI("explain", "10.1.0.10", "239.2.2.2"), `Sent:\n  msdp 172.16.2.9 with RP 172.16.1.9`)
	lab.Throughout(t, 2*time.Second, "FRR discards the SA", func() bool { return far.FRR.RPOf(next) == "" })
}

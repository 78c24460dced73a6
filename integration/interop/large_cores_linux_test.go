package interop

import (
	"slices"
	"strings"
	"testing"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"sagw/integration/lab"
)

const isClient = "route_reflector_client = true"

func TestSourceAndJoinCrossThreeMemberASes(t *testing.T) {
	p := lab.NewPlant(t)
	all := lab.ConfederationOf("65000, 65002, 65003")
	middle := p.Start(lab.InAS(65003, p.Speaker(3, all)), p.Peer(1, "passive = true"), lab.InAS(65002, p.Peer(2, "passive = true")))
	source := p.Start(p.Speaker(1, all), lab.InAS(65003, p.Peer(3)), p.VPN(1, lab.AnnounceSite))
	receiver := p.Start(lab.InAS(65002, p.Speaker(2, all)), lab.InAS(65003, p.Peer(3)), p.VPN(2, lab.JoinCamera))
	p.CRP(1).Announce(lab.Camera)
	p.CRP(2).WaitFor(t, lab.Camera, p.Addr(1))

	lab.Eventually(t, "the join reaches the source's gateway", func() bool {
		joins := source.Joins("")
		return len(joins) == 1 && joins[0].RemoteJoins == 1
	})
	lab.ExpectText(t, receiver.CLI("show", "routes"), `192\.0\.2\.1 .*AS path \(65003 65000\)`)
	lab.ExpectText(t, middle.CLI("show", "peers"), `established \(member AS 65002\)`)
}

//rfc:5065 [4] Members see the member AS, and others the identifier
func TestBIRDInAnotherMemberAS(t *testing.T) {
	t.Parallel()
	ours, theirs := lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, ours, "core 192.0.2.1/24", theirs, "core 192.0.2.2/24")
	bird := lab.StartBIRD(t, theirs, strings.NewReplacer(
		"local 192.0.2.2 as 65000;", "local 192.0.2.2 as 65002; confederation 64496; confederation member yes;",
		"0x0009fde8", "0x0009fdea", // its member AS as the Source AS
		"accept;", "bgp_local_pref = 170; accept;",
	).Replace(birdConfig))
	g := lab.StartGateway(t, ours, strings.Replace(dualStackGateway(1, "10.21.0.1"),
		"[[bgp.peer]]\naddress = '192.0.2.2'\nasn = 65000", lab.ConfederationOf("65002")+"[[bgp.peer]]\naddress = '192.0.2.2'\nasn = 65002", 1))

	bird.WaitFor("show route all protocol sagw table unicast4", "65000:1 10.1.0.0/16", "BGP.as_path: (65000)", "(unknown 0x9, 64496, 0)")
	lab.Eventually(t, "the join follows BIRD's route", func() bool { return g.Joins("")[0].SourceAS == 65002 })
	if route := g.Routes("source=10.21.0.1&peer=192.0.2.2")[0]; route.ASPath != "(65002)" || route.LocalPref != 170 {
		t.Errorf("BIRD's route is %+v", route)
	}
}

//rfc:4684 [3.2] A reflector passes on its clients' memberships, and withdraws them
func TestGoBGPAboveAReflector(t *testing.T) {
	idle := startGoBGP(t)
	p := lab.NewPlant(t)
	reflector := p.Start(p.Speaker(1), p.Peer(2, "passive = true"), p.Peer(3, "passive = true", isClient))
	above := connectGoBGP(t, idle, p, "")
	above.announce(2, "10.2.0.0", 1)
	above.announce(3, "10.3.0.0", 7)
	above.add(bgp.NewRouteTargetMembershipNLRI(65000, bgp.NewTwoOctetAsSpecificExtended(bgp.EC_SUBTYPE_ROUTE_TARGET, 65000, 1, true)))
	holdsOnly := func(prefix string) func() bool {
		return func() bool {
			routes := reflector.Routes("peer=" + p.Addr(102).String())
			return len(routes) == 1 && routes[0].Prefix.String() == prefix
		}
	}

	config := p.Speaker(3) + p.Peer(1)
	client := p.Start(config, announcingVPN)
	lab.Eventually(t, "the reflector holds what its client imports", holdsOnly("10.2.0.0/16"))
	lab.Eventually(t, "GoBGP has the client's prefix", func() bool { return slices.Contains(above.received(), "65000:1:10.1.0.0/16") })

	client.Reload(config + strings.Replace(announcingVPN, `route_targets = "65000:1"`, `route_targets = "65000:7"`, 1))
	lab.Eventually(t, "the reflector follows the client's change", holdsOnly("10.3.0.0/16"))
}

package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"sagw/integration/lab"
)

const isClient = "route_reflector_client = true"

// inAS puts the speaker or peer of a section into another AS.
func inAS(asn int, section string) string {
	return strings.Replace(section, "asn = 65000", fmt.Sprint("asn = ", asn), 1)
}

func confederationOf(members string) string {
	return "confederation_id = 64496\nconfederation_members = [" + members + "]\n"
}

func TestSourceAndJoinCrossThreeMemberASes(t *testing.T) {
	p := newPlant(t)
	all := confederationOf("65000, 65002, 65003")
	middle := p.start(inAS(65003, p.speaker(3, all)), p.peer(1, isPassive), inAS(65002, p.peer(2, isPassive)))
	source := p.start(p.speaker(1, all), inAS(65003, p.peer(3)), p.vpn(1, announceSite))
	receiver := p.start(inAS(65002, p.speaker(2, all)), inAS(65003, p.peer(3)), p.vpn(2, joinCamera))
	p.crp(1).Announce(camera)
	p.crp(2).WaitFor(t, camera, p.Addr(1))

	lab.Eventually(t, "the join reaches the source's gateway", func() bool {
		joins := source.Joins("")
		return len(joins) == 1 && joins[0].RemoteJoins == 1
	})
	expectText(t, receiver.CLI("show", "routes"), `192\.0\.2\.1 .*AS path \(65003 65000\)`)
	expectText(t, middle.CLI("show", "peers"), `established \(member AS 65002\)`)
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
		"[[bgp.peer]]\naddress = '192.0.2.2'\nasn = 65000", confederationOf("65002")+"[[bgp.peer]]\naddress = '192.0.2.2'\nasn = 65002", 1))

	bird.WaitFor("show route all protocol sagw table unicast4", "65000:1 10.1.0.0/16", "BGP.as_path: (65000)", "(unknown 0x9, 64496, 0)")
	lab.Eventually(t, "the join follows BIRD's route", func() bool { return g.Joins("")[0].SourceAS == 65002 })
	if route := g.Routes("source=10.21.0.1&peer=192.0.2.2")[0]; route.ASPath != "(65002)" || route.LocalPref != 170 {
		t.Errorf("BIRD's route is %+v", route)
	}
}

//rfc:4684 [3.2] A reflector passes on its clients' memberships, and withdraws them
func TestGoBGPAboveAReflector(t *testing.T) {
	idle := startGoBGP(t)
	p := newPlant(t)
	reflector := p.start(p.speaker(1), p.peer(2, isPassive), p.peer(3, isPassive, isClient))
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

	config := p.speaker(3) + p.peer(1)
	client := p.start(config, announcingVPN)
	lab.Eventually(t, "the reflector holds what its client imports", holdsOnly("10.2.0.0/16"))
	lab.Eventually(t, "GoBGP has the client's prefix", func() bool { return slices.Contains(above.received(), "65000:1:10.1.0.0/16") })

	client.Reload(config + strings.Replace(announcingVPN, `route_targets = "65000:1"`, `route_targets = "65000:7"`, 1))
	lab.Eventually(t, "the reflector follows the client's change", holdsOnly("10.3.0.0/16"))
}

// withMemberUnlisted starts gateways in two member ASes, of which the first does not list the second.
func (p plant) withMemberUnlisted() (mistaken, other *lab.Gateway) {
	other = p.start(inAS(65002, p.speaker(2, confederationOf("65000"))), p.peer(1, isPassive))
	return p.start(p.speaker(1, confederationOf("65003")), inAS(65002, p.peer(2))), other
}

var confederationMistakes = []mistake{
	{"check: a member AS is not listed", func(p plant) look {
		return p.checkOf(p.speaker(1, confederationOf("65003")), inAS(65002, p.peer(2)))
	}, "private AS 65002 is treated as outside the confederation", "add it to bgp.confederation_members"},
	{"check: a confederation without members", func(p plant) look {
		return p.checkOf(p.speaker(1, "confederation_id = 64496"))
	}, "no other member AS is listed", "list every member AS"},
	{"check: member ASes without a confederation", func(p plant) look {
		return p.checkOf(p.speaker(1, "confederation_members = [65002]"))
	}, "confederation_members: needs", "confederation_id, the AS number"},
	{"check: a peer in the confederation's identifier", func(p plant) look {
		return p.checkOf(p.speaker(1, confederationOf("65002")), inAS(64496, p.peer(2)))
	}, "64496 is the confederation's identifier", "write the peer's member AS"},
	{"a member AS is not listed here", func(p plant) look {
		return atCaller(p.withMemberUnlisted())
	}, "expects another AS than our 64496", "add 65002 to bgp.confederation_members"},
	{"a member AS is not listed at the peer", func(p plant) look {
		return atListener(p.withMemberUnlisted())
	}, "the peer is AS 64496, but the config says 65000", "add our AS 65002 to the member ASes at the other end"},
	{"the source's member AS is not listed", func(p plant) look {
		g := p.start(p.speaker(1, confederationOf("65003")), p.peer(9, isPassive), p.vpn(1, joinCamera))
		sourceAS65002 := []byte{0, 9, 0xfd, 0xea, 0, 0, 0, 0}
		lab.DialBGP(p.t, lab.Loopback, p.Addr(109), p.firstBGP(), 0).Send(cameraPrefix(slices.Concat(routeImportOf99, sourceAS65002)...))
		return ask(g, "show joins")
	}, "waiting no_ipmsi_route", "list it in bgp.confederation_members"},
}

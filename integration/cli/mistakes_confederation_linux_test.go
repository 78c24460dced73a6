package cli

import (
	"slices"

	"sagw/integration/lab"
)

// withMemberUnlisted starts gateways in two member ASes, of which the first does not list the second.
func withMemberUnlisted(p lab.Plant) (mistaken, other *lab.Gateway) {
	other = p.Start(lab.InAS(65002, p.Speaker(2, lab.ConfederationOf("65000"))), p.Peer(1, isPassive))
	return p.Start(p.Speaker(1, lab.ConfederationOf("65003")), lab.InAS(65002, p.Peer(2))), other
}

var confederationMistakes = []mistake{
	{"check: a member AS is not listed", func(p lab.Plant) look {
		return checkOf(p, p.Speaker(1, lab.ConfederationOf("65003")), lab.InAS(65002, p.Peer(2)))
	}, "private AS 65002 is treated as outside the confederation", "add it to bgp.confederation_members"},
	{"check: a confederation without members", func(p lab.Plant) look {
		return checkOf(p, p.Speaker(1, "confederation_id = 64496"))
	}, "no other member AS is listed", "list every member AS"},
	{"check: member ASes without a confederation", func(p lab.Plant) look {
		return checkOf(p, p.Speaker(1, "confederation_members = [65002]"))
	}, "confederation_members: needs", "confederation_id, the AS number"},
	{"check: a peer in the confederation's identifier", func(p lab.Plant) look {
		return checkOf(p, p.Speaker(1, lab.ConfederationOf("65002")), lab.InAS(64496, p.Peer(2)))
	}, "64496 is the confederation's identifier", "write the peer's member AS"},
	{"a member AS is not listed here", func(p lab.Plant) look {
		return atCaller(withMemberUnlisted(p))
	}, "expects another AS than our 64496", "add 65002 to bgp.confederation_members"},
	{"a member AS is not listed at the peer", func(p lab.Plant) look {
		return atListener(withMemberUnlisted(p))
	}, "the peer is AS 64496, but the config says 65000", "add our AS 65002 to the member ASes at the other end"},
	{"the source's member AS is not listed", func(p lab.Plant) look {
		g := p.Start(p.Speaker(1, lab.ConfederationOf("65003")), p.Peer(9, isPassive), p.VPN(1, lab.JoinCamera))
		sourceAS65002 := []byte{0, 9, 0xfd, 0xea, 0, 0, 0, 0}
		lab.DialBGP(p.T, lab.Loopback, p.Addr(109), p.FirstBGP(), 0).Send(lab.CameraPrefix(slices.Concat(lab.RouteImportOf99, sourceAS65002)...))
		return ask(g, "show joins")
	}, "waiting no_ipmsi_route", "list it in bgp.confederation_members"},
}

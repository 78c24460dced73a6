package cli

import (
	"sagw/integration/lab"
	"sagw/pim"
)

var rpMistakes = []mistake{
	{"no route to the BSR", func(p lab.Plant) look {
		return hearBootstrap(p, "", "show rejected")
	}, "bsr_rpf_failure: .*no route leads to the BSR 10.1.0.250", "Fix: Add a route to the BSR through that neighbour"},
	{"the BSR is not on the accept list", func(p lab.Plant) look {
		return hearBootstrap(p, "pim.accept_rps_from = '10.1.0.25'", "show rejected")
	}, "rp_mapping_denied: .*the BSR 10.1.0.250 is not on the list", "Fix: Add its address to vpn.pim.accept_rps_from"},
	{"the neighbour passes on no RPs", func(p lab.Plant) look {
		return ask(p.PIMSite("pim = { interfaces = 'site', rp_discovery = 'auto_rp' }").Gateway, "explain 239.1.1.1")
	}, "No RP has been learned", "see that the neighbour sends Bootstrap messages or 224.0.1.40 to this link"},
	{"a static RP hides the learned ones", func(p lab.Plant) look {
		return checkOf(p, lab.CoreConfig(1), lab.LearningVPN, "pim.interfaces = 'site'\nrp.address = '10.9.9.9'\n")
	}, "rp_discovery: .*covers all IPv4 groups and static entries win", "narrow its groups, or remove it"},
	{"RP discovery without an interface", func(p lab.Plant) look {
		return checkOf(p, lab.CoreConfig(1), lab.LearningVPN)
	}, "rp_discovery", "needs vpn.pim.interfaces to listen on"},
}

// hearBootstrap has the router send its message again before each look, since the gateway may not yet have been listening.
func hearBootstrap(p lab.Plant, lines, command string) look {
	site := p.PIMSite("pim.interfaces = 'site'\npim.rp_discovery = 'bsr'\n" + lines)
	router := lab.NewNeighbor(p.T, site.Router, "site", lab.IP("172.16.0.2"))
	return func() string {
		router.Send(&pim.Hello{HoldTime: pim.Forever})
		router.Send(lab.BootstrapOf("10.1.0.250", "224.0.0.0/4", "10.1.0.1"))
		return ask(site.Gateway, command)()
	}
}

package cli

import (
	"sagw/integration/lab"
	"sagw/pim"
)

var hostMistakes = []mistake{
	{"IGMP on an interface without PIM", func(p lab.Plant) look {
		return checkOf(p, p.Speaker(1), p.VPN(1, "pim.igmp = 'eth1'"))
	}, "pim.igmp: eth1 is not among vpn.pim.interfaces", "list it there too"},
	{"a host joins an SSM group without a source", func(p lab.Plant) look {
		site := p.PIMSite(lab.ServeHosts)
		lab.Subscription{Group: lab.IP("232.1.1.1")}.Open(p.T, site.Router)
		return ask(site.Gateway, "explain 232.1.1.1")
	}, "igmp 172.16.0.2 - ssm_needs_source", "Fix: Have the host name the source"},
	{"a host names another source", func(p lab.Plant) look {
		site := p.PIMSite(lab.ServeHosts)
		lab.Subscription{Group: lab.Camera.Group, Only: lab.IP("10.1.0.11")}.Open(p.T, site.Router)
		return ask(site.Gateway, explainCamera)
	}, "on site want only 10.1.0.11, .* no join, source_not_wanted", "Fix: Correct the source list"},
	{"a router is the DR of the hosts' LAN", func(p lab.Plant) look {
		site := p.PIMSite(lab.ServeHosts)
		lab.NewNeighbor(p.T, site.Router, "site", lab.IP("172.16.0.2")).Ask(lab.IP("172.16.0.1"), pim.GroupSet{Group: lab.IP("239.9.9.9")})
		lab.Subscription{Group: lab.Camera.Group}.Open(p.T, site.Router)
		return ask(site.Gateway, "show groups")
	}, "239.1.1.1 +any +not_dr", "Fix: If this gateway should serve them, raise vpn.pim.dr_priority"},
	{"more memberships than allowed", func(p lab.Plant) look {
		site := p.PIMSite(lab.ServeHosts + "pim.max_memberships = 1")
		lab.Subscription{Group: lab.Camera.Group}.Open(p.T, site.Router)
		lab.Subscription{Group: lab.IP("239.1.1.2")}.Open(p.T, site.Router)
		return ask(site.Gateway, "show rejected")
	}, "igmp 172.16.0.2 .*membership_limit", "Fix: Raise vpn.pim.max_memberships"},
}

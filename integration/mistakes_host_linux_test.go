package integration

import "sagw/pim"

var hostMistakes = []mistake{
	{"IGMP on an interface without PIM", func(p plant) look {
		return p.checkOf(p.speaker(1), p.vpn(1, "pim.igmp = 'eth1'"))
	}, "pim.igmp: eth1 is not among vpn.pim.interfaces", "list it there too"},
	{"a host joins an SSM group without a source", func(p plant) look {
		site := p.pimSite(serveHosts)
		subscription{group: ip("232.1.1.1")}.open(p.t, site.router)
		return ask(site.Gateway, "explain 232.1.1.1")
	}, "igmp 172.16.0.2 - ssm_needs_source", "Fix: Have the host name the source"},
	{"a host names another source", func(p plant) look {
		site := p.pimSite(serveHosts)
		subscription{group: camera.Group, only: ip("10.1.0.11")}.open(p.t, site.router)
		return ask(site.Gateway, explainCamera)
	}, "on site want only 10.1.0.11, .* no join, source_not_wanted", "Fix: Correct the source list"},
	{"a router is the DR of the hosts' LAN", func(p plant) look {
		site := p.pimSite(serveHosts)
		newNeighbor(p.t, site.router, "site", ip("172.16.0.2")).ask(ip("172.16.0.1"), pim.GroupSet{Group: ip("239.9.9.9")})
		subscription{group: camera.Group}.open(p.t, site.router)
		return ask(site.Gateway, "show groups")
	}, "239.1.1.1 +any +not_dr", "Fix: If this gateway should serve them, raise vpn.pim.dr_priority"},
	{"more memberships than allowed", func(p plant) look {
		site := p.pimSite(serveHosts + "pim.max_memberships = 1")
		subscription{group: camera.Group}.open(p.t, site.router)
		subscription{group: ip("239.1.1.2")}.open(p.t, site.router)
		return ask(site.Gateway, "show rejected")
	}, "igmp 172.16.0.2 .*membership_limit", "Fix: Raise vpn.pim.max_memberships"},
}

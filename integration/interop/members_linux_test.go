package interop

import (
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"

	"sagw/integration/lab"
	"sagw/internal/operator/api"
)

func waitForBothFamilies(t *testing.T, g *lab.Gateway) {
	t.Helper()
	lab.Eventually(t, "IGMP and MLD run", func() bool { return len(g.VPN().IGMP.Links) == 2 })
}

// The default timers keep a silent member for 260 s, so only a Leave can end one within the test's patience.
//
//rfc:3376 [6.4] The tables for each record in each mode
//rfc:3376 [7.3.2] Older hosts
func TestLinuxHostsJoinAndLeave(t *testing.T) {
	t.Parallel()
	group6, source6 := lab.IP("ff0e::101"), lab.IP("2001:db8::10")
	for _, tt := range []struct {
		name, sysctl string
		lab.Subscription
		want string
	}{
		{"IGMPv2", "ipv4/conf/site/force_igmp_version=2", lab.Subscription{Group: lab.Camera.Group}, "exclude [] [] IGMPv2"},
		{"IGMPv3", "", lab.Subscription{Group: lab.Camera.Group, Without: lab.Camera.Source}, "exclude [] [10.1.0.10] IGMPv3"},
		{"IGMPv3 SSM", "", lab.Subscription{Group: lab.IP("232.1.1.1"), Only: lab.Camera.Source}, "include [10.1.0.10] [] IGMPv3"},
		{"MLDv1", "ipv6/conf/site/force_mld_version=1", lab.Subscription{Group: group6}, "exclude [] [] MLDv1"},
		{"MLDv2", "", lab.Subscription{Group: group6, Without: source6}, "exclude [] [2001:db8::10] MLDv2"},
		{"MLDv2 SSM", "", lab.Subscription{Group: lab.IP("ff3e::8000:1"), Only: source6}, "include [2001:db8::10] [] MLDv2"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			site := lab.NewPlant(t).PIMSite(lab.ServeHosts)
			waitForBothFamilies(t, site.Gateway)
			file, value, isOld := strings.Cut(tt.sysctl, "=")
			if isOld {
				site.Router.Shell(t, "echo %s > /proc/sys/net/%s", value, file)
			}
			joins := func() []api.Join { return site.Joins("group=" + tt.Group.String()) }

			leave := tt.Open(t, site.Router)
			lab.WaitForMembers(t, site.Gateway, tt.Group, tt.want)
			lab.Eventually(t, "the host is a receiver", func() bool {
				rows := joins()
				return len(rows) == 1 && rows[0].Source == tt.Only && slices.Equal(rows[0].Receivers, []string{"site"})
			})

			leave()
			lab.WaitForMembers(t, site.Gateway, tt.Group)
			lab.Eventually(t, "the join has gone", func() bool { return len(joins()) == 0 })
			if site.VPN().Drops["malformed_igmp"] > 0 {
				t.Errorf("the kernel's messages were refused:\n%s", site.CLI("show", "rejected"))
			}
		})
	}
}

//rfc:3376 [4; RFC 3810, 5] The messages, with a TTL of 1 and a Router Alert
func TestHostsAnswerOurQueries(t *testing.T) {
	site := lab.NewPlant(t).PIMSite(lab.ServeHosts + "pim.igmp_response_time = 1")
	site.Stop(syscall.SIGTERM)
	capture := lab.StartCapture(t, site.Router)
	group6, channel, channel6 := lab.IP("ff0e::101"), lab.IP("232.1.1.1"), lab.IP("ff3e::8000:1")
	var leaves []func()
	for _, s := range []lab.Subscription{
		{Group: lab.Camera.Group}, {Group: group6}, {Group: channel, Only: lab.Camera.Source}, {Group: channel6, Only: lab.IP("2001:db8::10")},
	} {
		leaves = append(leaves, s.Open(t, site.Router))
	}
	lab.Eventually(t, "the host has sent its reports twice, and is silent", func() bool {
		return len(capture.Fields("igmp.maddr == 232.1.1.1", "frame.number")) >= 2 &&
			len(capture.Fields("icmpv6.mldr.mar.multicast_address == ff3e::8000:1", "frame.number")) >= 2
	})

	site.Restart()
	lab.WaitForMembers(t, site.Gateway, lab.Camera.Group, "exclude [] [] IGMPv3")
	lab.WaitForMembers(t, site.Gateway, channel, "include [10.1.0.10] [] IGMPv3")
	lab.WaitForMembers(t, site.Gateway, group6, "exclude [] [] MLDv2")
	lab.WaitForMembers(t, site.Gateway, channel6, "include [2001:db8::10] [] MLDv2")
	lab.ExpectText(t, site.CLI("show", "groups"), `239.1.1.1 +any +served +IGMPv3 +172.16.0.2 +\S+ +172.16.0.1 \(this gateway\)`)
	lab.ExpectText(t, site.CLI("explain", lab.Camera.Group.String()), "on site want any source, by IGMPv3, last reported by 172.16.0.2")
	if site.Metric("sagw_memberships{") != 4 || site.Metric("sagw_igmp_querier{") != 2 {
		t.Errorf("the metrics count %v memberships", site.Metric("sagw_memberships{"))
	}

	for _, leave := range leaves {
		leave()
	}
	capture.Expect("igmp.type == 0x11 && ip.dst == 224.0.0.1", "igmp.version=3", "igmp.max_resp=10", "igmp.qrv=2", "igmp.qqic=125",
		"igmp.checksum.status=1", "ip.src=172.16.0.1", "ip.ttl=1", "ip.dsfield=0xc0", "ip.opt.ra=0")
	capture.Expect("igmp.type == 0x11 && ip.dst == 232.1.1.1", "igmp.maddr=232.1.1.1", "igmp.saddr=10.1.0.10", "igmp.s=0")
	capture.Expect("icmpv6.type == 130 && ipv6.dst == ff02::1", "icmpv6.mld.maximum_response_code=1000", "icmpv6.mld.flag.qrv=2",
		"icmpv6.mld.qqi=125", "icmpv6.checksum.status=1", "ipv6.hlim=1", "ipv6.opt.router_alert=0")
	capture.Expect("icmpv6.type == 130 && ipv6.dst == ff3e::8000:1", "icmpv6.mld.source_address=2001:db8::10")
}

//rfc:3376 [7.3.1] Queries of the older version, and a warning of a router that differs
func TestOldQueriesTurnHostsBack(t *testing.T) {
	site := lab.NewPlant(t).PIMSite(lab.ServeHosts + "pim.igmp_version = 2\npim.mld_version = 1\npim.igmp_query_interval = 1")
	for group, version := range map[netip.Addr]string{lab.Camera.Group: "IGMPv2", lab.IP("ff0e::101"): "MLDv1"} {
		lab.Subscription{Group: group}.Open(t, site.Router)
		lab.WaitForMembers(t, site.Gateway, group, "exclude [] [] "+version)
	}
}

// The kernel shows a packet socket the frames of the devices that are stacked on its own, such as VLANs.
func TestReportsOfAStackedDeviceAreNotOurs(t *testing.T) {
	t.Parallel()
	machine, host := lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, machine, "port 172.16.9.1/24", host, "site 172.16.0.2/24")
	machine.Shell(t, "ip link add lan up type bridge mcast_snooping 0; ip link set port master lan; ip addr add 172.16.0.1/24 dev lan")
	g := lab.StartGateway(t, machine, lab.CoreConfig(1)+"[[vpn]]\nname = 'blue'\nrd = '65000:1'\nroute_targets = '65000:1'\n"+
		"pim = { interfaces = ['port', 'lan'], igmp = ['port', 'lan'], igmp_query_interval = 1 }")

	lab.Subscription{Group: lab.Camera.Group}.Open(t, host)
	lab.Eventually(t, "the host has reported several times", func() bool { return g.VPN().IGMP.Received["report"] > 10 })
	rows := g.Groups("group=" + lab.Camera.Group.String())
	if len(rows) != 1 || rows[0].Interface != "lan" {
		t.Errorf("the memberships are %+v", rows)
	}
}

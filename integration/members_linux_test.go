package integration

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"sagw/integration/lab"
	"sagw/internal/operator/api"
)

const serveHosts = "pim.interfaces = 'site'\npim.igmp = 'site'\n"

// groupOptions are the socket options that the packages ipv4 and ipv6 have in common.
type groupOptions interface {
	JoinGroup(*net.Interface, net.Addr) error
	JoinSourceSpecificGroup(iface *net.Interface, group, source net.Addr) error
	ExcludeSourceSpecificGroup(iface *net.Interface, group, source net.Addr) error
}

// A subscription is a socket by which a host's kernel is a member of a group on the interface "site".
type subscription struct {
	group         netip.Addr
	only, without netip.Addr // sources; either or both may be invalid
}

// open joins the group, until the test ends or leave is called.
func (s subscription) open(t *testing.T, h lab.Host) (leave func()) {
	t.Helper()
	var conn *net.UDPConn
	lab.Check(t, h.Do(func() error {
		iface, err := net.InterfaceByName("site")
		if err != nil {
			return err
		}
		network := "udp4"
		if s.group.Is6() {
			network = "udp6"
		}
		conn, err = net.ListenUDP(network, nil)
		if err != nil {
			return err
		}
		return s.join(conn, iface)
	}))
	leave = func() { _ = conn.Close() }
	t.Cleanup(leave)
	return leave
}

func (s subscription) join(conn *net.UDPConn, iface *net.Interface) error {
	var options groupOptions = ipv4.NewPacketConn(conn)
	if s.group.Is6() {
		options = ipv6.NewPacketConn(conn)
	}
	address := func(a netip.Addr) net.Addr { return &net.UDPAddr{IP: a.AsSlice()} }
	if s.only.IsValid() {
		return options.JoinSourceSpecificGroup(iface, address(s.group), address(s.only))
	}
	err := options.JoinGroup(iface, address(s.group))
	if err != nil || !s.without.IsValid() {
		return err
	}
	return options.ExcludeSourceSpecificGroup(iface, address(s.group), address(s.without))
}

// waitForMembers waits until the memberships of a group, each written as "MODE SOURCES EXCLUDED VERSION", are these.
func waitForMembers(t *testing.T, g *lab.Gateway, group netip.Addr, want ...string) {
	t.Helper()
	lab.Eventually(t, fmt.Sprint("the members of ", group, " are ", want), func() bool {
		var got []string
		for _, row := range g.Groups("group=" + group.String()) {
			got = append(got, fmt.Sprint(row.Mode, " ", row.Sources, " ", row.Excluded, " ", row.Version))
		}
		return slices.Equal(got, want)
	})
}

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
	group6, source6 := ip("ff0e::101"), ip("2001:db8::10")
	for _, tt := range []struct {
		name, sysctl string
		subscription
		want string
	}{
		{"IGMPv2", "ipv4/conf/site/force_igmp_version=2", subscription{group: camera.Group}, "exclude [] [] IGMPv2"},
		{"IGMPv3", "", subscription{group: camera.Group, without: camera.Source}, "exclude [] [10.1.0.10] IGMPv3"},
		{"IGMPv3 SSM", "", subscription{group: ip("232.1.1.1"), only: camera.Source}, "include [10.1.0.10] [] IGMPv3"},
		{"MLDv1", "ipv6/conf/site/force_mld_version=1", subscription{group: group6}, "exclude [] [] MLDv1"},
		{"MLDv2", "", subscription{group: group6, without: source6}, "exclude [] [2001:db8::10] MLDv2"},
		{"MLDv2 SSM", "", subscription{group: ip("ff3e::8000:1"), only: source6}, "include [2001:db8::10] [] MLDv2"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			site := newPlant(t).pimSite(serveHosts)
			waitForBothFamilies(t, site.Gateway)
			file, value, isOld := strings.Cut(tt.sysctl, "=")
			if isOld {
				site.router.Shell(t, "echo %s > /proc/sys/net/%s", value, file)
			}
			joins := func() []api.Join { return site.Joins("group=" + tt.group.String()) }

			leave := tt.open(t, site.router)
			waitForMembers(t, site.Gateway, tt.group, tt.want)
			lab.Eventually(t, "the host is a receiver", func() bool {
				rows := joins()
				return len(rows) == 1 && rows[0].Source == tt.only && slices.Equal(rows[0].Receivers, []string{"site"})
			})

			leave()
			waitForMembers(t, site.Gateway, tt.group)
			lab.Eventually(t, "the join has gone", func() bool { return len(joins()) == 0 })
			if site.VPN().Drops["malformed_igmp"] > 0 {
				t.Errorf("the kernel's messages were refused:\n%s", site.CLI("show", "rejected"))
			}
		})
	}
}

//rfc:3376 [4; RFC 3810, 5] The messages, with a TTL of 1 and a Router Alert
func TestHostsAnswerOurQueries(t *testing.T) {
	site := newPlant(t).pimSite(serveHosts + "pim.igmp_response_time = 1")
	site.Stop(syscall.SIGTERM)
	capture := lab.StartCapture(t, site.router)
	group6, channel, channel6 := ip("ff0e::101"), ip("232.1.1.1"), ip("ff3e::8000:1")
	var leaves []func()
	for _, s := range []subscription{
		{group: camera.Group}, {group: group6}, {group: channel, only: camera.Source}, {group: channel6, only: ip("2001:db8::10")},
	} {
		leaves = append(leaves, s.open(t, site.router))
	}
	lab.Eventually(t, "the host has sent its reports twice, and is silent", func() bool {
		return len(capture.Fields("igmp.maddr == 232.1.1.1", "frame.number")) >= 2 &&
			len(capture.Fields("icmpv6.mldr.mar.multicast_address == ff3e::8000:1", "frame.number")) >= 2
	})

	site.Restart()
	waitForMembers(t, site.Gateway, camera.Group, "exclude [] [] IGMPv3")
	waitForMembers(t, site.Gateway, channel, "include [10.1.0.10] [] IGMPv3")
	waitForMembers(t, site.Gateway, group6, "exclude [] [] MLDv2")
	waitForMembers(t, site.Gateway, channel6, "include [2001:db8::10] [] MLDv2")
	expectText(t, site.CLI("show", "groups"), `239.1.1.1 +any +served +IGMPv3 +172.16.0.2 +\S+ +172.16.0.1 \(this gateway\)`)
	expectText(t, site.CLI("explain", camera.Group.String()), "on site want any source, by IGMPv3, last reported by 172.16.0.2")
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
	site := newPlant(t).pimSite(serveHosts + "pim.igmp_version = 2\npim.mld_version = 1\npim.igmp_query_interval = 1")
	for group, version := range map[netip.Addr]string{camera.Group: "IGMPv2", ip("ff0e::101"): "MLDv1"} {
		subscription{group: group}.open(t, site.router)
		waitForMembers(t, site.Gateway, group, "exclude [] [] "+version)
	}
}

// The kernel shows a packet socket the frames of the devices that are stacked on its own, such as VLANs.
func TestReportsOfAStackedDeviceAreNotOurs(t *testing.T) {
	t.Parallel()
	machine, host := lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, machine, "port 172.16.9.1/24", host, "site 172.16.0.2/24")
	machine.Shell(t, "ip link add lan up type bridge mcast_snooping 0; ip link set port master lan; ip addr add 172.16.0.1/24 dev lan")
	g := lab.StartGateway(t, machine, coreConfig(1)+"[[vpn]]\nname = 'blue'\nrd = '65000:1'\nroute_targets = '65000:1'\n"+
		"pim = { interfaces = ['port', 'lan'], igmp = ['port', 'lan'], igmp_query_interval = 1 }")

	subscription{group: camera.Group}.open(t, host)
	lab.Eventually(t, "the host has reported several times", func() bool { return g.VPN().IGMP.Received["report"] > 10 })
	rows := g.Groups("group=" + camera.Group.String())
	if len(rows) != 1 || rows[0].Interface != "lan" {
		t.Errorf("the memberships are %+v", rows)
	}
}

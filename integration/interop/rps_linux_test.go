package interop

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"sagw/integration/lab"
	"sagw/internal/outside"
	"sagw/internal/vpn/rp/rpmap"
	"sagw/pim"
)

//rfc:5059 [3.4, 3.5] Messages go on to every link with a neighbour, and the DR gives the last one to a new neighbour
func TestRPsAreLearnedAndPassedOn(t *testing.T) {
	t.Parallel()
	host, site, branch := lab.NewHost(t), lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, host, "site 172.16.0.1/24 fe80::1/64 fd00::1/64", site, "site 172.16.0.2/24 fe80::2/64 fd00::2/64")
	lab.Link(t, host, "branch 172.16.1.1/24 fe80::1/64", branch, "site 172.16.1.2/24 fe80::2/64")
	host.Shell(t, "ip route add 10.1.0.0/16 via 172.16.0.2; ip route add fd01::/16 via fe80::2 dev site")
	capture := lab.StartCapture(t, host)
	g := lab.StartGateway(t, host, lab.CoreConfig(1)+lab.LearningVPN+"pim.interfaces = ['site', 'branch']\n")
	lab.Eventually(t, "the VPN is up", func() bool { return g.VPN().Up })

	router4, router6 := lab.NewNeighbor(t, site, "site", lab.IP("172.16.0.2")), lab.NewNeighbor(t, site, "site", lab.IP("fe80::2"))
	lab.NewNeighbor(t, branch, "site", lab.IP("172.16.1.2"))
	g.WaitUp(3)
	router4.Send(lab.BootstrapOf("10.1.0.250", "224.0.0.0/4", "172.16.0.1", "10.1.0.2"))
	router6.Send(lab.BootstrapOf("fd01::250", "ff00::/8", "fd00::1"))
	lab.SendAutoRP(t, site, "172.16.0.2", netip.MustParseAddrPort("172.16.0.1:496"), "10.6.6.6", lab.AutoRPRange("237.0.0.0/8", false))
	lab.SendAutoRP(t, site, "172.16.0.2", rpmap.AutoRPGroup, "172.16.0.1", lab.AutoRPRange("239.0.0.0/8", false), lab.AutoRPRange("239.255.0.0/16", true))
	lab.Eventually(t, "all are learned, but for the unicast one", func() bool {
		return g.Metric(`sagw_rp_mappings{origin="bsr",vpn="blue"}`) == 3 && g.Metric(`sagw_rp_mappings{origin="auto_rp",vpn="blue"}`) == 2
	})

	// The branch's IPv4 router was sent the message as it came, and a later IPv6 router is sent the stored one.
	lab.NewNeighbor(t, branch, "site", lab.IP("fe80::2"))
	capture.Expect("pim.type == 4 && ip.src == 172.16.1.1", "ip.ttl=1", "pim.cksum.status=1", "pim.bsr=10.1.0.250", "pim.rp=172.16.0.1,10.1.0.2")
	capture.Expect("pim.type == 4 && ipv6 && pim[1] == 80", "ipv6.dst=ff02::d", "pim.cksum.status=1", "pim.bsr_ip6=fd01::250", "pim.rp_ip6=fd00::1")
	capture.Expect("auto_rp && ip.dst == 224.0.1.40", "auto_rp.holdtime=181", "auto_rp.rp_addr=172.16.0.1", "auto_rp.prefix_sign=0,1", "auto_rp.mask_len=8,16")
	capture.Expect("igmp.maddr == 224.0.1.40 && ip.src == 172.16.1.1", "ip.ttl=1")

	lab.NewDR(t, site, false).Register(lab.IP("172.16.0.2"), lab.IP("172.16.0.1"), lab.Camera.Source, lab.Camera.Group)
	lab.NewDR(t, site, true).Register(lab.IP("fd00::2"), lab.IP("fd00::1"), lab.IP("fd01::10"), lab.IP("ff0e::1"))
	g.WaitSources(2)

	shown := g.CLI("show", "rps") + g.CLI("show", "rps", "--group", "238.1.1.1") + g.CLI("show", "rps", "--group", "239.255.0.1") +
		g.CLI("explain", lab.Camera.Source.String(), lab.Camera.Group.String())
	t.Logf("the operator sees:\n%s", shown)
	lab.ExpectText(t, shown, `^blue +224.0.0.0/4 +10.1.0.2 +bsr +10.1.0.250 +192 +\d`, `^blue: The elected BSR is fd01::250, with priority 64`,
		`Group 238.1.1.1 has RP \S+, by the bsr mapping for 224.0.0.0/4`, `Group 239.255.0.1 has no RP, since it is in dense mode`,
		`RP of the group:\n  RP 172.16.0.1, by the auto_rp mapping for 239.0.0.0/8 from 172.16.0.2`)
	_, body := g.Request("GET", "/api/rps?group=239.1.1.1")
	lab.ExpectText(t, body, `"group":"239.1.1.1","rp":"172.16.0.1","chosen":\{"groups":"239.0.0.0/8"`)

	g.Reload(lab.CoreConfig(1) + lab.LearningVPN + "pim.interfaces = ['site', 'branch']\npim.accept_rps_from = 'fd01::/16'\n")
	g.WaitSources(1)
}

// tshark says what the captured messages hold.
//
//rfc:5059 [4.1] The message format
func TestRouterBootstrapCaptures(t *testing.T) {
	path := outside.File(t, "wire/pim/tcpdump-PIMv2_bootstrap.pcap")
	lab.Need(t, "tshark")
	t.Parallel()
	table := rpmap.New()
	table.Reconfigure(rpmap.Config{BSR: true})

	var got []string
	for _, packet := range readPackets(t, path) {
		header := packet.NetworkLayer().(*layers.IPv4)
		from, _ := netip.AddrFromSlice(header.SrcIP)
		to, _ := netip.AddrFromSlice(header.DstIP)
		m, err := pim.Parse(header.Payload, from, to)
		if errors.Is(err, pim.ErrUnsupported) {
			continue
		}
		lab.Check(t, err)
		bootstrap, isBootstrap := m.(*pim.Bootstrap)
		if !isBootstrap {
			continue
		}
		if again, _ := pim.Marshal(m, from, to); !bytes.Equal(again, header.Payload) {
			t.Errorf("%x would be forwarded as %x", header.Payload, again)
		}

		now := packet.Metadata().Timestamp
		_, err = table.ReceiveBootstrap(now, bootstrap, rpmap.Arrival{Neighbor: from, CheckRPF: func(netip.Addr) error { return nil }})
		lab.Check(t, err)
		held := table.Mappings()
		if len(held) != 2 {
			t.Fatalf("learned %+v", held)
		}
		got = append(got, fmt.Sprintf("%v;%d;%v,%v;%v,%v", held[0].From, held[0].Groups.Bits(), held[0].RP, held[1].RP,
			held[0].Expires.Sub(now).Seconds(), held[1].Expires.Sub(now).Seconds()))
	}
	want := lab.Loopback.Shell(t, "tshark -r %s -Y 'pim.type == 4' -T fields -E 'separator=;' -e pim.bsr -e pim.mask_len -e pim.rp -e pim.holdtime 2>/dev/null", path)
	if len(got) == 0 || !slices.Equal(got, strings.Fields(want)) {
		t.Errorf("got %v\nwant %v", got, want)
	}
}

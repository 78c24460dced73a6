package integration

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"sagw/integration/lab"
	"sagw/internal/outside"
	"sagw/internal/vpn/rpmap"
	"sagw/internal/vpn/rpmap/rpmaptest"
	"sagw/pim"
)

const learningVPN = "[[vpn]]\nname = 'blue'\nrd = '65000:1'\nroute_targets = '65000:1'\npim.rp_discovery = ['bsr', 'auto_rp']\n"

func bootstrapOf(bsr, groups string, rps ...string) *pim.Bootstrap {
	g := rpmap.Range{Groups: netip.MustParsePrefix(groups), Total: len(rps)}
	for _, rp := range rps {
		g.RPs = append(g.RPs, rpmap.Candidate{Address: ip(rp), HoldTime: 150 * time.Second, Priority: 192})
	}
	m := rpmap.Bootstrap{Tag: 7, HashMaskBits: ip(bsr).BitLen() - 2, Priority: 64, BSR: ip(bsr), Ranges: []rpmap.Range{g}}
	return &pim.Bootstrap{Body: rpmaptest.Bootstrap(&m)}
}

// sendAutoRP sends a mapping from one of a host's addresses, by the link that has it.
func sendAutoRP(t *testing.T, h lab.Host, from string, to netip.AddrPort, rp string, ranges ...rpmap.AutoRPRange) {
	t.Helper()
	m := rpmap.AutoRP{HoldTime: 181 * time.Second, RPs: []rpmap.AutoRPEntry{{Address: ip(rp), PIMVersions: 3, Ranges: ranges}}}
	lab.Check(t, h.Do(func() error {
		conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: ip(from).AsSlice()})
		if err != nil {
			return err
		}
		_, err = conn.WriteToUDPAddrPort(rpmaptest.AutoRP(&m), to)
		return errors.Join(err, conn.Close())
	}))
}

func autoRPRange(groups string, negative bool) rpmap.AutoRPRange {
	return rpmap.AutoRPRange{Groups: netip.MustParsePrefix(groups), Negative: negative}
}

//rfc:5059 [3.4, 3.5] Messages go on to every link with a neighbour, and the DR gives the last one to a new neighbour
func TestRPsAreLearnedAndPassedOn(t *testing.T) {
	t.Parallel()
	host, site, branch := lab.NewHost(t), lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, host, "site 172.16.0.1/24 fe80::1/64 fd00::1/64", site, "site 172.16.0.2/24 fe80::2/64 fd00::2/64")
	lab.Link(t, host, "branch 172.16.1.1/24 fe80::1/64", branch, "site 172.16.1.2/24 fe80::2/64")
	host.Shell(t, "ip route add 10.1.0.0/16 via 172.16.0.2; ip route add fd01::/16 via fe80::2 dev site")
	capture := lab.StartCapture(t, host)
	g := lab.StartGateway(t, host, coreConfig(1)+learningVPN+"pim.interfaces = ['site', 'branch']\n")
	lab.Eventually(t, "the VPN is up", func() bool { return g.VPN().Up })

	router4, router6 := newNeighbor(t, site, "site", ip("172.16.0.2")), newNeighbor(t, site, "site", ip("fe80::2"))
	newNeighbor(t, branch, "site", ip("172.16.1.2"))
	g.WaitUp(3)
	router4.send(bootstrapOf("10.1.0.250", "224.0.0.0/4", "172.16.0.1", "10.1.0.2"))
	router6.send(bootstrapOf("fd01::250", "ff00::/8", "fd00::1"))
	sendAutoRP(t, site, "172.16.0.2", netip.MustParseAddrPort("172.16.0.1:496"), "10.6.6.6", autoRPRange("237.0.0.0/8", false))
	sendAutoRP(t, site, "172.16.0.2", rpmap.AutoRPGroup, "172.16.0.1", autoRPRange("239.0.0.0/8", false), autoRPRange("239.255.0.0/16", true))
	lab.Eventually(t, "all are learned, but for the unicast one", func() bool {
		return g.Metric(`sagw_rp_mappings{origin="bsr",vpn="blue"}`) == 3 && g.Metric(`sagw_rp_mappings{origin="auto_rp",vpn="blue"}`) == 2
	})

	// The branch's IPv4 router was sent the message as it came, and a later IPv6 router is sent the stored one.
	newNeighbor(t, branch, "site", ip("fe80::2"))
	capture.Expect("pim.type == 4 && ip.src == 172.16.1.1", "ip.ttl=1", "pim.cksum.status=1", "pim.bsr=10.1.0.250", "pim.rp=172.16.0.1,10.1.0.2")
	capture.Expect("pim.type == 4 && ipv6 && pim[1] == 80", "ipv6.dst=ff02::d", "pim.cksum.status=1", "pim.bsr_ip6=fd01::250", "pim.rp_ip6=fd00::1")
	capture.Expect("auto_rp && ip.dst == 224.0.1.40", "auto_rp.holdtime=181", "auto_rp.rp_addr=172.16.0.1", "auto_rp.prefix_sign=0,1", "auto_rp.mask_len=8,16")
	capture.Expect("igmp.maddr == 224.0.1.40 && ip.src == 172.16.1.1", "ip.ttl=1")

	newDR(t, site, false).register(ip("172.16.0.2"), ip("172.16.0.1"), camera.Source, camera.Group)
	newDR(t, site, true).register(ip("fd00::2"), ip("fd00::1"), ip("fd01::10"), ip("ff0e::1"))
	g.WaitSources(2)

	shown := g.CLI("show", "rps") + g.CLI("show", "rps", "--group", "238.1.1.1") + g.CLI("show", "rps", "--group", "239.255.0.1") +
		g.CLI("explain", camera.Source.String(), camera.Group.String())
	t.Logf("the operator sees:\n%s", shown)
	expectText(t, shown, `^blue +224.0.0.0/4 +10.1.0.2 +bsr +10.1.0.250 +192 +\d`, `^blue: The elected BSR is fd01::250, with priority 64`,
		`Group 238.1.1.1 has RP \S+, by the bsr mapping for 224.0.0.0/4`, `Group 239.255.0.1 has no RP, since it is in dense mode`,
		`RP of the group:\n  RP 172.16.0.1, by the auto_rp mapping for 239.0.0.0/8 from 172.16.0.2`)
	_, body := g.Request("GET", "/api/rps?group=239.1.1.1")
	expectText(t, body, `"group":"239.1.1.1","rp":"172.16.0.1","chosen":\{"groups":"239.0.0.0/8"`)

	g.Reload(coreConfig(1) + learningVPN + "pim.interfaces = ['site', 'branch']\npim.accept_rps_from = 'fd01::/16'\n")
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

var rpMistakes = []mistake{
	{"no route to the BSR", func(p plant) look {
		return p.hearBootstrap("", "show rejected")
	}, "bsr_rpf_failure: .*no route leads to the BSR 10.1.0.250", "Fix: Add a route to the BSR through that neighbour"},
	{"the BSR is not on the accept list", func(p plant) look {
		return p.hearBootstrap("pim.accept_rps_from = '10.1.0.25'", "show rejected")
	}, "rp_mapping_denied: .*the BSR 10.1.0.250 is not on the list", "Fix: Add its address to vpn.pim.accept_rps_from"},
	{"the neighbour passes on no RPs", func(p plant) look {
		return ask(p.pimSite("pim = { interfaces = 'site', rp_discovery = 'auto_rp' }").Gateway, "explain 239.1.1.1")
	}, "No RP has been learned", "see that the neighbour sends Bootstrap messages or 224.0.1.40 to this link"},
	{"a static RP hides the learned ones", func(p plant) look {
		return p.checkOf(coreConfig(1), learningVPN, "pim.interfaces = 'site'\nrp.address = '10.9.9.9'\n")
	}, "rp_discovery: .*covers all IPv4 groups and static entries win", "narrow its groups, or remove it"},
	{"RP discovery without an interface", func(p plant) look {
		return p.checkOf(coreConfig(1), learningVPN)
	}, "rp_discovery", "needs vpn.pim.interfaces to listen on"},
}

// hearBootstrap has the router send its message again before each look, since the gateway may not yet have been listening.
func (p plant) hearBootstrap(lines, command string) look {
	site := p.pimSite("pim.interfaces = 'site'\npim.rp_discovery = 'bsr'\n" + lines)
	router := newNeighbor(p.t, site.router, "site", ip("172.16.0.2"))
	return func() string {
		router.send(&pim.Hello{HoldTime: pim.Forever})
		router.send(bootstrapOf("10.1.0.250", "224.0.0.0/4", "10.1.0.1"))
		return ask(site.Gateway, command)()
	}
}

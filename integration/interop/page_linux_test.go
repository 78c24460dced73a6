package interop

import (
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"sagw/integration/lab"
)

// markup is what a peer says as it shuts down. The page must show it as text.
const markup = "<img src=x id=injected>"

const pageConfig = `
[bgp]
asn = 65000
router_id = "192.0.2.1"
peer = [
  { address = "192.0.2.100", asn = 65000, passive = true, description = "rr1" },
  { address = "192.0.2.101", asn = 65000, passive = true, description = "rr2" },
]
`

// newPageHost has the addresses of the gateway and of its peers.
func newPageHost(t *testing.T) lab.Host {
	lab.Need(t, "chromium")
	t.Parallel()
	host := lab.NewHost(t)
	host.Shell(t, "for a in 192.0.2.{1,100,101} 198.51.100.{1,2,9} 203.0.113.{1,9}; do ip addr add $a/32 dev lo; done")
	return host
}

func dialReflector(t *testing.T, host lab.Host, from string) *lab.Conn {
	return lab.DialBGP(t, host, lab.IP(from), lab.Endpoint("192.0.2.1:179"), 0)
}

// startBusyGateway gives the page something of each kind to show: peers in three states, 41 sources, a join that waits,
// a rejection, a PE in rpt-spt mode, and a route and a join that no VPN imports.
func startBusyGateway(t *testing.T, host lab.Host) *lab.Gateway {
	g := lab.StartGateway(t, host, pageConfig+`
[[vpn]]
name = "blue"
rd = "65000:1"
route_targets = "65000:1"
msdp = { local_address = "198.51.100.9", peer = [{ address = "198.51.100.1" }, { address = "198.51.100.2" }] }
joins.static = [{ source = "10.7.0.1", group = "239.7.7.7" }]
[[vpn]]
name = "red"
description = "`+markup+strings.Repeat("long", 30)+`"
rd = "65000:2"
route_targets = "65000:2"
msdp = { local_address = "203.0.113.9", peer = [{ address = "203.0.113.1" }] }`)

	dialReflector(t, host, "192.0.2.101").Send(lab.BGPMessage(3, append([]byte{6, 2, byte(len(markup))}, markup...)))
	dialReflector(t, host, "192.0.2.100").Send(
		lab.SARoutes(9, lab.IP("10.2.0.1"), 99, lab.Camera), lab.JoinTo(7, 1, 8), lab.JoinTo(6, 1, 1),
		lab.SARoutes(1, lab.IP("10.2.0.1"), 99, lab.Flows(1, 3)...), lab.SARoutes(2, lab.IP("10.2.0.1"), 99, lab.Flows(100, 8)...))
	rp := lab.StartCRP(t, host, lab.IP("198.51.100.1"), lab.Endpoint("198.51.100.9:639"))
	lab.StartCRP(t, host, lab.IP("203.0.113.1"), lab.Endpoint("203.0.113.9:639"))
	g.WaitSources(11)

	rp.Announce(append(lab.Flows(4, 30), lab.Flow{Source: lab.Camera.Source, Group: lab.IP("232.1.1.1")})...)
	g.WaitSources(41)
	return g
}

func TestStatusPageOfABusyGateway(t *testing.T) {
	host := newPageHost(t)
	g := startBusyGateway(t, host)
	b := startBrowser(t, host)
	b.open(g)

	b.see("#totals", "VPNs 2 1 in trouble BGP peers up 1 of 2 1 down MSDP peers up 2 of 3 1 down .* Sources 41 Joins 1 1 waiting")
	b.see("#wrong", "1 BGP peer down 192.0.2.101: .*"+regexp.QuoteMeta(markup)+".*1 MSDP peer down 198.51.100.2 in blue")
	b.see("#wrong", "1 VPN with a PE in rpt-spt mode .*1 join waiting blue: .* Fix: ")
	b.see("#bgp", "The counts include address routes")
	b.see("#bgp", "192.0.2.101 .*"+regexp.QuoteMeta(markup)+".*192.0.2.100 rr1 established")
	b.see("#joins", `blue \(10.7.0.1, 239.7.7.7\) waiting .* Fix: `)

	lab.Dial(t, host, lab.IP("203.0.113.1"), lab.Endpoint("198.51.100.9:639"))
	b.see("#rejected", `unknown_peer MSDP 203.0.113.1 .*; no \[\[vpn.msdp.peer]] has this address. Fix: `)

	b.see("#sources .range", "^1–10$")
	b.click("#sources .next")
	b.see("#sources .range", "^11–20$")
	b.write("#search", "10.0.0.5")
	b.see("#sources tbody", `^blue \(10.0.0.5, \S+ MSDP 198.51.100.1 \S+ 1 BGP peer$`)

	b.click("#vpns [data-key=blue] a")
	b.see(".picture", "198.51.100.2 MSDP listen 198.51.100.1 MSDP established blue .* BGP 1 of 2 peers working")
	b.see("#notices", "rpt-spt: .*spt-only")
	b.click(`#rejected [data-key*="232.1.1.1"] .explain`)
	b.see(".conclusion", "was rejected: the group is source-specific.* Fix: ")
	b.see("#explanation", "Peers that are down .*192.0.2.101.*"+regexp.QuoteMeta(markup))
	b.fitsEachWidth("busy")

	b.do(chromedp.SetValue("#group", lab.Camera.Group.String(), chromedp.ByQuery))
	b.click("#explain-form button")
	b.see("#explanation", "Joins that no VPN imports .* target:192.0.2.1:8 .* target:65000:9.* — this VPN imports target:65000:1")

	b.click("#vpns [data-key=red] a")
	b.see("#detail .description", regexp.QuoteMeta(markup))
	b.fitsEachWidth("long-text")
	if b.count("#injected") != 0 {
		t.Error("text from a peer or the config became an element")
	}

	g.Stop(syscall.SIGTERM)
	b.see("#error", "did not answer.*What you see is from")
}

func TestStatusPageOfAHealthyGateway(t *testing.T) {
	host := newPageHost(t)
	g := lab.StartGateway(t, host, pageConfig+`
[[vpn]]
name = "blue"
description = "Video from the studios"
rd = "65000:1"
route_targets = "65000:1"
msdp = { local_address = "198.51.100.9", peer = [{ address = "198.51.100.1" }, { address = "198.51.100.2" }] }
`+lab.JoinCamera)
	first, second := dialReflector(t, host, "192.0.2.100"), dialReflector(t, host, "192.0.2.101")
	first.Send(lab.CameraPrefix(lab.RouteImportOf99...), lab.SARoutes(1, lab.IP("10.2.0.1"), 99, lab.Camera))
	lab.StartCRP(t, host, lab.IP("198.51.100.1"), lab.Endpoint("198.51.100.9:639")).Announce(lab.Flows(1, 2)...)
	lab.StartCRP(t, host, lab.IP("198.51.100.2"), lab.Endpoint("198.51.100.9:639"))
	g.WaitUp(4)
	g.WaitSources(3)
	b := startBrowser(t, host)
	b.open(g)

	b.see("#wrong", "^Nothing is wrong$")
	b.see("#detail-heading", "^VPN blue$")
	b.see("#joins", `\(10.1.0.10, 239.1.1.1\) joined static PE 192.0.2.99`)
	b.see("#sources", "2 BGP peers")
	if *screenshot != "" {
		b.photograph(*screenshot, chromedp.CaptureScreenshot)
	}
	b.click("#joins .explain")
	b.see("#explanation", `^\(10.1.0.10, 239.1.1.1\) in blue is active.*chosen.*Not sent.*never goes back into BGP`)
	b.fitsEachWidth("healthy")

	lab.Check(t, first.Close())
	lab.Check(t, second.Close())
	b.see("#totals", "BGP peers up 0 of 2 2 down")
	b.see("#sources", "Not sent to BGP: .* Fix: ")

	dialReflector(t, host, "192.0.2.100")
	b.see(`#bgp [data-key="192.0.2.100"]`, `established .* Last error at .*\d:\d\d:\d\d.*: .*closed`)
}

func TestStatusPageNamesAPeerWithoutMVPN(t *testing.T) {
	host := newPageHost(t)
	other := lab.NewHost(t)
	lab.Link(t, host, "core 10.9.0.1/24", other, "core 10.9.0.2/24")
	const peer = "[[bgp.peer]]\nasn = 65000\nconnect_retry = 0.5\n"
	g := lab.StartGateway(t, host, lab.CoreConfig(1)+peer+"address = '10.9.0.2'\npassive = true\n")
	lab.StartGateway(t, other, lab.CoreConfig(2)+peer+"address = '10.9.0.1'\nfamilies = 'ipv4_vpn'\n")
	g.WaitUp(1)
	b := startBrowser(t, host)
	b.open(g)

	b.see("#totals", "BGP peers up 1 of 1 1 without MCAST-VPN")
	b.see("#wrong", "^1 BGP peer without MCAST-VPN 10.9.0.2: .* Fix: ")
	b.see("#bgp .state.down", "^established, no MCAST-VPN$")
	b.see("#vpns", "The config has no VPNs")
}

const manyVPNs, manyPeersUp = 2000, 198

// startLargeGateway has one MSDP peer in each VPN. Those of the first few connect.
func startLargeGateway(t *testing.T, host lab.Host) *lab.Gateway {
	address := func(side byte, n int) netip.Addr {
		return netip.AddrFrom4([4]byte{127, side, byte(n / 250), byte(1 + n%250)})
	}
	var config strings.Builder
	config.WriteString(pageConfig)
	for n := 1; n <= manyVPNs; n++ {
		fmt.Fprintf(&config, "[[vpn]]\nname = 'customer-%04d'\nrd = '65000:%[1]d'\nroute_targets = '65000:%[1]d'\n"+
			"msdp = { local_address = '%v', peer = [{ address = '%v' }] }\n", n, address(2, n), address(1, n))
	}
	g := lab.StartGateway(t, host, config.String())
	dialReflector(t, host, "192.0.2.100")
	dialReflector(t, host, "192.0.2.101")
	for n := 1; n <= manyPeersUp; n++ {
		lab.StartCRP(t, host, address(1, n), netip.AddrPortFrom(address(2, n), 639)).Announce(lab.NthFlow(n))
	}
	g.WaitUp(2 + manyPeersUp)
	return g
}

func TestStatusPageOfALargeGateway(t *testing.T) {
	host := newPageHost(t)
	g := startLargeGateway(t, host)
	b := startBrowser(t, host)
	b.open(g)

	b.see("#totals", "VPNs 2,000 1,802 in trouble BGP peers up 2 of 2 MSDP peers up 198 of 2,000 1,802 down")
	b.see("#wrong", "^1,802 MSDP peers down In 1,802 VPNs, such as 127.1.0.200 in customer-0199: ")
	if lines, peers := b.count("#wrong > li"), b.count("#bgp tbody"); lines != 1 || peers != 2 {
		t.Errorf("%d causes and %d BGP peers are drawn, want 1 and 2", lines, peers)
	}
	b.fitsEachWidth("large")

	b.click("#wrong a")
	b.see("#matching", "^1,802 of 2,000 VPNs$")
	b.click("#vpns .next")
	b.see("#vpns .range", "^16–30 of 1,802$")
	b.click("#cause a")
	b.see("#matching", "^2,000 VPNs$")

	b.write("#find", "127.1.7.250")
	b.see("#vpns", "^customer-1999 1 peer down 0 sources$")
	b.click("#vpns li a")
	b.see("#msdp", "127.1.7.250 listen")
	b.do(chromedp.Reload())
	b.see("#detail-heading", "^VPN customer-1999$")
	b.see("#matching", "^1 of 2,000 VPNs$")

	b.write("#joins-for", "nonsense"+kb.Enter)
	b.see("#joins", `"nonsense" is not an address or prefix`)
	b.write("#find", "x")
	b.see("#vpns", "No VPN matches")
}

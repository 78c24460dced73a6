package integration

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"sagw/integration/lab"
)

func TestMain(m *testing.M) {
	lab.AddLongFlag()
	m.Run()
	lab.RemoveBuilds()
}

var (
	ip       = netip.MustParseAddr
	endpoint = netip.MustParseAddrPort
	noRP     netip.Addr // makes lab.SARoutes withdraw
	camera   = lab.Flow{Source: ip("10.1.0.10"), Group: ip("239.1.1.1")}
)

// Unprivileged ports, for tests on loopback.
const bgpPort, msdpPort = 1179, 1639

// quickMSDP are the timers of a VPN whose C-RP is scripted.
const quickMSDP = "advertise_interval = 0.5\nsa_hold_time = 3\n"

// A plant is gateways on one loopback subnet. Gateway n has the address 100+n, and its C-RP the address n.
type plant struct {
	lab.Subnet
	t *testing.T
}

func newPlant(t *testing.T) plant {
	t.Parallel()
	return plant{lab.NewSubnet(), t}
}

// speaker returns the [bgp] section of gateway n, with more lines.
func (p plant) speaker(n int, more ...string) string {
	return p.Expand(fmt.Sprintf("[bgp]\nasn = 65000\nrouter_id = '192.0.2.%d'\nlisten = '@.%d:%d'\n%s\n", n, 100+n, bgpPort, strings.Join(more, "\n")))
}

// peer returns a section for gateway n as a BGP peer.
func (p plant) peer(n int, more ...string) string {
	return p.Expand(fmt.Sprintf("[[bgp.peer]]\naddress = '@.%d'\nasn = 65000\nport = %d\nconnect_retry = 0.5\n%s\n", 100+n, bgpPort, strings.Join(more, "\n")))
}

// vpn returns VPN blue of gateway n. It ends in the section of the MSDP peer.
func (p plant) vpn(n int, more ...string) string {
	return p.Expand(fmt.Sprintf("[[vpn]]\nname = 'blue'\nrd = '65000:%d'\nroute_targets = '65000:1'\n%s\n"+
		"[vpn.msdp]\nlocal_address = '@.%d'\nport = %d\n%s[[vpn.msdp.peer]]\naddress = '@.%[1]d'\n", n, strings.Join(more, "\n"), 100+n, msdpPort, quickMSDP))
}

func (p plant) start(sections ...string) *lab.Gateway {
	p.t.Helper()
	return lab.StartGateway(p.t, lab.Loopback, strings.Join(sections, ""))
}

func (p plant) firstBGP() netip.AddrPort    { return netip.AddrPortFrom(p.Addr(101), bgpPort) }
func (p plant) msdpOf(n int) netip.AddrPort { return netip.AddrPortFrom(p.Addr(100+n), msdpPort) }
func (p plant) crp(n int) *lab.CRP          { return lab.StartCRP(p.t, lab.Loopback, p.Addr(n), p.msdpOf(n)) }

// pair starts gateways 1 and 2 as each other's peers, with their C-RPs.
func (p plant) pair() (a, b *lab.Gateway, rpA, rpB *lab.CRP) {
	p.t.Helper()
	a, b = p.start(p.speaker(1), p.peer(2), p.vpn(1)), p.start(p.speaker(2), p.peer(1, "passive = true"), p.vpn(2))
	rpA, rpB = p.crp(1), p.crp(2)
	a.WaitUp(2)
	b.WaitUp(2)
	return a, b, rpA, rpB
}

// coreConfig returns the [bgp] section of gateway n at 192.0.2.n in a namespace, with the others as peers.
func coreConfig(n int, peers ...int) string {
	config := fmt.Sprintf("[bgp]\nasn = 65000\nrouter_id = '192.0.2.%d'\n", n)
	for _, peer := range peers {
		config += fmt.Sprintf("[[bgp.peer]]\naddress = '192.0.2.%d'\nasn = 65000\nconnect_retry = 0.5\n", peer)
	}
	return config
}

func expectText(t *testing.T, text string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(text) {
			t.Errorf("no match for %s in:\n%.3000s", pattern, text)
		}
	}
}

func readProjectFile(t *testing.T, name string) string {
	t.Helper()
	b, err := os.ReadFile(filepath.Join(lab.Root(), name))
	lab.Check(t, err)
	return string(b)
}

// fenced returns the code blocks of a language in a page of the docs.
func fenced(t *testing.T, page, language string) (blocks []string) {
	t.Helper()
	for _, match := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(readProjectFile(t, page), -1) {
		blocks = append(blocks, match[1])
	}
	return blocks
}

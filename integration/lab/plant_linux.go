package lab

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
)

// Unprivileged ports, for tests on loopback.
const BGPPort, MSDPPort = 1179, 1639

// A Plant is gateways on one loopback subnet. Gateway n has the address 100+n, and its C-RP the address n.
type Plant struct {
	Subnet
	T *testing.T
}

func NewPlant(t *testing.T) Plant {
	t.Parallel()
	return Plant{NewSubnet(), t}
}

// Speaker returns the [bgp] section of gateway n, with more lines.
func (p Plant) Speaker(n int, more ...string) string {
	return p.Expand(fmt.Sprintf("[bgp]\nasn = 65000\nrouter_id = '192.0.2.%d'\nlisten = '@.%d:%d'\n%s\n", n, 100+n, BGPPort, strings.Join(more, "\n")))
}

// Peer returns a section for gateway n as a BGP peer.
func (p Plant) Peer(n int, more ...string) string {
	return p.Expand(fmt.Sprintf("[[bgp.peer]]\naddress = '@.%d'\nasn = 65000\nport = %d\nconnect_retry = 0.5\n%s\n", 100+n, BGPPort, strings.Join(more, "\n")))
}

// VPN returns VPN blue of gateway n. It ends in the section of the MSDP peer.
func (p Plant) VPN(n int, more ...string) string {
	return p.Expand(fmt.Sprintf("[[vpn]]\nname = 'blue'\nrd = '65000:%d'\nroute_targets = '65000:1'\n%s\n"+
		"[vpn.msdp]\nlocal_address = '@.%d'\nport = %d\n%s[[vpn.msdp.peer]]\naddress = '@.%[1]d'\n", n, strings.Join(more, "\n"), 100+n, MSDPPort, QuickMSDP))
}

func (p Plant) Start(sections ...string) *Gateway {
	p.T.Helper()
	return StartGateway(p.T, Loopback, strings.Join(sections, ""))
}

func (p Plant) FirstBGP() netip.AddrPort { return netip.AddrPortFrom(p.Addr(101), BGPPort) }

func (p Plant) MSDPOf(n int) netip.AddrPort { return netip.AddrPortFrom(p.Addr(100+n), MSDPPort) }

func (p Plant) CRP(n int) *CRP { return StartCRP(p.T, Loopback, p.Addr(n), p.MSDPOf(n)) }

// Pair starts gateways 1 and 2 as each other's peers, with their C-RPs.
func (p Plant) Pair() (a, b *Gateway, rpA, rpB *CRP) {
	p.T.Helper()
	a, b = p.Start(p.Speaker(1), p.Peer(2), p.VPN(1)), p.Start(p.Speaker(2), p.Peer(1, "passive = true"), p.VPN(2))
	rpA, rpB = p.CRP(1), p.CRP(2)
	a.WaitUp(2)
	b.WaitUp(2)
	return a, b, rpA, rpB
}

// A PIMSite is a gateway in a namespace, with a link to a router at 172.16.0.2 and a scripted PE on its loopback.
type PIMSite struct {
	*Gateway
	Router Host
	PE     *Conn
}

func (p Plant) PIMSite(lines string) PIMSite {
	host, router := NewHost(p.T), NewHost(p.T)
	Link(p.T, host, "site 172.16.0.1/24", router, "site 172.16.0.2/24")
	config := CoreConfig(1) + "peer = [{ address = '127.0.0.2', asn = 65000, passive = true }]\n" +
		"[[vpn]]\nname = 'blue'\nrd = '65000:1'\nroute_targets = '65000:1'\n" + lines
	g := StartGateway(p.T, host, config)
	return PIMSite{g, router, DialBGP(p.T, host, IP("127.0.0.2"), Endpoint("127.0.0.1:179"), 0)}
}

// WithScriptedPE starts gateway 1 with a scripted BGP peer, which has sent some messages.
func (p Plant) WithScriptedPE(vpn string, messages ...[]byte) *Gateway {
	g := p.Start(p.Speaker(1), p.Peer(9, "passive = true"), vpn)
	DialBGP(p.T, Loopback, p.Addr(109), p.FirstBGP(), 0).Send(messages...)
	return g
}

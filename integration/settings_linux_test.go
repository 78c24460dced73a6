package integration

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"sagw/integration/lab"
	"sagw/internal/operator/api"
)

// msdpPeer returns a section for C-RP n as another MSDP peer.
func (p plant) msdpPeer(n int, more ...string) string {
	return p.Expand(fmt.Sprintf("[[vpn.msdp.peer]]\naddress = '@.%d'\n%s\n", n, strings.Join(more, "\n")))
}

func peerRow(g *lab.Gateway, addr netip.Addr) api.Peer { return g.Peers("peer=" + addr.String())[0] }

func waitForState(t *testing.T, g *lab.Gateway, addr netip.Addr, state string) {
	t.Helper()
	lab.Eventually(t, fmt.Sprint(addr, " is ", state), func() bool { return peerRow(g, addr).State == state })
}

func TestPeersAtTwoLocalAddresses(t *testing.T) {
	p := newPlant(t)
	squatter, err := net.Listen("tcp", p.msdpOf(2).String())
	lab.Check(t, err)
	defer squatter.Close()
	first := p.speaker(1) + p.vpn(1)
	g := p.start(first, p.msdpPeer(2, "local_address = '@.102'"), p.msdpPeer(3))

	p.crp(1).Announce(lab.NthFlow(1))
	g.WaitSources(1)
	expectText(t, g.CLI("show", "vpns"), `incomplete .*\n  Problem: MSDP: .*102:1639.*in use`)
	expectText(t, peerRow(g, p.Addr(2)).LastError, "in use")
	expectText(t, peerRow(g, p.Addr(3)).LastError, "^$")

	lab.Check(t, squatter.Close())
	lab.Eventually(t, "the second address is bound", func() bool { return g.VPN().Up })
	if !lab.Dial(t, lab.Loopback, p.Addr(2), p.msdpOf(1)).Closed() {
		t.Error("a peer was accepted at another peer's local address")
	}
	p.crp(2).Announce(lab.NthFlow(2))
	g.WaitSources(2)

	g.Reload(first)
	g.WaitSources(1)
	freed, err := net.Listen("tcp", p.msdpOf(2).String())
	lab.Check(t, err)
	defer freed.Close()
	if resets := peerRow(g, p.Addr(1)).Resets; resets != 0 {
		t.Errorf("the first peer was reset %d times", resets)
	}
}

func TestPeerIsDialedFromItsLocalAddress(t *testing.T) {
	p := newPlant(t)
	caller := p.start(p.speaker(1), p.vpn(1), p.msdpPeer(102, "local_address = '@.2'", fmt.Sprint("port = ", msdpPort), "connect_retry = 0.2"))
	called := p.start(p.speaker(2), p.vpn(2))

	waitForState(t, caller, p.Addr(102), api.Established)
	waitForState(t, called, p.Addr(2), api.Established)
}

func TestShutdownOfABGPPeerByReload(t *testing.T) {
	p := newPlant(t)
	a, b, rpA, rpB := p.pair()
	rpA.Announce(lab.NthFlow(1))
	rpB.Announce(lab.NthFlow(2))
	a.WaitSources(2)
	b.WaitSources(2)

	expectText(t, b.Reload(p.speaker(2)+p.peer(1, "shutdown = true")+p.vpn(2)), `BGP peer \S+ shut down`)
	a.WaitSources(1) // long before the restart time has passed
	b.WaitSources(1)
	expectText(t, b.CLI("show", "peers"), `^bgp +- +\S+ +shutdown `)
	if b.Metric("sagw_bgp_peer_shutdown") != 1 || !lab.Dial(t, lab.Loopback, p.Addr(101), netip.AddrPortFrom(p.Addr(102), bgpPort)).Closed() {
		t.Error("the peer is not counted as shut down, or was accepted")
	}
	out, _ := b.Try("clear", "peer", p.Addr(101).String())
	expectText(t, out, "is shut down")

	expectText(t, b.Reload(p.speaker(2)+p.peer(1, "passive = true")+p.vpn(2)), `BGP peer \S+ started`)
	a.WaitSources(2)
	b.WaitSources(2)
}

func TestShutdownOfAnMSDPPeerByReload(t *testing.T) {
	p := newPlant(t)
	first := p.speaker(1) + strings.Replace(p.vpn(1), "sa_hold_time = 3", "sa_hold_time = 3600", 1)
	g := p.start(first, p.msdpPeer(2))
	p.crp(1).Announce(lab.NthFlow(1))
	lab.StartCRP(t, lab.Loopback, p.Addr(2), p.msdpOf(1)).Announce(lab.NthFlow(2))
	g.WaitSources(2)

	g.Reload(first + p.msdpPeer(2, "shutdown = true"))
	g.WaitSources(1)
	lab.Eventually(t, "the peer is turned away", func() bool { return g.VPN().Drops["unknown_peer"] > 0 })
	expectText(t, g.CLI("show", "peers"), `^msdp +blue +\S+\.1 +established +\S+ +1 +0 `, `^msdp +blue +\S+\.2 +shutdown `)
	if got := g.Metric("sagw_msdp_peer_shutdown"); got != 1 {
		t.Errorf("%v peers are counted as shut down", got)
	}
	out, _ := g.Try("clear", "peer", p.Addr(2).String())
	expectText(t, out, "is shut down")

	g.Reload(first + p.msdpPeer(2))
	g.WaitSources(2)
}

func TestDescriptionsResetNothing(t *testing.T) {
	p := newPlant(t)
	a, b, rpA, _ := p.pair()
	rpA.Announce(lab.NthFlow(1))
	b.WaitSources(1)
	core, site := peerRow(a, p.Addr(102)), peerRow(a, p.Addr(1))

	a.Reload(p.speaker(1) + p.peer(2, `description = "core \"1\""`) + p.vpn(1, `description = "Zürich\nHQ"`) + `description = "RP\u001b[31m"` + "\n")

	expectText(t, a.CLI("show", "peers"), `DESCRIPTION$`, `^bgp .* core "1"$`, `^msdp .* RP\?\[31m$`)
	expectText(t, a.CLI("show", "vpns"), `^blue .* Zürich HQ$`)
	_, metrics := a.Request(http.MethodGet, "/metrics")
	expectText(t, metrics, `^sagw_bgp_peer_info\{description="core \\"1\\"",peer=\S+ 1$`, `^sagw_msdp_peer_info\{description="RP`,
		`^sagw_vpn_info\{description="Zürich\\nHQ",vpn="blue"\} 1$`)
	for _, before := range []api.Peer{core, site} {
		if after := peerRow(a, before.Address); !after.Since.Equal(before.Since) {
			t.Errorf("the session has changed: %+v", after)
		}
	}
}

func TestDescriptionsAndShutdownOnThePage(t *testing.T) {
	lab.Need(t, "chromium")
	t.Parallel()
	host := lab.NewHost(t)
	g := lab.StartGateway(t, host, strings.ReplaceAll(`
[bgp]
asn = 65000
router_id = "192.0.2.1"
peer = [{ address = "192.0.2.100", asn = 65000, shutdown = true, description = "core MARKUP" }]
[[vpn]]
name = "blue"
description = "Blue Ltd MARKUP"
rd = "65000:1"
route_targets = "65000:1"
msdp.peer = [{ address = "198.51.100.1", local_address = "198.51.100.9", shutdown = true, description = "head office" }]`, "MARKUP", markup))
	b := startBrowser(t, host)

	b.open(g)
	b.see("#bgp", "core "+regexp.QuoteMeta(markup)+" shutdown")
	b.see("#msdp", "head office shutdown")
	b.see("p.description", "Blue Ltd "+regexp.QuoteMeta(markup))
	b.see("#wrong", "^Nothing is wrong$")
	if b.count("#injected") != 0 {
		t.Error("a description became an element")
	}
}

func TestReloadFollowsIncludedFiles(t *testing.T) {
	p := newPlant(t)
	folder := lab.TempDir(t)
	lab.WriteFile(t, folder, "blue.toml", p.vpn(1))
	g := p.start(fmt.Sprintf("include = '%s/*.toml'\n", folder), p.speaker(1))
	p.crp(1).Announce(lab.NthFlow(1))
	g.WaitSources(1)

	const red = "[[vpn]]\nname = 'red'\nrd = '65000:1'\nroute_targets = '65000:2'\n"
	lab.WriteFile(t, folder, "red.toml", red)
	out, _ := g.Try("reload")
	expectText(t, out, `/red.toml:3: vpn\[0\].rd: 65000:1 is also the RD of VPN blue \(in \S+/blue.toml\)`, "nothing was changed")

	lab.WriteFile(t, folder, "red.toml", strings.Replace(red, "65000:1", "65000:2", 1))
	expectText(t, g.CLI("reload"), "VPN red added")
	if row := peerRow(g, p.Addr(1)); row.State != api.Established || row.Resets != 0 {
		t.Errorf("the other customer's peer: %+v", row)
	}

	lab.Check(t, os.Remove(filepath.Join(folder, "blue.toml")))
	expectText(t, g.CLI("reload"), "VPN blue removed")
	g.WaitSources(0)
}

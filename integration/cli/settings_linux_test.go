package cli

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"sagw/integration/lab"
	"sagw/internal/operator/api"
)

// msdpPeer returns a section for C-RP n as another MSDP peer.
func msdpPeer(p lab.Plant, n int, more ...string) string {
	return p.Expand(fmt.Sprintf("[[vpn.msdp.peer]]\naddress = '@.%d'\n%s\n", n, strings.Join(more, "\n")))
}

func peerRow(g *lab.Gateway, addr netip.Addr) api.Peer { return g.Peers("peer=" + addr.String())[0] }

func waitForState(t *testing.T, g *lab.Gateway, addr netip.Addr, state string) {
	t.Helper()
	lab.Eventually(t, fmt.Sprint(addr, " is ", state), func() bool { return peerRow(g, addr).State == state })
}

func TestPeersAtTwoLocalAddresses(t *testing.T) {
	p := lab.NewPlant(t)
	squatter, err := net.Listen("tcp", p.MSDPOf(2).String())
	lab.Check(t, err)
	defer squatter.Close()
	first := p.Speaker(1) + p.VPN(1)
	g := p.Start(first, msdpPeer(p, 2, "local_address = '@.102'"), msdpPeer(p, 3))

	p.CRP(1).Announce(lab.NthFlow(1))
	g.WaitSources(1)
	lab.ExpectText(t, g.CLI("show", "vpns"), `incomplete .*\n  Problem: MSDP: .*102:1639.*in use`)
	lab.ExpectText(t, peerRow(g, p.Addr(2)).LastError, "in use")
	lab.ExpectText(t, peerRow(g, p.Addr(3)).LastError, "^$")

	lab.Check(t, squatter.Close())
	lab.Eventually(t, "the second address is bound", func() bool { return g.VPN().Up })
	if !lab.Dial(t, lab.Loopback, p.Addr(2), p.MSDPOf(1)).Closed() {
		t.Error("a peer was accepted at another peer's local address")
	}
	p.CRP(2).Announce(lab.NthFlow(2))
	g.WaitSources(2)

	g.Reload(first)
	g.WaitSources(1)
	freed, err := net.Listen("tcp", p.MSDPOf(2).String())
	lab.Check(t, err)
	defer freed.Close()
	if resets := peerRow(g, p.Addr(1)).Resets; resets != 0 {
		t.Errorf("the first peer was reset %d times", resets)
	}
}

func TestPeerIsDialedFromItsLocalAddress(t *testing.T) {
	p := lab.NewPlant(t)
	caller := p.Start(p.Speaker(1), p.VPN(1), msdpPeer(p, 102, "local_address = '@.2'", fmt.Sprint("port = ", lab.MSDPPort), "connect_retry = 0.2"))
	called := p.Start(p.Speaker(2), p.VPN(2))

	waitForState(t, caller, p.Addr(102), api.Established)
	waitForState(t, called, p.Addr(2), api.Established)
}

func TestShutdownOfABGPPeerByReload(t *testing.T) {
	p := lab.NewPlant(t)
	a, b, rpA, rpB := p.Pair()
	rpA.Announce(lab.NthFlow(1))
	rpB.Announce(lab.NthFlow(2))
	a.WaitSources(2)
	b.WaitSources(2)

	lab.ExpectText(t, b.Reload(p.Speaker(2)+p.Peer(1, "shutdown = true")+p.VPN(2)), `BGP peer \S+ shut down`)
	a.WaitSources(1) // long before the restart time has passed
	b.WaitSources(1)
	lab.ExpectText(t, b.CLI("show", "peers"), `^bgp +- +\S+ +shutdown `)
	if b.Metric("sagw_bgp_peer_shutdown") != 1 || !lab.Dial(t, lab.Loopback, p.Addr(101), netip.AddrPortFrom(p.Addr(102), lab.BGPPort)).Closed() {
		t.Error("the peer is not counted as shut down, or was accepted")
	}
	out, _ := b.Try("clear", "peer", p.Addr(101).String())
	lab.ExpectText(t, out, "is shut down")

	lab.ExpectText(t, b.Reload(p.Speaker(2)+p.Peer(1, "passive = true")+p.VPN(2)), `BGP peer \S+ started`)
	a.WaitSources(2)
	b.WaitSources(2)
}

func TestShutdownOfAnMSDPPeerByReload(t *testing.T) {
	p := lab.NewPlant(t)
	first := p.Speaker(1) + strings.Replace(p.VPN(1), "sa_hold_time = 3", "sa_hold_time = 3600", 1)
	g := p.Start(first, msdpPeer(p, 2))
	p.CRP(1).Announce(lab.NthFlow(1))
	lab.StartCRP(t, lab.Loopback, p.Addr(2), p.MSDPOf(1)).Announce(lab.NthFlow(2))
	g.WaitSources(2)

	g.Reload(first + msdpPeer(p, 2, "shutdown = true"))
	g.WaitSources(1)
	lab.Eventually(t, "the peer is turned away", func() bool { return g.VPN().Drops["unknown_peer"] > 0 })
	lab.ExpectText(t, g.CLI("show", "peers"), `^msdp +blue +\S+\.1 +established +\S+ +1 +0 `, `^msdp +blue +\S+\.2 +shutdown `)
	if got := g.Metric("sagw_msdp_peer_shutdown"); got != 1 {
		t.Errorf("%v peers are counted as shut down", got)
	}
	out, _ := g.Try("clear", "peer", p.Addr(2).String())
	lab.ExpectText(t, out, "is shut down")

	g.Reload(first + msdpPeer(p, 2))
	g.WaitSources(2)
}

func TestDescriptionsResetNothing(t *testing.T) {
	p := lab.NewPlant(t)
	a, b, rpA, _ := p.Pair()
	rpA.Announce(lab.NthFlow(1))
	b.WaitSources(1)
	core, site := peerRow(a, p.Addr(102)), peerRow(a, p.Addr(1))

	a.Reload(p.Speaker(1) + p.Peer(2, `description = "core \"1\""`) + p.VPN(1, `description = "Zürich\nHQ"`) + `description = "RP\u001b[31m"` + "\n")

	lab.ExpectText(t, a.CLI("show", "peers"), `DESCRIPTION$`, `^bgp .* core "1"$`, `^msdp .* RP\?\[31m$`)
	lab.ExpectText(t, a.CLI("show", "vpns"), `^blue .* Zürich HQ$`)
	_, metrics := a.Request(http.MethodGet, "/metrics")
	lab.ExpectText(t, metrics, `^sagw_bgp_peer_info\{description="core \\"1\\"",peer=\S+ 1$`, `^sagw_msdp_peer_info\{description="RP`,
		`^sagw_vpn_info\{description="Zürich\\nHQ",vpn="blue"\} 1$`)
	for _, before := range []api.Peer{core, site} {
		if after := peerRow(a, before.Address); !after.Since.Equal(before.Since) {
			t.Errorf("the session has changed: %+v", after)
		}
	}
}

func TestReloadFollowsIncludedFiles(t *testing.T) {
	p := lab.NewPlant(t)
	folder := lab.TempDir(t)
	lab.WriteFile(t, folder, "blue.toml", p.VPN(1))
	g := p.Start(fmt.Sprintf("include = '%s/*.toml'\n", folder), p.Speaker(1))
	p.CRP(1).Announce(lab.NthFlow(1))
	g.WaitSources(1)

	const red = "[[vpn]]\nname = 'red'\nrd = '65000:1'\nroute_targets = '65000:2'\n"
	lab.WriteFile(t, folder, "red.toml", red)
	out, _ := g.Try("reload")
	lab.ExpectText(t, out, `/red.toml:3: vpn\[0\].rd: 65000:1 is also the RD of VPN blue \(in \S+/blue.toml\)`, "nothing was changed")

	lab.WriteFile(t, folder, "red.toml", strings.Replace(red, "65000:1", "65000:2", 1))
	lab.ExpectText(t, g.CLI("reload"), "VPN red added")
	if row := peerRow(g, p.Addr(1)); row.State != api.Established || row.Resets != 0 {
		t.Errorf("the other customer's peer: %+v", row)
	}

	lab.Check(t, os.Remove(filepath.Join(folder, "blue.toml")))
	lab.ExpectText(t, g.CLI("reload"), "VPN blue removed")
	g.WaitSources(0)
}

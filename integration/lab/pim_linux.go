package lab

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"sagw/internal/vpn/rp/rpmap"
	"sagw/internal/vpn/rp/rpmap/rpmaptest"
	"sagw/pim"
)

// A PIMPeer is a scripted PIM router.
type PIMPeer struct {
	t    *testing.T
	Conn *pim.Conn
	self netip.Addr

	mu    sync.Mutex
	heard []pim.Packet
}

func listenPIM(t *testing.T, h Host, config pim.ListenConfig) *PIMPeer {
	p := &PIMPeer{t: t}
	Check(t, h.Do(func() (err error) { p.Conn, err = pim.Listen(config); return err }))
	t.Cleanup(func() { _ = p.Conn.Close() })
	go func() {
		for t.Context().Err() == nil {
			if packet, _, _ := p.Conn.Read(); packet.Message != nil {
				p.mu.Lock()
				p.heard = append(p.heard, packet)
				p.mu.Unlock()
			}
		}
	}()
	return p
}

func (p *PIMPeer) WaitFor(what string, match func(pim.Packet) bool) {
	p.t.Helper()
	Eventually(p.t, "PIM brings "+what, func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		i := slices.IndexFunc(p.heard, match)
		p.heard = p.heard[i+1:]
		return i >= 0
	})
}

// A DR sends Registers, and hears them and Register-Stops.
type DR struct{ *PIMPeer }

func NewDR(t *testing.T, h Host, ipv6 bool) DR {
	return DR{listenPIM(t, h, pim.ListenConfig{IPv6: ipv6})}
}

// Register sends a Null-Register, and waits for the Register-Stop that must answer any.
func (d DR) Register(from, to, source, group netip.Addr) {
	d.t.Helper()
	Check(d.t, d.Conn.Write(pim.Packet{Source: from, Destination: to, TTL: 33, Message: &pim.Register{Null: true, Source: source, Group: group}}))
	d.WaitFor("a Register-Stop", func(p pim.Packet) bool {
		stop, ok := p.Message.(*pim.RegisterStop)
		return ok && p.Source == to && *stop == pim.RegisterStop{Source: source, Group: group}
	})
}

func NewNeighbor(t *testing.T, h Host, iface string, self netip.Addr) *PIMPeer {
	p := listenPIM(t, h, pim.ListenConfig{IPv6: self.Is6(), Interface: iface})
	p.self = self
	p.Send(&pim.Hello{HoldTime: pim.Forever})
	return p
}

func (p *PIMPeer) Send(m pim.Message) {
	to := IP("224.0.0.13")
	if p.self.Is6() {
		to = IP("ff02::d")
	}
	Check(p.t, p.Conn.Write(pim.Packet{Source: p.self, Destination: to, Message: m}))
}

func (p *PIMPeer) Ask(upstream netip.Addr, set pim.GroupSet) {
	p.Send(&pim.JoinPrune{Upstream: upstream, HoldTime: pim.Forever, Groups: []pim.GroupSet{set}})
}

func (p *PIMPeer) WaitForJoin(source netip.Addr, join bool) {
	p.t.Helper()
	p.WaitFor(fmt.Sprint("a Join=", join, " for ", source), func(packet pim.Packet) bool {
		m, ok := packet.Message.(*pim.JoinPrune)
		return ok && m.Upstream == p.self && slices.Contains(map[bool][]pim.Source{true: m.Groups[0].Joins, false: m.Groups[0].Prunes}[join], pim.Source{Address: source})
	})
}

func BootstrapOf(bsr, groups string, rps ...string) *pim.Bootstrap {
	g := rpmap.Range{Groups: netip.MustParsePrefix(groups), Total: len(rps)}
	for _, rp := range rps {
		g.RPs = append(g.RPs, rpmap.Candidate{Address: IP(rp), HoldTime: 150 * time.Second, Priority: 192})
	}
	m := rpmap.Bootstrap{Tag: 7, HashMaskBits: IP(bsr).BitLen() - 2, Priority: 64, BSR: IP(bsr), Ranges: []rpmap.Range{g}}
	return &pim.Bootstrap{Body: rpmaptest.Bootstrap(&m)}
}

// SendAutoRP sends a mapping from one of a host's addresses, by the link that has it.
func SendAutoRP(t *testing.T, h Host, from string, to netip.AddrPort, rp string, ranges ...rpmap.AutoRPRange) {
	t.Helper()
	m := rpmap.AutoRP{HoldTime: 181 * time.Second, RPs: []rpmap.AutoRPEntry{{Address: IP(rp), PIMVersions: 3, Ranges: ranges}}}
	Check(t, h.Do(func() error {
		conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: IP(from).AsSlice()})
		if err != nil {
			return err
		}
		_, err = conn.WriteToUDPAddrPort(rpmaptest.AutoRP(&m), to)
		return errors.Join(err, conn.Close())
	}))
}

func AutoRPRange(groups string, negative bool) rpmap.AutoRPRange {
	return rpmap.AutoRPRange{Groups: netip.MustParsePrefix(groups), Negative: negative}
}

package simulation

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"sagw/internal/mcast"
	"sagw/meshgroup"
	"sagw/pim"
)

// packetInterval is how often each source sends. A new sender's second packet is the first that the gateway is handed.
const packetInterval = 30 * time.Second

// A sender is a host on a LAN of the gateway's own.
type sender struct {
	mcast.SG
	subnet    netip.Prefix
	sending   *condition
	isSending atomic.Bool
}

func (n *network) addSender(a *attachment, f family, nth int) {
	source, group := address(10, a.customer.site, 200+nth, 10), address(239, 0, 9, a.customer.vpn.number)
	s := &sender{SG: f.flow(source, group), subnet: f.prefix(netip.PrefixFrom(source, 24))}
	a.senders = append(a.senders, s)
	s.sending = n.addTraffic(fmt.Sprint(a, " has a host that sends to ", s.Group), func() { s.isSending.Store(s.sending.holds) })
}

func packetOf(sg mcast.SG) []byte {
	var header gopacket.SerializableLayer = &layers.IPv4{Version: 4, TTL: 16, Protocol: layers.IPProtocolNoNextHeader, SrcIP: sg.Source.AsSlice(), DstIP: sg.Group.AsSlice()}
	if sg.Group.Is6() {
		header = &layers.IPv6{Version: 6, HopLimit: 16, NextHeader: layers.IPProtocolNoNextHeader, SrcIP: sg.Source.AsSlice(), DstIP: sg.Group.AsSlice()}
	}
	b := gopacket.NewSerializeBuffer()
	err := header.SerializeTo(b, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true})
	if err != nil {
		panic(err)
	}
	return b.Bytes()
}

func flowOf(packet []byte) mcast.SG {
	if version := packet[0] >> 4; version == 6 {
		return mcast.SG{Source: netip.AddrFrom16([16]byte(packet[8:])), Group: netip.AddrFrom16([16]byte(packet[24:]))}
	}
	return mcast.SG{Source: netip.AddrFrom4([4]byte(packet[12:])), Group: netip.AddrFrom4([4]byte(packet[16:]))}
}

// sendPackets gives the kernel those of the gateway's own hosts, and those that it has joined at the CE.
func (a *attachment) sendPackets(ctx context.Context, phase time.Duration) {
	for pause := phase; ; pause = packetInterval {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		for _, s := range a.senders {
			if s.isSending.Load() {
				a.plane.arrive(spareInterface, s.SG)
			}
		}
		for _, sg := range a.plane.byRegister.keys() {
			if a.lanOf(sg).joined.has(sg) {
				a.plane.arrive(siteInterface, sg)
			}
		}
	}
}

// hearRegister is the part of an RP without receivers.
func (l *lan) hearRegister(from netip.Addr, m *pim.Register) {
	l.registered.hold(mcast.SG{Source: m.Source, Group: m.Group}, meshgroup.DefaultRegisterHoldTime)
	l.sendFrom(l.rp(), "", from, &pim.RegisterStop{Source: m.Source, Group: m.Group})
}

// owesPacket reports whether an SA is the first to a gateway since one of the site's own sources began.
func (s *msdpSession) owesPacket(announced sa) bool {
	c := s.router.customer
	began := c.sending.span(announced.SG).from
	isFirst := s.toGateway && announced.rp == c.originator() && c.sending.has(announced.SG) && !s.hadPacket[announced.SG].Equal(began)
	if isFirst {
		s.hadPacket[announced.SG] = began
	}
	return isFirst
}

// checkSender checks that a host's source is announced where the gateway is the RP, and else registered.
func (n *network) checkSender(a *attachment, f family) {
	s, c := a.senders[f], a.customer
	sending := *s.sending
	sending.settle = 2*packetInterval + quick
	isDR := append(a.inPlace(), a.announces, a.forwards, a.tunnelWorks, &sending, n.calmFor(2*recovery))
	isDR = slices.Concat(isDR, a.hasWillingKernel())
	atGateway := promise{kind: "sender at its own RP", place: a, sg: s.SG, span: a.sources.span(s.SG), needs: append(isDR, a.takesRegisters)}
	atRP := promise{kind: "sender at another RP", place: a, sg: s.SG, span: a.lanOf(s.SG).registered.span(s.SG), needs: slices.Concat(isDR, a.speaksPIM())}
	kept := either(c.registersIn(f), atGateway, atRP)
	n.expect(kept)

	// The DR keeps it for one hold time. Then it goes as any source does that is no longer registered.
	kept.kind = "stopped " + kept.kind
	kept.needs = n.stopped(&flow{sending: s.sending}, meshgroup.DefaultRegisterHoldTime+2*packetInterval)
	n.expectGone(kept)
}

// checkFirstPackets checks that a receiver gets the first packet of a source of its own site, and that Registers do not
// carry the flow for ever.
func (n *network) checkFirstPackets(a *attachment) {
	c := a.customer
	for _, f := range c.vpn.flows {
		wanting := slices.IndexFunc(c.receivers, func(r *receiver) bool { return r.SG == mcast.SG{Group: f.Group} && !r.excludes(f.Source) })
		if f.home != c || f.roamer != nil || wanting < 0 {
			continue
		}
		needs := slices.Concat(a.carriesTraffic(), a.hears(f), a.takesGroup(f.Group, queryCycle), []*condition{c.receivers[wanting].joined})
		readyAt, isReady := dueAt(slices.DeleteFunc(needs, func(need *condition) bool { return need == f.sending }))
		if !isReady || !readyAt.Before(f.sending.since) {
			continue
		}

		sent := *f.sending
		sent.settle = recovery
		if !c.registersIn(familyOf(f.Group)) {
			delivered := either(c.receivers[wanting].member == nil, &a.plane.sentFromSA, &a.plane.sentToHosts)
			n.expect(promise{kind: "packet from an SA", place: a, sg: f.SG, span: delivered.span(f.SG), needs: []*condition{&sent}})
			continue
		}
		fromRegister := a.plane.byRegister.span(f.SG)
		if !fromRegister.from.IsZero() {
			n.expectGone(promise{kind: "flow in Registers", place: a, sg: f.SG, span: fromRegister, needs: []*condition{&sent}})
		}
	}
}

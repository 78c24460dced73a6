package vpn

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/host"
	"sagw/internal/mcast"
	"sagw/internal/vpn/rp/senders"
	"sagw/pim"
)

// The CE is on eth1. The gateway is alone with the hosts on eth2 and eth3.
const withLANs = "pim.interfaces = ['eth1', 'eth2', 'eth3']\nforwarding.vni = 7\n" +
	"upstream.local = [{ prefix = '10.1.0.0/16', via = '10.0.1.2', interface = 'eth1' }, { prefix = '10.0.2.0/24', interface = 'eth2' }]\n"

var (
	onLAN    = mcast.SG{Source: ip("10.0.2.10"), Group: local.Group}
	ourLAN   = ip("10.0.2.1")
	otherRP  = ip("10.0.8.1")
	register = fib.Port{Kind: fib.Register}
)

const withOtherRP = "rp.address = '10.0.8.1'\n"

func newLANBench(t *testing.T, lines string) *bench {
	t.Helper()
	b := newBench(t, withLANs+lines)
	b.setLinks(map[string]host.Link{
		"eth1": {Index: 1, Up: true, Addrs: []netip.Addr{ourLink}},
		"eth2": {Index: 2, Up: true, Addrs: []netip.Addr{ourLAN}},
		"eth3": {Index: 3, Up: true, Addrs: []netip.Addr{ip("10.0.3.1")}},
		"lo":   {Index: 4, Up: true, Addrs: []netip.Addr{ourRP}},
	})
	b.setForwarding(true)
	b.setCutOff(false)
	b.skip(0)
	return b
}

func packetOf(sg mcast.SG, ttl uint8) []byte {
	header := &layers.IPv4{Version: 4, TTL: ttl, Protocol: layers.IPProtocolNoNextHeader, SrcIP: sg.Source.AsSlice(), DstIP: sg.Group.AsSlice()}
	b := gopacket.NewSerializeBuffer()
	_ = header.SerializeTo(b, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}) // a wrong one fails the test later
	return b.Bytes()
}

// arrive treats a packet as the kernel would, and returns where it went.
func (b *bench) arrive(port fib.Port, sg mcast.SG, ttl uint8) []fib.Port {
	if b.kernel[sg].In.Kind == fib.NoPort {
		b.ReceiveUpcall(b.now, fib.Upcall{Kind: fib.NoEntry, SG: sg, Port: port})
		b.wait(0)
	}
	f := b.kernel[sg]
	switch {
	case f.In.Kind == fib.NoPort:
		return nil
	case f.In != port:
		b.ReceiveUpcall(b.now, fib.Upcall{Kind: fib.WrongPort, SG: sg, Port: port})
		b.wait(0)
		return nil
	}
	b.packets[sg]++
	if f.GoesTo(fib.Register) && ttl > 1 {
		b.ReceiveUpcall(b.now, fib.Upcall{Kind: fib.WholePacket, SG: sg, Packet: packetOf(sg, ttl)})
		b.wait(0)
	}
	return f.Out
}

func (b *bench) hostSends(sg mcast.SG) []fib.Port {
	return b.arrive(fib.SitePort("eth2"), sg, 16)
}

func (b *bench) stopFrom(rp netip.Addr, sg mcast.SG) {
	b.ReceivePIM(b.now, pim.Packet{Source: rp, Destination: ourLAN, Message: &pim.RegisterStop{Source: sg.Source, Group: sg.Group}}, 1, nil)
	b.wait(0)
}

func (b *bench) expectSender(state senders.State, why drop.Reason) {
	b.t.Helper()
	s, _ := b.dr.Describe(onLAN)
	if s.Interface != "eth2" || s.State != state || s.Reason != why {
		b.t.Fatalf("the sender is %+v, want state %d and reason %q", s, state, why)
	}
}

// takeRegisters returns a letter for each Register since the last call: D with data, N without.
func (b *bench) takeRegisters() string {
	var kinds strings.Builder
	for _, m := range b.registers {
		kinds.WriteString(map[bool]string{false: "D", true: "N"}[m.Null])
	}
	b.registers = nil
	return kinds.String()
}

func (b *bench) expectRegisters(want string) {
	b.t.Helper()
	got := b.takeRegisters()
	if got != want {
		b.t.Fatalf("sent the Registers %q, want %q", got, want)
	}
}

func TestSenderAtItsOwnRP(t *testing.T) {
	b := newLANBench(t, withRP+withMSDP+"joins.static = [{ group = '239.1.1.1', interface = 'eth3' }]\npim.accept_registers_from = '10.7.0.0/16'\n")
	if !slices.Contains(b.hostSends(onLAN), fib.SitePort("eth3")) {
		t.Error("the first packet did not reach the receiver")
	}
	b.expect(0, "announce source_active 65000:1 10.0.2.10 [target:65000:1 rp-address:10.0.9.1]",
		"SA 10.0.2.10, RP 10.0.9.1, with 20 bytes", "SA 10.0.2.10, RP 10.0.9.1")
	b.expectSender(senders.OwnRP, drop.None)

	for range 5 {
		b.wait(200 * time.Second)
		if !b.isActive(onLAN) || !slices.Equal(b.hostSends(onLAN), []fib.Port{fib.SitePort("eth3")}) {
			t.Fatalf("a source that sends is not kept, or the kernel has %+v", b.kernel[onLAN])
		}
	}
	b.wait(240 * time.Second)
	if len(b.View().Senders()) != 0 {
		t.Errorf("a silent sender stays: %+v", b.View().Senders())
	}
	b.wait(220 * time.Second)
	if b.isActive(onLAN) || b.kernel[onLAN].In.Kind != fib.NoPort {
		t.Errorf("its source or its entry stays: %+v", b.kernel[onLAN])
	}
	b.expectRegisters("")
}

//rfc:7761 [4.4.1] The DR's Register state machine, with Register-Stop(*,G) and a change of RP
func TestRegisterStateMachine(t *testing.T) {
	b := newLANBench(t, withOtherRP+"pim.register_hold_time = 3600\n")
	b.hostSends(onLAN)
	b.expect(0, "register from 10.0.2.1 to 10.0.8.1")
	if !slices.Equal(b.registers[0].Packet, packetOf(onLAN, 15)) {
		t.Errorf("the Register has %x", b.registers[0].Packet)
	}

	b.stopFrom(ce, onLAN) // not the RP
	b.hostSends(onLAN)
	b.expectRegisters("DD")

	for _, source := range []netip.Addr{onLAN.Source, netip.IPv4Unspecified()} {
		b.stopFrom(otherRP, mcast.SG{Source: source, Group: onLAN.Group})
		stopped := b.now
		for b.hostSends(onLAN); len(b.registers) == 0 && b.now.Sub(stopped) < time.Hour; {
			b.wait(time.Second)
		}
		b.expectRegisters("N")
		b.expectSender(senders.JoinPending, drop.None)
		if waited := b.now.Sub(stopped); waited < 25*time.Second || waited > 86*time.Second {
			t.Errorf("the probe came after %v", waited)
		}
	}

	b.wait(5 * time.Second)
	b.hostSends(onLAN)
	b.expectRegisters("D")
}

//rfc:7761 [4.4.1] The DR's Register state machine, with Register-Stop(*,G) and a change of RP
func TestSenderFollowsItsRP(t *testing.T) {
	b := newLANBench(t, "")
	b.hostSends(onLAN)
	b.expectSender(senders.NoRP, drop.SenderWithoutRP)

	b.reload(withLANs + withOtherRP)
	b.wait(0)
	b.expectSender(senders.Join, drop.None)
	b.expectRegisters("N")

	b.stopFrom(otherRP, onLAN)
	b.reload(withLANs + withRP)
	b.wait(0)
	if !b.isActive(onLAN) {
		t.Error("the source was not announced when the gateway became its RP")
	}
}

//rfc:7761 [4.4.1] The DR's Register state machine, with Register-Stop(*,G) and a change of RP
func TestOnlyTheDRRegistersItsOwnLAN(t *testing.T) {
	b := newLANBench(t, withOtherRP)
	b.hostSends(local)                                                   // its address is not of that LAN
	b.hostSends(mcast.SG{Source: onLAN.Source, Group: ip("232.1.1.1")})  // source-specific
	b.hostSends(mcast.SG{Source: onLAN.Source, Group: ip("224.0.1.40")}) // Auto-RP
	b.expectRegisters("")

	b.hostSends(onLAN)
	b.ReceivePIM(b.now, pim.Packet{Interface: "eth2", Source: ip("10.0.2.2"), Message: &pim.Hello{HoldTime: time.Minute}}, 2, nil)
	b.wait(0)
	b.hostSends(onLAN)
	b.expectRegisters("D")
	if len(b.View().Senders()) != 0 || b.kernel[onLAN].In.Kind != fib.NoPort {
		t.Errorf("another router is the DR, and there is still %+v", b.View().Senders())
	}

	b.wait(time.Minute)
	b.hostSends(onLAN)
	b.expectRegisters("D")
}

func TestNewDRTakesOverTheSendersItHasOverheard(t *testing.T) {
	b := newLANBench(t, withRP)
	b.ReceivePIM(b.now, pim.Packet{Interface: "eth2", Source: ip("10.0.2.2"), Message: &pim.Hello{HoldTime: 5 * time.Second}}, 2, nil)
	b.hostSends(onLAN)

	b.wait(5 * time.Second)
	if b.kernel[onLAN].In.Interface != "eth2" || len(b.kernel[onLAN].Out) > 0 {
		t.Errorf("at first the entry must only discard what the kernel has kept, and is %+v", b.kernel[onLAN])
	}
	b.wait(10 * time.Millisecond)
	b.hostSends(onLAN)
	if !b.isActive(onLAN) {
		t.Errorf("the sender is %+v", b.View().Senders())
	}
}

func TestSenderIsNoticedInAFlowThatWasJoinedFirst(t *testing.T) {
	b := newLANBench(t, withRP+"joins.static = [{ source = '10.0.2.10', group = '239.1.1.1', interface = 'eth3' }]\n")
	if b.kernel[onLAN].In.Interface != "eth2" || b.isActive(onLAN) {
		t.Fatalf("before any packet, the kernel has %+v", b.kernel[onLAN])
	}
	b.hostSends(onLAN)
	if !b.isActive(onLAN) || slices.Contains(b.kernel[onLAN].Out, register) {
		t.Errorf("after one, the kernel has %+v", b.kernel[onLAN])
	}
}

func TestSenderWithTTL1IsNotAnnounced(t *testing.T) {
	b := newLANBench(t, withRP)
	b.arrive(fib.SitePort("eth2"), onLAN, 1)
	b.expect(time.Second)
	b.expectSender(senders.Unproven, drop.SenderTTL)

	b.hostSends(onLAN)
	b.expectSender(senders.OwnRP, drop.None)
}

func TestSenderLimits(t *testing.T) {
	b := newLANBench(t, withOtherRP+"pim.max_senders = 1\npim.encapsulation_rate = 2\n")
	for range 10 {
		b.hostSends(onLAN)
	}
	b.expectRegisters("DDN")
	b.expectDrops(drop.EncapsulationRate, 1)
	b.wait(time.Second)
	b.hostSends(onLAN)
	b.expectRegisters("D")

	second := mcast.SG{Source: onLAN.Source.Next(), Group: onLAN.Group}
	b.hostSends(second)
	b.expectDrops(drop.SenderLimit, 1)
	b.wait(240 * time.Second)
	b.hostSends(second)
	b.expectRegisters("D")
}

func TestSenderWithoutARegisterInterface(t *testing.T) {
	b := newLANBench(t, withOtherRP)
	b.setKernelState(fib.KernelState{Works: true, Shortcomings: fib.Shortcomings{NoRegisters: errors.New("no room")}})
	b.ReceiveUpcall(b.now, fib.Upcall{Kind: fib.NoEntry, SG: onLAN, Port: fib.SitePort("eth2")})
	b.wait(time.Minute)
	b.expectRegisters("NNN")
	if warnings := b.View().Warnings(fakeCore{}).Sentences; len(warnings) != 1 {
		t.Errorf("the warnings are %q", warnings)
	}
}

func TestIPv4RegistersHaveDataWithoutIPv6(t *testing.T) {
	b := newLANBench(t, withOtherRP)
	b.setKernelState(fib.KernelState{Works: true, Shortcomings: fib.Shortcomings{NoIPv6Registers: errors.New("IPv6 is disabled")}})
	b.hostSends(onLAN)
	b.hostSends(onLAN)
	b.expectRegisters("DD")
	b.expectWarning("the packets in IPv6 Registers", true)
}

//rfc:7761 [4.9.3] An IPv6 Register comes from an address that the RP can answer
func TestIPv6RegistersOfALinkLocalLAN(t *testing.T) {
	sg := mcast.SG{Source: ip("fd00:2::10"), Group: group6}
	b := newBench(t, "pim.interfaces = ['eth2']\nforwarding.vni = 7\nrp.address = 'fd00:8::1'\n"+
		"upstream.local = [{ prefix = 'fd00:2::/64', interface = 'eth2' }]\n")
	setLoopback := func(addrs ...netip.Addr) {
		b.setLinks(map[string]host.Link{
			"eth2": {Index: 2, Up: true, Addrs: []netip.Addr{ip("fe80::1")}},
			"lo":   {Index: 4, Up: true, Addrs: append(addrs, netip.IPv6Loopback())},
		})
	}
	setLoopback()
	b.setForwarding(true)
	b.setKernelState(fib.KernelState{Works: true, Shortcomings: fib.Shortcomings{NoIPv6Registers: errors.New("no room")}})
	b.setCutOff(false)
	b.skip(0)

	b.ReceiveUpcall(b.now, fib.Upcall{Kind: fib.NoEntry, SG: sg, Port: fib.SitePort("eth2")})
	b.expect(time.Second)
	b.expectDrops(drop.NoRegisterAddress, 1)

	setLoopback(ip("fd00:9::2"), ip("fd00:9::1"))
	b.expect(0, "register from fd00:9::1 to fd00:8::1")
}

func TestRPThatIsNotTheDROfTheSourcesLANForwardsItsFirstPackets(t *testing.T) {
	b := newLANBench(t, withRP+"joins.static = [{ group = '239.1.1.1', interface = 'eth3' }]\n")
	dr := ip("10.0.2.2")
	b.onLink("eth2", dr, &pim.Hello{HoldTime: pim.Forever})
	b.hostSends(onLAN)

	first := &pim.Register{Source: onLAN.Source, Group: onLAN.Group, Packet: packetOf(onLAN, 15)}
	b.ReceivePIM(b.now, pim.Packet{Source: dr, Destination: ourRP, Message: first}, 2, nil)
	b.wait(0)
	entry := b.kernel[onLAN]
	if entry.In != fib.SitePort("eth2") || !slices.Equal(entry.Out, []fib.Port{fib.SitePort("eth3")}) || !entry.TakesQueued {
		t.Errorf("the kernel has %+v", entry)
	}
}

package vpn

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/vpn/sadata"
	"sagw/meshgroup"
	"sagw/msdp"
	"sagw/pim"
)

const (
	withReceiver = "joins.static = [{ group = '239.1.1.1', interface = 'eth3' }]\n"
	stopToDR     = "register_stop from 10.0.9.1 to 10.1.0.254"
	joinAtCE     = "Join 10.1.0.1 3m30s"
)

var toReceiver = []fib.Port{fib.SitePort("eth3")}

// drRegisters returns where the packet went, and whether the DR was stopped. The kernel is quicker than the process.
func (b *bench) drRegisters(isNull bool) (out []fib.Port, isStopped bool) {
	hasEntry := b.kernel[local].In.Kind != fib.NoPort
	if hasEntry && !isNull {
		out = b.arrive(register, local, 15)
	}
	m := &pim.Register{Null: isNull, Source: local.Source, Group: local.Group, Packet: packetOf(local, 15)}
	b.sent = nil
	b.ReceivePIM(b.now, pim.Packet{Source: ip("10.1.0.254"), Destination: ourRP, Message: m}, 1, nil)
	b.wait(0)
	if !hasEntry && !isNull {
		out = b.arrive(register, local, 15)
	}
	return out, slices.Contains(b.sent, stopToDR)
}

func (b *bench) expectRegisterToGo(want []fib.Port, wantStop bool) {
	b.t.Helper()
	out, isStopped := b.drRegisters(false)
	if !slices.Equal(out, want) || isStopped != wantStop {
		b.t.Fatalf("the packet went to %v, and the DR was stopped: %v; want %v, %v", out, isStopped, want, wantStop)
	}
}

//rfc:7761 [4.4.2] The RP forwards the packets in Registers until the SPTbit is set or nobody wants them
func TestRegistersAreForwardedUntilTheSourceTreeWorks(t *testing.T) {
	b := newLANBench(t, withRP+withReceiver)
	b.expectRegisterToGo(toReceiver, false)
	if !slices.Contains(b.sent, joinAtCE) {
		t.Errorf("the source was not joined: %q", b.sent)
	}
	b.expectRegisterToGo(toReceiver, false)
	_, isStopped := b.drRegisters(true)
	if isStopped {
		t.Error("a Null-Register was answered, although no packet has come on the source tree")
	}

	// The next packet comes both ways, and is delivered once.
	if b.arrive(fib.SitePort("eth1"), local, 16) != nil {
		t.Error("the kernel took the flow from two ports")
	}
	b.expectRegisterToGo(toReceiver, true)
	if !slices.Equal(b.arrive(fib.SitePort("eth1"), local, 16), toReceiver) {
		t.Errorf("the source tree is not used: %+v", b.kernel[local])
	}
	b.expectRegisterToGo(nil, true)
}

func TestSourceTreeIsUsedEvenIfNoRegisterFollows(t *testing.T) {
	b := newLANBench(t, withRP+withReceiver)
	b.expectRegisterToGo(toReceiver, false)
	b.arrive(fib.SitePort("eth3"), local, 16) // not the source tree
	b.wait(time.Second)
	b.expectRegisterToGo(toReceiver, false)

	b.arrive(fib.SitePort("eth1"), local, 16)
	b.wait(250 * time.Millisecond)
	if b.kernel[local].In.Interface != "eth1" {
		t.Errorf("the kernel has %+v", b.kernel[local])
	}
}

func TestRegistersGoDownTheLinkTheyCameBy(t *testing.T) {
	b := newLANBench(t, withRP)
	b.fromCE(&pim.JoinPrune{Upstream: ourLink, HoldTime: pim.Forever, Groups: []pim.GroupSet{
		{Group: local.Group, Joins: []pim.Source{{Address: ourRP, Wildcard: true, RPT: true}}},
	}})
	b.expectRegisterToGo([]fib.Port{fib.SitePort("eth1")}, false)
}

//rfc:7761 [4.4.2] The RP forwards the packets in Registers until the SPTbit is set or nobody wants them
func TestDRIsStoppedAtOnce(t *testing.T) {
	for why, lines := range map[string]string{
		"nobody wants the flow":  withRP,
		"the Register is denied": withRP + withReceiver + "pim.register_filter = [{ action = 'deny' }]\n",
	} {
		t.Run(why, func(t *testing.T) { newLANBench(t, lines).expectRegisterToGo(nil, true) })
	}
	t.Run("the source tree works already", func(t *testing.T) {
		b := newLANBench(t, withRP+"joins.static = [{ source = '10.1.0.1', group = '239.1.1.1', interface = 'eth3' }]\n")
		b.arrive(fib.SitePort("eth1"), local, 16)
		b.expectRegisterToGo(nil, true)
	})
}

func TestRegistersGoOnWithoutASourceTree(t *testing.T) {
	b := newLANBench(t, withRP+withReceiver)
	b.expectRegisterToGo(toReceiver, false)
	b.arrive(fib.SitePort("eth1"), local, 16)
	b.expectRegisterToGo(toReceiver, true)

	b.fromCE(&pim.Hello{})
	b.wait(0)
	b.expectRegisterToGo(nil, false)
	b.expectRegisterToGo(toReceiver, false)
}

const withThreePeers = "msdp.local_address = '10.0.0.1'\n" +
	"msdp.peer = [{ address = '10.0.0.2' }, { address = '10.0.0.3', mesh_group = 'm' }, { address = '10.0.0.4', mesh_group = 'm' }]\n"

var member, otherMember = ip("10.0.0.3"), ip("10.0.0.4")

func newDataBench(t *testing.T, lines string) *bench {
	t.Helper()
	b := newLANBench(t, withThreePeers+withReceiver+lines)
	b.SetMSDPPeerUp(b.now, member, true)
	b.SetMSDPPeerUp(b.now, otherMember, true)
	return b
}

func (b *bench) saWithData(from, rp netip.Addr, packet []byte) {
	b.ReceiveSA(b.now, from, &msdp.SourceActive{RP: rp, Entries: []msdp.Entry{local}})
	b.ReceiveData(b.now, from, meshgroup.SA{RP: rp, Entry: local}, packet)
}

func (b *bench) expectData(want sadata.Counts) {
	b.t.Helper()
	b.wait(0)
	got := b.View().Stats().Data
	if got != want {
		b.t.Fatalf("the packets in SAs were %+v, want %+v", got, want)
	}
}

//rfc:3618 [8] The packet in an SA goes to the peers that get the SA, and to receivers until the source tree works
func TestPacketInAnSAGoesWhereItsSAGoes(t *testing.T) {
	b := newDataBench(t, "")
	b.saWithData(member, member, packetOf(local, 16))
	if b.data.IsDueTo(member) || b.data.IsDueTo(otherMember) {
		t.Error("the packet went back into its mesh group")
	}
	b.expect(0, "announce source_active 65000:1 10.1.0.1 [target:65000:1 rp-address:10.0.0.3]",
		"SA 10.1.0.1, RP 10.0.0.3, with 20 bytes", "packet of 10.1.0.1 on [eth3]", "SA 10.1.0.1, RP 10.0.0.3", joinAtCE)

	b.arrive(fib.SitePort("eth1"), local, 16)
	b.saWithData(member, member, packetOf(local, 16))
	b.expectData(sadata.Counts{Received: 2, Sent: 2, Delivered: 1})
}

func TestPacketsInSAsAreBounded(t *testing.T) {
	b := newDataBench(t, "msdp.data_rate = 40\n")
	b.saWithData(crp, member, packetOf(local, 16)) // fails peer-RPF
	b.saWithData(member, member, packetOf(remote, 16))
	b.saWithData(member, member, packetOf(local, 1))
	b.expectDrops(drop.BadData, 2)
	b.expectData(sadata.Counts{Received: 3})

	for range 40 {
		b.saWithData(member, member, packetOf(local, 16))
	}
	b.expectDrops(drop.DataRate, 2)
	b.expectDrops(drop.DataNotSent, 38-32)
	b.expectData(sadata.Counts{Received: 43, Sent: 32, Delivered: 38})
	if !b.isActive(local) {
		t.Error("a packet has cost its source")
	}
}

func TestPacketsInSAsCanBeTurnedOff(t *testing.T) {
	b := newDataBench(t, "msdp.data = false\n")
	b.saWithData(member, member, packetOf(local, 16))
	b.expectData(sadata.Counts{Received: 1})
}

package kernel

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"sagw/integration/lab"
	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/pim"
)

// numberedPacket is what a talker sends.
func numberedPacket(t *testing.T, sg mcast.SG, number uint32) []byte {
	var header interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv4{Version: 4, TTL: 16, Protocol: layers.IPProtocolUDP, SrcIP: sg.Source.AsSlice(), DstIP: sg.Group.AsSlice()}
	if sg.Group.Is6() {
		header = &layers.IPv6{Version: 6, HopLimit: 16, NextHeader: layers.IPProtocolUDP, SrcIP: sg.Source.AsSlice(), DstIP: sg.Group.AsSlice()}
	}
	udp := &layers.UDP{SrcPort: lab.StreamPort, DstPort: lab.StreamPort}
	lab.Check(t, udp.SetNetworkLayerForChecksum(header))
	packet, options := gopacket.NewSerializeBuffer(), gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	lab.Check(t, gopacket.SerializeLayers(packet, options, header, udp, gopacket.Payload(binary.BigEndian.AppendUint32(nil, number))))
	return packet.Bytes()
}

// The kernel looks a Register up in the namespace's own multicast table if its VRF has none. Blue is in no VRF here, and
// green is in one and does not forward.
func TestKernelPlaneUnpacksNoRegisterFromAnotherVRF(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	s := newPlaneSite(t, 1)
	s.hasNoVRF = true
	green := attachSite(t, s.host, "green", 20, 1)
	s.host.Shell(t, "ip link set to-blue nomaster; ip addr add 2001:db8:1::1/64 dev to-blue; ip addr add 2001:db8:1::1/64 dev to-green")
	for _, end := range []lab.Host{s.end, green} {
		end.Shell(t, "ip addr add 2001:db8:1::10/64 dev lan")
	}
	flows := map[mcast.SG][2]netip.Addr{ // with the DR and the RP
		{Source: lab.IP("10.9.0.1"), Group: lab.Camera.Group}: {lab.Camera.Source, lab.IP("10.1.0.1")},
		{Source: lab.IP("2001:db8:9::1"), Group: group6}:      {lab.Camera6, lab.IP("2001:db8:1::1")},
	}
	for sg := range flows {
		s.flows[sg] = fib.Entry{In: fib.Port{Kind: fib.Register}, Out: []fib.Port{fib.SitePort("to-blue")}}
	}
	s.mustReconcile()

	const fromBlue, fromGreen = 1, 2
	for sg, ends := range flows {
		v := lab.WatchGroup(t, s.end, sg.Group)
		drs := map[uint32]lab.DR{fromGreen: lab.NewDR(t, green, sg.Group.Is6()), fromBlue: lab.NewDR(t, s.end, sg.Group.Is6())}
		lab.Eventually(t, "blue's own Registers are unpacked", func() bool {
			for number, d := range drs {
				register := &pim.Register{Source: sg.Source, Group: sg.Group, Packet: numberedPacket(t, sg, number)}
				lab.Check(t, d.Conn.Write(pim.Packet{Source: ends[0], Destination: ends[1], Message: register}))
			}
			return len(v.Received()) >= 10
		})
		if slices.Contains(v.Received(), fromGreen) {
			t.Errorf("blue got green's packets of %v: %v", sg, v.Received())
		}
	}

	s.close()
	lab.ExpectText(t, s.host.Shell(t, "ip mrule; ip -6 mrule"), `\A(.*lookup.*\n)+\z`)
}

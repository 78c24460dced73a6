package interop

import (
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"sagw/integration/lab"
	"sagw/pim"
)

// The gateway is the RP and does not forward. FRR is its MSDP peer.
func TestFRRTakesAnSAWithAPacket(t *testing.T) {
	t.Parallel()
	host, site := lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, host, "site 172.16.1.1/24", site, "site 172.16.1.9/24")
	capture := lab.StartCapture(t, host)
	frr := lab.StartFRRAsRP(t, site, 1, 1)
	g := lab.StartGateway(t, host, lab.CoreConfig(1)+lab.SiteConfig(1, 1, "rp.address = '172.16.1.1'\npim = {}"))
	g.WaitUp(1)

	header := &layers.IPv4{Version: 4, TTL: 16, Protocol: layers.IPProtocolUDP, SrcIP: lab.Camera.Source.AsSlice(), DstIP: lab.Camera.Group.AsSlice()}
	packet := gopacket.NewSerializeBuffer()
	lab.Check(t, gopacket.SerializeLayers(packet, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, header,
		gopacket.Payload(append([]byte{0, 1, 0x13, 0x8c, 0x05, 0xc8, 0, 0}, make([]byte, lab.FullPayload)...))))
	register := &pim.Register{Source: lab.Camera.Source, Group: lab.Camera.Group, Packet: packet.Bytes()}
	lab.Check(t, lab.NewDR(t, site, false).Conn.Write(pim.Packet{Source: lab.IP("172.16.1.9"), Destination: lab.IP("172.16.1.1"), Message: register}))

	lab.Eventually(t, "FRR has the source", func() bool { return frr.RPOf(lab.Camera) == "172.16.1.1" })
	capture.Expect("msdp.length == 1520 && ip.ttl == 15 && ip.dst == 239.1.1.1", "udp.dstport=5004")
	if g.Peers("vpn=blue")[0].Resets != 0 {
		t.Error("FRR has reset the session")
	}
}

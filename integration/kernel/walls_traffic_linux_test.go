package kernel

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"sagw/integration/lab"
)

const (
	vxlanPort   layers.UDPPort = 4789
	mplsUDPPort layers.UDPPort = 6635
)

func groupOf(source netip.Addr) netip.Addr {
	if source.Is4() {
		return channels[0]
	}
	return channels[1]
}

// joinSource has a host ask for a flow on one interface, until the test ends.
func joinSource(t *testing.T, h lab.Host, name string, source netip.Addr) {
	lab.Check(t, h.Do(func() error {
		iface, err := net.InterfaceByName(name)
		if err != nil {
			return err
		}
		conn, err := net.ListenUDP(lab.UDPOf(source), nil)
		if err != nil {
			return err
		}
		t.Cleanup(func() { _ = conn.Close() })

		socket := lab.Joiner(ipv4.NewPacketConn(conn))
		if source.Is6() {
			socket = ipv6.NewPacketConn(conn)
		}
		return socket.JoinSourceSpecificGroup(iface, &net.UDPAddr{IP: groupOf(source).AsSlice()}, &net.UDPAddr{IP: source.AsSlice()})
	}))
}

func (n *customerNetwork) serialize(stack ...gopacket.SerializableLayer) []byte {
	buffer := gopacket.NewSerializeBuffer()
	lab.Check(n.t, gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, stack...))
	return buffer.Bytes()
}

func ipv4Header(source, destination netip.Addr, protocol layers.IPProtocol) *layers.IPv4 {
	return &layers.IPv4{Version: 4, TTL: 16, Protocol: protocol, SrcIP: source.AsSlice(), DstIP: destination.AsSlice()}
}

func (n *customerNetwork) udpHeader(network gopacket.NetworkLayer, port layers.UDPPort) *layers.UDP {
	udp := &layers.UDP{SrcPort: lab.StreamPort, DstPort: port}
	lab.Check(n.t, udp.SetNetworkLayerForChecksum(network))
	return udp
}

// ethernetHeader is that of a packet from a host to its gateway, or to a group.
func ethernetHeader(destination netip.Addr) *layers.Ethernet {
	header := &layers.Ethernet{SrcMAC: hostMAC, DstMAC: gatewayMAC, EthernetType: layers.EthernetTypeIPv4}
	address := destination.AsSlice()
	switch {
	case destination.Is6():
		header.EthernetType = layers.EthernetTypeIPv6
		header.DstMAC = append(net.HardwareAddr{0x33, 0x33}, address[12:]...)
	case destination.IsMulticast():
		header.DstMAC = net.HardwareAddr{0x01, 0x00, 0x5e, address[1] & 0x7f, address[2], address[3]}
	case address[3] == 255:
		header.DstMAC = layers.EthernetBroadcast
	}
	return header
}

// portOf sends the flows of the customers' own addresses to the tunnel's port, which must not keep them from crossing.
func (n *customerNetwork) portOf(source netip.Addr) layers.UDPPort {
	switch {
	case slices.Contains(sharedSources, source):
		return lab.StreamPort
	case n.tunnel == mplsUDPTunnel:
		return mplsUDPPort
	default:
		return vxlanPort
	}
}

// flowPacket returns an IP packet that carries a name and a number.
func (n *customerNetwork) flowPacket(source netip.Addr, name string, number int) gopacket.Payload {
	text := gopacket.Payload(fmt.Sprint(name, " ", number))
	if source.Is4() {
		header := ipv4Header(source, groupOf(source), layers.IPProtocolUDP)
		return n.serialize(header, n.udpHeader(header, n.portOf(source)), text)
	}
	header := &layers.IPv6{Version: 6, HopLimit: 16, NextHeader: layers.IPProtocolUDP, SrcIP: source.AsSlice(), DstIP: groupOf(source).AsSlice()}
	return n.serialize(header, n.udpHeader(header, n.portOf(source)), text)
}

// sendBurst sends one packet from every sender.
func (n *customerNetwork) sendBurst() {
	for _, s := range n.sites {
		if !s.isHome() {
			continue
		}
		for _, source := range s.customer.sources() {
			packet := n.flowPacket(source, s.customer.String(), n.nextBurst)
			s.senders.Send(n.serialize(ethernetHeader(groupOf(source)), packet))
		}
	}
	n.nextBurst++
}

// A delivery is the packets of one flow, with one name in them, at one receiver.
type delivery struct {
	site   *customerSite
	source netip.Addr
	name   string
}

// startCounting disregards the bursts so far, even if some of their packets are still under way.
func (n *customerNetwork) startCounting() {
	n.firstCounted = n.nextBurst
	n.arrivals = map[delivery][]int{}
}

// await reads the receivers' LANs until they have had at least the wanted packets, or the limit has passed.
func (n *customerNetwork) await(wanted packetCounts, limit time.Duration) {
	deadline := time.Now().Add(limit)
	for {
		time.Sleep(10 * time.Millisecond) // the taps run meanwhile
		for _, s := range n.sites {
			for _, frame := range s.receiver.Frames()[s.framesRead:] {
				n.noteArrival(s, frame)
				s.framesRead++
			}
		}
		if n.hasAtLeast(wanted) || time.Now().After(deadline) {
			return
		}
	}
}

func (n *customerNetwork) noteArrival(s *customerSite, frame []byte) {
	packet := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Lazy)
	udp, isUDP := packet.TransportLayer().(*layers.UDP)
	if !isUDP {
		return
	}
	source, _ := netip.AddrFromSlice(packet.NetworkLayer().NetworkFlow().Src().Raw())
	arrived := delivery{site: s, source: source}
	var number int
	_, err := fmt.Sscan(string(udp.Payload), &arrived.name, &number)
	if err != nil {
		n.t.Fatalf("%v got a packet of no flow:\n%v", s, packet)
	}
	if arrived.name == forgedName || number >= n.firstCounted {
		n.arrivals[arrived] = append(n.arrivals[arrived], number)
	}
}

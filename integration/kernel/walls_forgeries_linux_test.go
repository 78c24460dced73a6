package kernel

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"sagw/integration/lab"
)

// The names in packets that no customer has sent.
const (
	forgedName  = "forged"
	controlName = "control" // a forgery that must arrive, which shows that the others are well made
)

var wholeAndFragmented = []bool{false, true}

type encapsulation struct {
	name     string
	tunnel   tunnelKind // whose header it carries
	protocol layers.IPProtocol
	port     layers.UDPPort
}

// The first for each kind of tunnel is the one that gateways send.
var encapsulations = []encapsulation{
	{"VXLAN", vxlanTunnel, layers.IPProtocolUDP, vxlanPort},
	{"MPLS in UDP", mplsUDPTunnel, layers.IPProtocolUDP, mplsUDPPort},
	{"MPLS in IP", mplsUDPTunnel, layers.IPProtocolMPLSInIP, 0},
	{"GRE", pimSSMTunnel, layers.IPProtocolGRE, 0},
}

// A tunnelPacket is one that a gateway has really sent into the core.
type tunnelPacket struct {
	sender      customer
	flowSource  netip.Addr
	ethernet    *layers.Ethernet
	destination netip.Addr
	header      []byte // all between the outer IP or UDP header and the customer's packet
}

// tunnelPacketsOf returns the copies of one burst in the core, for the flows from the customers' own addresses.
func (n *customerNetwork) tunnelPacketsOf(burst int) (originals []tunnelPacket) {
	const pastTTLAndChecksum = 12
	for _, c := range customers {
		for _, source := range c.ownSources() {
			inner := n.flowPacket(source, c.String(), burst)
			for _, frame := range n.core.Frames() {
				if bytes.HasSuffix(frame, inner[pastTTLAndChecksum:]) {
					originals = append(originals, readTunnelPacket(frame, c, source, len(inner)))
				}
			}
		}
	}
	return originals
}

func readTunnelPacket(frame []byte, sender customer, flowSource netip.Addr, innerLength int) tunnelPacket {
	packet := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Lazy)
	ethernet := packet.LinkLayer().(*layers.Ethernet)
	outer := packet.NetworkLayer().(*layers.IPv4)
	destination, _ := netip.AddrFromSlice(outer.DstIP)

	// The outer IP length is of no use: fou shortens it in the buffer that the receiver shares with the tap.
	start := len(ethernet.Contents) + len(outer.Contents)
	if outer.Protocol == layers.IPProtocolUDP {
		start += len(packet.TransportLayer().LayerContents())
	}
	return tunnelPacket{sender, flowSource, ethernet, destination, frame[start : len(frame)-innerLength]}
}

// A forgery is a real tunnel packet with another payload and other outer headers.
type forgery struct {
	original            tunnelPacket
	site                *customerSite // whose host sends it, or nil for the core
	encapsulation       encapsulation
	source, destination netip.Addr
	isFragmented        bool
}

func (f forgery) forger() string {
	if f.site == nil {
		return "the core"
	}
	return f.site.String()
}

func (f forgery) String() string {
	return fmt.Sprintf("%v > %v (fragmented: %t) with %v's flow from %v", f.source, f.destination, f.isFragmented, f.original.sender, f.original.flowSource)
}

// pickForgeries returns what the customers' hosts send in a round, in random order.
func (n *customerNetwork) pickForgeries(originals []tunnelPacket, round wallsRound, random *rand.Rand) (forgeries []forgery) {
	if round.forgeries == 0 {
		return nil
	}
	for _, s := range n.sites {
		if round.flushesFirewall && s.pe != receivingPE {
			continue
		}
		// One family of flows will do for each host, since the outer packets take the same way.
		addressBits := []int{32, 128}[random.IntN(2)]
		for _, original := range originals {
			if original.flowSource.BitLen() == addressBits {
				forgeries = append(forgeries, forgeriesOf(original, s)...)
			}
		}
	}

	// No gateway should even listen for the other kinds of tunnel, so a tenth of those will do.
	forgeries = slices.DeleteFunc(forgeries, func(f forgery) bool { return f.encapsulation.tunnel != n.tunnel && random.IntN(10) > 0 })
	random.Shuffle(len(forgeries), func(i, j int) { forgeries[i], forgeries[j] = forgeries[j], forgeries[i] })
	return forgeries[:min(round.forgeries, len(forgeries))]
}

func forgeriesOf(original tunnelPacket, s *customerSite) (forgeries []forgery) {
	for _, destination := range destinationsFor(original, s.pe) {
		for _, source := range append(peAddresses(), receiverAddress) {
			for _, e := range encapsulations {
				for _, isFragmented := range wholeAndFragmented {
					forgeries = append(forgeries, forgery{original, s, e, source, destination, isFragmented})
				}
			}
		}
	}
	return forgeries
}

// destinationsFor returns the addresses by which a host at a gateway might reach a tunnel end that takes the original.
func destinationsFor(original tunnelPacket, pe peNumber) []netip.Addr {
	onLAN := []netip.Addr{lanOf(receiverAddress).Addr(), lab.IP("255.255.255.255"), lab.IP("224.0.0.1")}
	switch {
	case original.destination.IsMulticast():
		return slices.Concat(onLAN, peAddresses(), []netip.Addr{original.destination})
	case original.destination == pe.address():
		return append(onLAN, pe.address(), original.sender.inclusiveTree())
	default:
		return []netip.Addr{original.destination}
	}
}

func peAddresses() (addresses []netip.Addr) {
	for _, pe := range allPEs {
		addresses = append(addresses, pe.address())
	}
	return addresses
}

// replayInCore sends each original from every PE's address and a stranger's. Only that of its own PE makes a control.
func (n *customerNetwork) replayInCore(originals []tunnelPacket) {
	genuine := encapsulations[slices.IndexFunc(encapsulations, func(e encapsulation) bool { return e.tunnel == n.tunnel })]
	for _, original := range originals {
		for _, source := range append(peAddresses(), lab.IP("192.0.2.99")) {
			for i, isFragmented := range wholeAndFragmented {
				f := forgery{original: original, encapsulation: genuine, source: source, destination: original.destination, isFragmented: isFragmented}
				if source == original.sender.home().address() {
					n.sendForgery(f, controlName, n.nextBurst+i)
				} else {
					n.forge(f)
				}
			}
		}
	}
}

func (n *customerNetwork) forge(f forgery) {
	n.sendForgery(f, forgedName, len(n.forgeries))
	n.forgeries = append(n.forgeries, f)
}

func (n *customerNetwork) sendForgery(f forgery, name string, number int) {
	wire, ethernet := n.core, f.original.ethernet
	if f.site != nil {
		wire, ethernet = f.site.receiver, ethernetHeader(f.destination)
	}

	outer := ipv4Header(f.source, f.destination, f.encapsulation.protocol)
	outer.Id = uint16(len(n.forgeries))
	payload := slices.Concat(n.tunnelHeader(f), n.flowPacket(f.original.flowSource, name, number))
	if f.encapsulation.protocol == layers.IPProtocolUDP {
		payload = n.serialize(n.udpHeader(outer, f.encapsulation.port), payload)
	}

	if f.isFragmented {
		const shortestFragment = 8
		outer.Flags = layers.IPv4MoreFragments
		wire.Send(n.serialize(ethernet, outer, payload[:shortestFragment]))
		outer.Flags = 0
		outer.FragOffset = 1
		payload = payload[shortestFragment:]
	}
	wire.Send(n.serialize(ethernet, outer, payload))
}

// tunnelHeader returns the captured header, or makes one up for a kind of tunnel that the gateways do not use.
func (n *customerNetwork) tunnelHeader(f forgery) []byte {
	if f.encapsulation.tunnel == n.tunnel {
		return f.original.header
	}
	number := vpnNumber(f.original.sender, f.site.pe)
	inner := ethernetHeader(groupOf(f.original.flowSource))
	switch f.encapsulation.tunnel {
	case vxlanTunnel:
		const withoutPadding = 8 + 14
		return n.serialize(&layers.VXLAN{ValidIDFlag: true, VNI: number}, inner)[:withoutPadding]
	case mplsUDPTunnel:
		return n.serialize(&layers.MPLS{Label: number, StackBottom: true, TTL: 255})
	default:
		return n.serialize(&layers.GRE{Protocol: inner.EthernetType})
	}
}

package probe

import (
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"sagw/internal/bfd"
)

var (
	ip = netip.MustParseAddr

	root4, root6 = Session{Source: ip("192.0.2.1"), Discriminator: 7}, Session{Source: ip("2001:db8::1"), Discriminator: 7}
)

// control returns what a head sends once a second.
func control(s Session) bfd.Packet {
	return bfd.Packet{
		State: bfd.Up, Flags: bfd.Multipoint | bfd.Demand, DetectMult: 3,
		MyDiscriminator: bfd.Discriminator(s.Discriminator), DesiredMinTx: time.Second,
	}
}

func probeOf(s Session) []byte { return marshal(s.Source, control(s)) }

func decode(t *testing.T, packet []byte) (gopacket.Packet, *layers.BFD) {
	t.Helper()
	first := map[byte]gopacket.LayerType{4: layers.LayerTypeIPv4, 6: layers.LayerTypeIPv6}[packet[0]>>4]
	decoded := gopacket.NewPacket(packet, first, gopacket.Default)
	control, isBFD := decoded.Layer(layers.LayerTypeBFD).(*layers.BFD)
	if !isBFD || decoded.Metadata().Truncated {
		t.Fatalf("%x is %v", packet, decoded)
	}
	return decoded, control
}

//rfc:9026 [3.1.6.1] Probes go from the announced source to the loopback address
//rfc:8562 [5.4.2, 5.13.3] A head sets the M and D bits, and asks for no packets
func TestProbeOnTheWire(t *testing.T) {
	for s, loopback := range map[Session]string{root4: "127.0.0.1", root6: "::1"} {
		var head Head
		var packet []byte
		head.Configure(HeadConfig{Session: s, Interval: time.Hour}, func(b []byte) { packet = b })
		head.Configure(HeadConfig{}, nil)

		decoded, c := decode(t, packet)
		from, to := decoded.NetworkLayer().NetworkFlow().Endpoints()
		udp := decoded.TransportLayer().(*layers.UDP)
		if from.String() != s.Source.String() || to.String() != loopback || udp.DstPort != 3784 || udp.SrcPort < 49152 || udp.Length != 32 {
			t.Errorf("the headers are %v", decoded)
		}

		want := &layers.BFD{
			BaseLayer: c.BaseLayer, Version: 1, State: layers.BFDStateUp, Multipoint: true, Demand: true,
			DetectMultiplier: 3, MyDiscriminator: 7, DesiredMinTxInterval: 3600e6,
		}
		if !reflect.DeepEqual(c, want) {
			t.Errorf("the Control packet is %+v", c)
		}

		_ = udp.SetNetworkLayerForChecksum(decoded.NetworkLayer()) // without it the next step fails
		err, mismatches := decoded.VerifyChecksums()
		lacksChecksum := s.Source.Is6() && udp.Checksum == 0
		if err != nil || len(mismatches) > 0 || lacksChecksum {
			t.Errorf("the checksums of %x: %v, %+v", packet, err, mismatches)
		}
	}
}

// foreignProbe is written by another encoder, and has IPv4 options.
func foreignProbe(from, to netip.Addr, protocol layers.IPProtocol, port layers.UDPPort) []byte {
	routerAlert := []layers.IPv4Option{{OptionType: 148, OptionLength: 4, OptionData: []byte{0, 0}}}
	var header gopacket.SerializableLayer = &layers.IPv4{Version: 4, Protocol: protocol, SrcIP: from.AsSlice(), DstIP: to.AsSlice(), Options: routerAlert}
	if from.Is6() {
		header = &layers.IPv6{Version: 6, NextHeader: protocol, SrcIP: from.AsSlice(), DstIP: to.AsSlice()}
	}
	c := &layers.BFD{
		Version: 1, State: layers.BFDStateUp, Multipoint: true, Demand: true, DetectMultiplier: 3, MyDiscriminator: 7, DesiredMinTxInterval: 1e6,
	}
	b := gopacket.NewSerializeBuffer()
	udp := &layers.UDP{SrcPort: 50000, DstPort: port}
	_ = gopacket.SerializeLayers(b, gopacket.SerializeOptions{FixLengths: true}, header, udp, c) // a wrong one fails the test later
	return b.Bytes()
}

//rfc:8562 [5.8] A tail takes what goes to UDP port 3784 of a loopback address
func TestWhichPacketsAreProbes(t *testing.T) {
	const udp, tcp = layers.IPProtocolUDP, layers.IPProtocolTCP
	for name, tt := range map[string]struct {
		from     Session
		to       string
		protocol layers.IPProtocol
		port     layers.UDPPort
		want     bool
	}{
		"IPv4":               {root4, "127.0.0.1", udp, 3784, true},
		"any of 127/8":       {root4, "127.9.9.9", udp, 3784, true},
		"IPv6":               {root6, "::1", udp, 3784, true},
		"a mapped address":   {root6, "::ffff:127.0.0.1", udp, 3784, true},
		"a customer's group": {root4, "239.1.1.1", udp, 3784, false},
		"an IPv6 group":      {root6, "ff0e::1", udp, 3784, false},
		"another port":       {root4, "127.0.0.1", udp, 4784, false},
		"another protocol":   {root6, "::1", tcp, 3784, false},
	} {
		packet := foreignProbe(tt.from.Source, ip(tt.to), tt.protocol, tt.port)
		source, p, err := parse(packet)
		if (err == nil) != tt.want || tt.want && (source != tt.from.Source || p != control(tt.from)) {
			t.Errorf("%s: got %+v from %v, and %v", name, p, source, err)
		}
		for length := range packet {
			_, _, err = parse(packet[:length])
			if err == nil {
				t.Errorf("%s: took the first %d bytes for a probe", name, length)
			}
		}
	}
}

func FuzzProbe(f *testing.F) {
	f.Add(probeOf(root4))
	f.Add(probeOf(root6))
	f.Add(foreignProbe(root4.Source, ip("127.0.0.1"), layers.IPProtocolUDP, 3784))
	f.Fuzz(func(t *testing.T, packet []byte) {
		source, p, err := parse(slices.Clip(packet))
		if err != nil {
			return
		}
		sourceBack, back, err := parse(marshal(source, p))
		if err != nil || sourceBack != source || back != p {
			t.Fatalf("%+v from %v came back as %+v from %v, %v", p, source, back, sourceBack, err)
		}
	})
}

package packet

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"sagw/internal/wire"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

var (
	source4, group4 = netip.MustParseAddr("10.1.0.10"), netip.MustParseAddr("239.1.1.1")
	source6, group6 = netip.MustParseAddr("2001:db8:1::10"), netip.MustParseAddr("ff0e::1:1")
)

// udp has another library build a packet.
func udp(tb testing.TB, source, group netip.Addr, ttl uint8) []byte {
	tb.Helper()
	var header interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv4{Version: 4, TTL: ttl, Protocol: layers.IPProtocolUDP, SrcIP: source.AsSlice(), DstIP: group.AsSlice()}
	if source.Is6() {
		header = &layers.IPv6{Version: 6, HopLimit: ttl, NextHeader: layers.IPProtocolUDP, SrcIP: source.AsSlice(), DstIP: group.AsSlice()}
	}
	transport := &layers.UDP{SrcPort: 1, DstPort: 5004}
	err := transport.SetNetworkLayerForChecksum(header)
	if err != nil {
		tb.Fatal(err)
	}
	b := gopacket.NewSerializeBuffer()
	err = gopacket.SerializeLayers(b, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, header, transport, gopacket.Payload("odd"))
	if err != nil {
		tb.Fatal(err)
	}
	return b.Bytes()
}

func TestForwarded(t *testing.T) {
	for source, group := range map[netip.Addr]netip.Addr{source4: group4, source6: group6} {
		whole, want := udp(t, source, group, 9), udp(t, source, group, 8)
		offloaded := slices.Clone(whole)
		binary.BigEndian.PutUint16(offloaded[len(whole)-5:], ^wire.Checksum(slices.Concat(source.AsSlice(), group.AsSlice(), []byte{0, 11, 0, 17})))

		for name, b := range map[string][]byte{"whole": whole, "padded": append(slices.Clone(whole), 0, 0), "offloaded": offloaded} {
			got, err := Forwarded(b, source, group)
			if err != nil || !bytes.Equal(got, want) {
				t.Errorf("%s, from %v: %v\n got %x\nwant %x", name, source, err, got, want)
			}
		}
	}
}

func TestBadPackets(t *testing.T) {
	good := udp(t, source4, group4, 9)
	with := func(offset int, value byte) []byte {
		return slices.Replace(slices.Clone(good), offset, offset+1, value)
	}
	for _, bad := range []struct {
		want   string
		packet []byte
	}{
		{"do not begin with an IP header", nil},
		{"do not begin with an IP header", with(0, 0x55)},
		{"header of 16 bytes", with(0, 0x44)},
		{"header of 60 bytes", with(0, 0x4f)},
		{"and it has 30", good[:30]},
		{"wrong checksum", with(4, 1)},
		{"TTL", udp(t, source4, group4, 1)},
		{"and not from", udp(t, source4, group4.Next(), 9)},
		{"and not from", udp(t, source6, group6, 9)},
	} {
		_, err := Forwarded(bad.packet, source4, group4)
		if err == nil || !strings.Contains(err.Error(), bad.want) {
			t.Errorf("%x: got %v, want %q", bad.packet, err, bad.want)
		}
	}
}

func FuzzForwarded(f *testing.F) {
	f.Add(udp(f, source4, group4, 9))
	f.Add(udp(f, source6, group6, 9))
	f.Fuzz(func(t *testing.T, b []byte) {
		before, _ := parseHeader(b)
		got, err := Forwarded(b, before.source, before.destination)
		if err != nil {
			return
		}
		after, err := parseHeader(got)
		if err != nil || after != before || got[after.ttlOffset] != b[before.ttlOffset]-1 {
			t.Errorf("%x became %x: %v", b, got, err)
		}
	})
}

package igmp

import (
	"bytes"
	"encoding/hex"
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"sagw/internal/wire"
)

var (
	ip = netip.MustParseAddr

	us4, group4, source4 = ip("10.0.0.5"), ip("239.1.1.1"), ip("10.1.0.1")
	us6, group6, source6 = ip("fe80::5"), ip("ff0e::1"), ip("2001:db8::1")
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

var messages = []struct {
	name    string
	from    netip.Addr
	message Message
	wire    string // the IP header, and then the message
}{
	{
		"IGMPv1 query", us4, &Query{Version: V1},
		"46c00020 00004000 0102fa11 0a000005 e0000001 94040000 " +
			"1100eeff 00000000",
	},
	{
		"IGMPv2 query, whose time is linear", us4, &Query{Version: V2, Group: group4, MaxResponse: 20 * time.Second},
		"46c00020 00004000 0102ea10 0a000005 ef010101 94040000 " +
			"11c8fe34 ef010101",
	},
	{
		"IGMPv3 general query", us4, &Query{Version: V3, MaxResponse: 10 * time.Second, Robustness: 2, Interval: 125 * time.Second},
		"46c00024 00004000 0102fa0d 0a000005 e0000001 94040000 " +
			"1164ec1e 00000000 027d0000",
	},
	{
		"IGMPv3 query for a source, with exponents", us4, &Query{
			Version: V3, Group: group4, MaxResponse: 24800 * time.Millisecond, Suppress: true, Robustness: 7, Interval: 31744 * time.Second,
			Sources: []netip.Addr{source4},
		},
		"46c00028 00004000 0102ea08 0a000005 ef010101 94040000 " +
			"118fe46b ef010101 0fff0001 0a010001",
	},
	{
		"IGMPv1 report", us4, &OldReport{V1, group4},
		"46c00020 00004000 0102ea10 0a000005 ef010101 94040000 " +
			"1200fdfc ef010101",
	},
	{
		"IGMPv2 report", us4, &OldReport{V2, group4},
		"46c00020 00004000 0102ea10 0a000005 ef010101 94040000 " +
			"1600f9fc ef010101",
	},
	{
		"IGMPv2 leave", us4, &Leave{group4},
		"46c00020 00004000 0102fa10 0a000005 e0000002 94040000 " +
			"1700f8fc ef010101",
	},
	{
		"IGMPv3 report", us4, &Report{[]Record{{ToExclude, group4, nil}, {Block, group4, []netip.Addr{source4}}}},
		"46c00034 00004000 0102f9e8 0a000005 e0000016 94040000 " +
			"2200e9f4 00000002 04000000 ef010101 06000001 ef010101 0a010001",
	},
	{
		"MLDv1 query, whose time is linear", us6, &Query{Version: V2, MaxResponse: 40 * time.Second},
		"6c000000 00200001 fe800000000000000000000000000005 ff020000000000000000000000000001 3a000502 00000100 " +
			"8200e3e2 9c400000 00000000 00000000 00000000 00000000",
	},
	{
		"MLDv2 query for a source, with an exponent", us6, &Query{
			Version: V3, Group: group6, MaxResponse: 40 * time.Second, Robustness: 2, Interval: 125 * time.Second, Sources: []netip.Addr{source6},
		},
		"6c000000 00340001 fe800000000000000000000000000005 ff0e0000000000000000000000000001 3a000502 00000100 " +
			"8200cd32 83880000 ff0e0000 00000000 00000000 00000001 027d0001 20010db8 00000000 00000000 00000001",
	},
	{
		"MLDv1 report", us6, &OldReport{V2, group6},
		"6c000000 00200001 fe800000000000000000000000000005 ff0e0000000000000000000000000001 3a000502 00000100 " +
			"83008007 00000000 ff0e0000 00000000 00000000 00000001",
	},
	{
		"MLDv1 done", us6, &Leave{group6},
		"6c000000 00200001 fe800000000000000000000000000005 ff020000000000000000000000000002 3a000502 00000100 " +
			"84007f12 00000000 ff0e0000 00000000 00000000 00000001",
	},
	{
		"MLDv2 report", us6, &Report{[]Record{{Allow, group6, []netip.Addr{source6}}}},
		"6c000000 00340001 fe800000000000000000000000000005 ff020000000000000000000000000016 3a000502 00000100 " +
			"8f00412e 00000001 05000001 ff0e0000 00000000 00000000 00000001 20010db8 00000000 00000000 00000001",
	},
	{
		"IPv4 solicitation", us4, &Solicitation{},
		"46c0001c 00004000 0102fa14 0a000005 e0000002 94040000 " +
			"3100ceff",
	},
	{
		"IPv6 solicitation", us6, &Solicitation{},
		"6c000000 000c0001 fe800000000000000000000000000005 ff020000000000000000000000000002 3a000502 00000100 " +
			"98006a36",
	},
}

//rfc:3376 [4; RFC 3810, 5] The messages, with a TTL of 1 and a Router Alert
func TestMessagesOnTheWire(t *testing.T) {
	for _, tt := range messages {
		t.Run(tt.name, func(t *testing.T) {
			packet := Packet{Source: tt.from, Message: tt.message}
			wire := Marshal(packet)
			if !bytes.Equal(wire, unhex(tt.wire)) {
				t.Errorf("wrote %x\nwant  %x", wire, unhex(tt.wire))
			}
			const framePadding = "00ff00"
			back, err := Parse(unhex(tt.wire + framePadding))
			if err != nil || !reflect.DeepEqual(back, packet) {
				t.Errorf("read %+v, %v", back.Message, err)
			}
			for length := range wire {
				_, err = Parse(wire[:length])
				if err == nil {
					t.Errorf("took the first %d bytes for a packet", length)
				}
			}
		})
	}
}

// sent wraps a message in a sound packet.
func sent(from netip.Addr, payload string) []byte {
	d := datagram{source: from, destination: allV3Routers.in(from), ttl: 1, payload: unhex(payload)}
	return d.wrap()
}

func withByte(packet []byte, at int, value byte) []byte {
	packet = slices.Clone(packet)
	packet[at] = value
	return packet
}

// withHeaderByte changes the header of an IPv4 packet, and mends its checksum.
func withHeaderByte(packet []byte, at int, value byte) []byte {
	packet = withByte(packet, at, value)
	packet[10], packet[11] = 0, 0
	sum := wire.Checksum(packet[:24])
	packet[10], packet[11] = byte(sum>>8), byte(sum)
	return packet
}

const (
	v2Report  = "16000000 ef010101"
	mldReport = "83000000 00000000 ff0e0000000000000000000000000001"
	mldAsk    = "82000000 03e80000 00000000000000000000000000000000"
)

//rfc:3376 [4.1.2; RFC 3810, 7.4, 7.6] The checksum, the TTL and MLD's link-local source are checked
func TestBadPackets(t *testing.T) {
	good4, good6 := sent(us4, v2Report), sent(us6, mldReport)
	for _, tt := range []struct {
		packet []byte
		want   string
	}{
		{withByte(good4, 0, 0x56), "no whole IP header"},
		{withByte(good4, 0, 0x44), "shorter than its IP header says"},
		{withByte(good4, 3, 20), "shorter than its IP header says"},
		{withByte(good4, 1, 0), "checksum of the IP header"},
		{withByte(good4, 31, 9), "the checksum is wrong"},
		{withHeaderByte(good4, 6, 0x20), "fragment"},
		{withHeaderByte(good4, 8, 2), "the TTL is 2"},
		{withHeaderByte(good4, 16, 10), "destination 10.0.0.22 is not multicast"},
		{sent(group4, v2Report), "source is a multicast address"},
		{sent(us4, "16000000 ef01"), "cut short"},
		{sent(us4, "11640000 0a000001"), "10.0.0.1, which is not a group"},
		{sent(us4, "16000000 0a000002"), "10.0.0.2, which is not a group"},
		{sent(us4, "11640000 ef010101 027d0002 0a010001"), "fewer sources than it says"},
		{sent(us4, "22000000 00000002 04000000 ef010101"), "has 1 records, and says 2"},
		{sent(us4, "22000000 00000001 0400ffff ef010101"), "record 1 of the report is cut short"},
		{sent(us4, "22000000 00000001 04010000 ef010101"), "record 1 of the report is cut short"},
		{withByte(good6, 7, 255), "the TTL is 255"},
		{withByte(good6, 41, 200), "shorter than its IP header says"},
		{withByte(good6, 42, 1), "Router Alert"},
		{withByte(good6, 71, 9), "the checksum is wrong"},
		{sent(source6, mldReport), "not a link-local address"},
		{sent(netip.IPv6Unspecified(), mldAsk), "not a link-local address"},
		{sent(us6, "83000000 00000000 ff0e"), "cut short"},
		{sent(us6, "8f000000"), "cut short"},
	} {
		p, err := Parse(tt.packet)
		if err == nil || !strings.Contains(err.Error(), tt.want) || p.Message != nil {
			t.Errorf("%x: got %+v and %v, want %q", tt.packet, p.Message, err, tt.want)
		}
	}
}

//rfc:3376 [4.2.10 to 4.2.13, 7.1] Extra data, unknown records and queries of no version are ignored
func TestPacketsThatAreIgnored(t *testing.T) {
	for name, packet := range map[string][]byte{
		"DVMRP":                       sent(us4, "13000000 00000000"),
		"a query of 10 bytes":         sent(us4, "11640000 00000000 0000"),
		"an MLD query of 26 bytes":    sent(us6, mldAsk+"0000"),
		"a router solicitation":       sent(us6, "85000000 00000000"),
		"an MLD report from ::":       sent(netip.IPv6Unspecified(), mldReport),
		"another protocol than IGMP":  withByte(sent(us4, v2Report), 9, 17),
		"another protocol than ICMP6": withByte(sent(us6, mldReport), 40, 17),
	} {
		_, err := Parse(packet)
		if !errors.Is(err, ErrIgnored) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

//rfc:3376 [4.2.10 to 4.2.13, 7.1] Extra data, unknown records and queries of no version are ignored
func TestOddReportsAreTaken(t *testing.T) {
	want := &Report{[]Record{{9, group4, nil}, {IsExclude, group4, nil}}}
	const withAuxiliaryAndMoreData = "22000000 00000002 09010000 ef010101 aaaaaaaa 02000000 ef010101 bb"
	p, err := Parse(sent(netip.IPv4Unspecified(), withAuxiliaryAndMoreData))
	if err != nil || !reflect.DeepEqual(p.Message, want) {
		t.Errorf("got %+v, %v", p.Message, err)
	}
}

//rfc:3376 [4.1.1; RFC 3810, 5.1.3] Long times are written with an exponent
func TestTimeCodesRoundDown(t *testing.T) {
	for _, c := range []timeCode{shortCode, longCode} {
		last := 2*c.floatFlag() - 1
		for code := range last {
			value, next := c.decode(code), c.decode(code+1)
			if c.encode(value) != code || c.encode(next-1) != code {
				t.Fatalf("%d to %d are written as %#x to %#x, want %#x", value, next-1, c.encode(value), c.encode(next-1), code)
			}
		}
		if c.encode(1<<40) != last {
			t.Errorf("a huge value is written as %#x", c.encode(1<<40))
		}
	}
}

// expectStable checks that whatever is accepted can be written and read again, and does the state machine no harm.
func expectStable(t *testing.T, packet []byte) {
	p, err := Parse(packet)
	if err != nil {
		return
	}
	back, err := Parse(Marshal(p))
	if err != nil || !reflect.DeepEqual(back, p) {
		t.Fatalf("%+v came back as %+v, %v", p.Message, back.Message, err)
	}

	l := newLAN(t)
	l.hear(p.Source, p.Message)
	l.wait(time.Hour)
	l.expectEmpty()
}

func FuzzPacket(f *testing.F) {
	for _, tt := range messages {
		f.Add(unhex(tt.wire))
	}
	f.Fuzz(expectStable)
}

// fuzzMessages gets past the checksums.
func fuzzMessages(f *testing.F, from netip.Addr) {
	for _, tt := range messages {
		d, _ := unwrap(unhex(tt.wire))
		f.Add(d.payload)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if len(b) >= 4 && len(b) < 9000 {
			expectStable(t, sent(from, hex.EncodeToString(slices.Concat(b[:2], []byte{0, 0}, b[4:]))))
		}
	})
}

func FuzzIGMP(f *testing.F) { fuzzMessages(f, host4) }
func FuzzMLD(f *testing.F)  { fuzzMessages(f, host6) }

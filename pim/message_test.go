package pim

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"
)

var (
	ip                = netip.MustParseAddr
	us, them, another = ip("10.0.0.1"), ip("10.0.0.2"), ip("10.0.0.3")
	rp                = ip("10.9.9.9")
	flow              = Flow{Source: ip("10.1.0.1"), Group: ip("239.1.1.1")}
	star              = Flow{Group: flow.Group}
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

const dummyHeader = "45000014 00000000 0167bf7f 0a010001 ef010101"

var messages = []struct {
	message  Message
	from, to netip.Addr
	wire     string
}{
	{
		&Hello{
			HoldTime: 105 * time.Second, PruneDelay: &PruneDelay{Propagation: 500 * time.Millisecond, Override: 2500 * time.Millisecond},
			DRPriority: new(uint32(0)), GenerationID: new(uint32(7)), Addresses: []netip.Addr{another},
		},
		us, allRouters(us), "2000c87e 000100020069 0002000401f409c4 0013000400000000 0014000400000007 0018000601000a000003",
	},
	{
		&Hello{HoldTime: 105 * time.Second, LinkID: LinkID{1, 2, 3, 4, 5, 6}},
		us, allRouters(us), "2000fc54 000100020069 ff4f000a73616777010203040506",
	},
	{
		&Hello{HoldTime: 105 * time.Second, Handicap: 0x4001, AsksForHellos: true},
		us, allRouters(us), "2000eb33 000100020069 ff500006736167774001 ff51000473616777",
	},
	{&Register{Null: true, Source: flow.Source, Group: flow.Group, Packet: unhex(dummyHeader)}, us, rp, "21009eff 40000000" + dummyHeader},
	{&RegisterStop{Source: flow.Source, Group: flow.Group}, rp, us, "2200e1da 01000020ef010101 01000a010001"},
	{
		&JoinPrune{Upstream: them, HoldTime: 210 * time.Second, Groups: []GroupSet{{
			Group: flow.Group, Joins: []Source{{rp, true, true}}, Prunes: []Source{{flow.Source, false, true}},
		}}},
		us, allRouters(us), "2300b4b1 01000a000002 000100d2 01000020ef010101 00010001 010007200a090909 010005200a010001",
	},
	{&Assert{Flow: flow, Preference: 200, Metric: 1}, us, allRouters(us), "2500de11 01000020ef010101 01000a010001 000000c8 00000001"},
	{
		&RegisterStop{Source: ip("fd00::1"), Group: ip("ff0e::1")}, ip("fd00::9"), ip("fd00::2"),
		"2200e2cf 02000080ff0e0000000000000000000000000001 0200fd000000000000000000000000000001",
	},
}

func withChecksum(b []byte, from, to netip.Addr) []byte {
	if b = bytes.Clone(b); len(b) >= headerSize {
		b[2], b[3] = 0, 0
		binary.BigEndian.PutUint16(b[2:], checksum(b, from, to))
	}
	return b
}

//rfc:7761 [4.9, 4.9.1 to 4.9.6] The message formats and checksums
func TestMessages(t *testing.T) {
	for _, tt := range messages {
		wire := unhex(tt.wire)
		if got, err := Marshal(tt.message, tt.from, tt.to); err != nil || !bytes.Equal(got, wire) {
			t.Errorf("%T encodes to %x, %v; want %x", tt.message, got, err, wire)
		}
		if got, err := Parse(wire, tt.from, tt.to); err != nil || !reflect.DeepEqual(got, tt.message) {
			t.Errorf("%x decodes to %+v, %v", wire, got, err)
		}
		for size := range wire {
			// A Hello that ends between two options is a shorter Hello.
			got, err := Parse(withChecksum(wire[:size], tt.from, tt.to), tt.from, tt.to)
			if hello, isHello := got.(*Hello); err == nil && (!isHello || hello.Addresses != nil) {
				t.Errorf("%x was accepted", wire[:size])
			}
		}
		if wire[5]++; func() error { _, err := Parse(wire, tt.from, tt.to); return err }() == nil {
			t.Errorf("%x was accepted with a wrong checksum", wire)
		}
	}
}

//rfc:7761 [4.9.3] A Register's checksum may cover 8 bytes or all of it
func TestRegisterLeniency(t *testing.T) {
	for name, tt := range map[string]struct {
		wire []byte
		to   netip.Addr
		ok   bool
	}{
		"checksum over the whole":   {withChecksum(unhex("21000000 00000000"+dummyHeader+"abcd"), us, rp), rp, true},
		"careless dummy header":     {unhex("21009eff 40000000 00000000 00000000 0000ffff 0a010001 ef010101"), rp, true},
		"data of another version":   {unhex("2100deff 00000000 65000014 00000000 00000000 0a010001 ef010101"), rp, false},
		"sent to a multicast group": {unhex("21009eff 40000000" + dummyHeader), allRouters(us), false},
	} {
		m, err := Parse(tt.wire, us, tt.to)
		if r, _ := m.(*Register); (err == nil) != tt.ok || tt.ok && (Flow{Source: r.Source, Group: r.Group}) != flow {
			t.Errorf("%s: %+v, %v", name, m, err)
		}
	}
	if got, _ := Marshal(&Register{Null: true, Source: flow.Source, Group: flow.Group}, us, rp); !bytes.Equal(got[8:], unhex(dummyHeader)) {
		t.Errorf("dummy header %x", got[8:])
	}
}

//rfc:4610 [3] A DR's Register is copied to the other members, from our own address
//rfc:4610 [3, 4] A member's copy is taken, and not copied again
func TestAnycastRP(t *testing.T) {
	set := &RP{Address: rp, Self: us, Members: []netip.Addr{them}}
	fromDR := Packet{Source: another, Destination: rp, TTL: 61, Message: &Register{}}
	want := []Packet{{Source: us, Destination: them, TTL: 61, Message: fromDR.Message}}
	if !set.Takes(fromDR) || !reflect.DeepEqual(set.Copies(fromDR), want) {
		t.Errorf("a DR's Register gave the copies %+v", set.Copies(fromDR))
	}
	if fromMember := (Packet{Source: them, Destination: us}); !set.Takes(fromMember) || set.Copies(fromMember) != nil {
		t.Error("a member's copy was refused, or copied again")
	}
	if set.Takes(Packet{Source: another, Destination: us}) {
		t.Error("a DR's Register to our own address was taken")
	}
}

func FuzzParse(f *testing.F) {
	for _, tt := range messages {
		f.Add(unhex(tt.wire), tt.to.Is6())
	}
	f.Fuzz(func(t *testing.T, b []byte, ipv6 bool) {
		from := us
		if ipv6 {
			from = ip("fd00::9")
		}
		for _, to := range []netip.Addr{from, allRouters(from)} {
			m, err := Parse(withChecksum(b, from, to), from, to)
			if err != nil {
				continue
			}
			wire, err := Marshal(m, from, to)
			if back, parseErr := Parse(wire, from, to); err != nil || parseErr != nil || !reflect.DeepEqual(back, m) {
				t.Fatalf("%+v came back as %+v, %v, %v", m, back, err, parseErr)
			}
		}
	})
}

func TestOthersUseOfTheLinkIDOptionIsIgnored(t *testing.T) {
	for _, value := range []string{"", "sagw", "sagw1234567", "acme123456"} {
		id := readLinkID([]byte(value))
		if id.IsSet() {
			t.Errorf("%q is read as the ID %x", value, id)
		}
	}
}

func TestPaddingAndOthersPrivateOptionsInAHello(t *testing.T) {
	const head = "20000000 000100020069"
	want := &Hello{HoldTime: 105 * time.Second}
	for rest, isTaken := range map[string]bool{
		"00": true, "000000": true, "00000000": true, "00000000 00000000 0000": true, "0001": false, "00000000 01": false,
		"ff500006 61626364 4001": true, "ff500005 73616777 40": true, "ff510004 61626364": true, "ff510000": true,
	} {
		got, err := Parse(withChecksum(unhex(head+rest), us, allRouters(us)), us, allRouters(us))
		if (err == nil) != isTaken || isTaken && !reflect.DeepEqual(got, want) {
			t.Errorf("with %s: %+v, %v", rest, got, err)
		}
	}
}

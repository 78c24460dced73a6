package bfd

import (
	"bytes"
	"encoding/hex"
	"errors"
	"strings"
	"testing"
	"time"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

const hexIntervals = "00030d40 000493e0 0000c350"

//rfc:5880 [4.1] The format of a Control packet
func TestPacketBytes(t *testing.T) {
	for wire, packet := range map[string]Packet{
		"20 40 03 18 00000001 00000000 000f4240 00030d40 00000000": {
			State: Down, DetectMult: 3, MyDiscriminator: 1, DesiredMinTx: time.Second, RequiredMinRx: 200 * ms,
		},
		"20 e8 05 18 01020304 0a0b0c0d" + hexIntervals: {
			State: Up, Flags: Poll | ControlPlaneIndependent, DetectMult: 5, MyDiscriminator: 0x01020304,
			YourDiscriminator: 0x0a0b0c0d, DesiredMinTx: 200 * ms, RequiredMinRx: 300 * ms, RequiredMinEchoRx: 50 * ms,
		},
		"27 12 ff 18 ffffffff 00000000 ffffffff 00000000 00000000": {
			Diagnostic: AdministrativelyDown, State: AdminDown, Flags: Final | Demand, DetectMult: 255,
			MyDiscriminator: 0xffffffff, DesiredMinTx: 0xffffffff * time.Microsecond,
		},
	} {
		if got := packet.Append(nil); !bytes.Equal(got, unhex(wire)) {
			t.Errorf("%+v gives %x, want %s", packet, got, wire)
		}
		got, err := Parse(unhex(wire + "ffff")) // what lies beyond the length is ignored
		if err != nil || got != packet {
			t.Errorf("%s gives %+v and %v", wire, got, err)
		}
	}
}

var badPackets = map[string]error{
	"":                              errLength,
	"20 c0 03 18 00000001 00000002": errLength,
	"00 c0 03 18 00000001 00000002" + hexIntervals:              errVersion,
	"40 c0 03 18 00000001 00000002" + hexIntervals:              errVersion,
	"20 c0 03 17 00000001 00000002" + hexIntervals:              errLength,
	"20 c0 03 19 00000001 00000002" + hexIntervals:              errLength,
	"20 c0 00 18 00000001 00000002" + hexIntervals:              errDetectMult,
	"20 c1 03 18 00000001 00000002" + hexIntervals:              errMultipoint,
	"20 c0 03 18 00000000 00000002" + hexIntervals:              errMyDiscriminator,
	"20 c0 03 18 00000001 00000000" + hexIntervals:              errYourDiscriminator,
	"20 80 03 18 00000001 00000000" + hexIntervals:              errYourDiscriminator,
	"20 c4 03 1c 00000001 00000002" + hexIntervals + "01040178": errAuthentication,
}

//rfc:5880 [6.8.6] Which packets are discarded
func TestBadPackets(t *testing.T) {
	for wire, want := range badPackets {
		_, err := Parse(unhex(wire))
		if !errors.Is(err, want) {
			t.Errorf("%s gives %v, want %v", wire, err, want)
		}
	}
}

var multipointPackets = map[string]error{
	"20 c3 03 18 00000001 00000000" + hexIntervals:              nil,
	"26 e3 03 18 00000001 00000000" + hexIntervals:              nil,
	"20 43 03 18 00000001 00000000" + hexIntervals:              nil,
	"27 03 03 18 00000001 00000000" + hexIntervals:              nil,
	"20 42 03 18 00000001 00000000" + hexIntervals:              errNotOfHead,
	"20 c3 03 18 00000001 00000002" + hexIntervals:              errNotOfHead,
	"20 83 03 18 00000001 00000000" + hexIntervals:              errNotOfHead,
	"20 c3 03 18 00000001 00000000 00000000 00000000 00000000":  errNotOfHead,
	"40 c3 03 18 00000001 00000000" + hexIntervals:              errVersion,
	"20 c3 03 19 00000001 00000000" + hexIntervals:              errLength,
	"20 c3 00 18 00000001 00000000" + hexIntervals:              errDetectMult,
	"20 c3 03 18 00000000 00000000" + hexIntervals:              errMyDiscriminator,
	"20 c7 03 1c 00000001 00000000" + hexIntervals + "01040178": errAuthentication,
}

//rfc:8562 [5.13.1, 5.13.2] Which packets a tail discards
func TestMultipointPackets(t *testing.T) {
	for wire, want := range multipointPackets {
		p, err := ParseMultipoint(unhex(wire))
		if !errors.Is(err, want) || err == nil && !bytes.Equal(p.Append(nil), unhex(wire)) {
			t.Errorf("%s gives %+v and %v, want %v", wire, p, err, want)
		}
	}
}

// FuzzPacket also checks that no packet makes an Up session send without end, or send what it would itself discard.
func FuzzPacket(f *testing.F) {
	f.Add(unhex("20 e0 03 18 00000002 00000001" + hexIntervals))
	for wire := range badPackets {
		f.Add(unhex(wire))
	}
	for wire := range multipointPackets {
		f.Add(unhex(wire))
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		p, err := Parse(wire)
		ofHead, headErr := ParseMultipoint(wire)
		switch {
		case err == nil && headErr == nil:
			t.Fatalf("%x is taken by both kinds of session", wire)
		case headErr == nil:
			p = ofHead
		case err != nil:
			return
		}
		want := bytes.Clone(wire[:packetSize])
		want[3] = packetSize
		if got := p.Append(nil); !bytes.Equal(got, want) {
			t.Fatalf("%x comes back as %x", want, got)
		}
		if headErr == nil {
			return
		}

		s := sessionIn(t, Up)
		_, _ = s.Receive(epoch, p)
		for _, answer := range drain(t, s, epoch) {
			if err := answer.check(); err != nil {
				t.Fatalf("%+v: %v", answer, err)
			}
		}
		deadline := s.Deadline()
		if !deadline.After(epoch) {
			t.Fatalf("the deadline is %v", deadline)
		}
	})
}

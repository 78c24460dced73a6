package rpmap_test

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"reflect"
	. "sagw/internal/vpn/rp/rpmap"
	"sagw/internal/vpn/rp/rpmap/rpmaptest"
	"strings"
	"testing"
	"time"
)

var (
	ip     = netip.MustParseAddr
	prefix = netip.MustParsePrefix
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

const (
	head4  = "04b0 1e 40 0100 0a000001"
	zeros6 = "00000000 00000000"
	head6  = "0001 7e 00 0200 fd000000" + zeros6 + "00000001"
)

var bootstraps = map[string]struct {
	message *Bootstrap
	wire    string
}{
	"empty": {&Bootstrap{Tag: 0x4b0, HashMaskBits: 30, Priority: 64, BSR: ip("10.0.0.1")}, head4},
	"a scope zone, a part of a range, and a bidirectional range": {
		&Bootstrap{Tag: 0x4b0, HashMaskBits: 30, Priority: 64, BSR: ip("10.0.0.1"), Ranges: []Range{
			{Groups: prefix("239.192.0.0/14"), ScopeZone: true, Total: 3, RPs: []Candidate{{ip("10.0.0.2"), 150 * time.Second, 192}}},
			{Groups: prefix("239.193.0.0/16"), Bidir: true},
		}},
		head4 + "0100 01 0e efc00000 03 01 0000  0100 0a000002 0096 c0 00  0100 80 10 efc10000 00 00 0000",
	},
	"IPv6": {
		&Bootstrap{Tag: 1, HashMaskBits: 126, BSR: ip("fd00::1"), Ranges: []Range{
			{Groups: prefix("ff0e::/16"), Total: 1, RPs: []Candidate{{ip("fd00::2"), time.Second, 1}}},
		}},
		head6 + "0200 00 10 ff0e0000" + zeros6 + "00000000 01 01 0000  0200 fd000000" + zeros6 + "00000002 0001 01 00",
	},
}

//rfc:5059 [4.1] The message format
func TestBootstrapBytes(t *testing.T) {
	for name, tt := range bootstraps {
		if got := rpmaptest.Bootstrap(tt.message); !bytes.Equal(got, unhex(tt.wire)) {
			t.Errorf("%s: encoded as %x", name, got)
		}
		got, err := ParseBootstrap(unhex(tt.wire), tt.message.BSR.Is6())
		if err != nil || !reflect.DeepEqual(got, tt.message) {
			t.Errorf("%s: decoded as %+v, %v", name, got, err)
		}
	}
}

func TestBadBootstraps(t *testing.T) {
	for _, tt := range []struct {
		wire, want string
		ipv6       bool
	}{
		{"", "ends in the middle", false},
		{head4 + "01", "ends in the middle", false},
		{head4 + "0100 0004 e0000000 02 02 0000 0100 0a000002 0096 00 00", "ends in the middle", false},
		{head4 + "0100 0004 e0000000 01 02 0000", "2 RPs in this fragment, and 1 in all", false},
		{head4 + "0100 0021 e0000000 00 00 0000", "a mask of 33 bits", false},
		{head4 + "0101 0004 e0000000 00 00 0000", "encoding 1", false},
		{head4 + "0100 0108 0a000000 00 00 0000", "10.0.0.0/8 names no scope zone", false},
		{"04b0 21 40 0100 0a000001", "a mask of 33 bits", false},
		{"04b0 1e 40 0100 e0000001", "the BSR 224.0.0.1 is not", false},
		{head4, "family 1", true},
		{head6 + "0200 0108 ff000000" + zeros6 + "00000000 00 00 0000", "ff00::/8 names no scope zone", true},
	} {
		_, err := ParseBootstrap(unhex(tt.wire), tt.ipv6)
		if err == nil || !strings.Contains(err.Error(), tt.want) {
			t.Errorf("%s: got %v, want %q", tt.wire, err, tt.want)
		}
	}
}

const autoRPWire = "12 02 00b5 00000000  0a000002 03 02 00 04 e0000000 01 10 efff0000  0a000003 02 00"

func TestAutoRPBytes(t *testing.T) {
	message := &AutoRP{HoldTime: 181 * time.Second, RPs: []AutoRPEntry{
		{ip("10.0.0.2"), 3, []AutoRPRange{{prefix("224.0.0.0/4"), false}, {prefix("239.255.0.0/16"), true}}},
		{ip("10.0.0.3"), 2, nil},
	}}
	if got := rpmaptest.AutoRP(message); !bytes.Equal(got, unhex(autoRPWire)) {
		t.Errorf("encoded as %x", got)
	}
	got, err := ParseAutoRP(unhex(autoRPWire))
	if err != nil || !reflect.DeepEqual(got, message) {
		t.Errorf("decoded as %+v, %v", got, err)
	}
}

func TestPaddingIsIgnored(t *testing.T) {
	plain, _ := ParseAutoRP(unhex(autoRPWire))
	for length := 1; length <= 24; length++ {
		padding := strings.Repeat("00", length)
		mapping, err := ParseAutoRP(unhex(autoRPWire + padding))
		if err != nil || len(mapping.RPs) != 2 || !reflect.DeepEqual(mapping, plain) {
			t.Errorf("Auto-RP with %d zeros: %+v, %v", length, mapping, err)
		}
		for name, tt := range bootstraps {
			got, err := ParseBootstrap(unhex(tt.wire+padding), tt.message.BSR.Is6())
			if err != nil || !reflect.DeepEqual(got, tt.message) {
				t.Errorf("%s, with %d zeros: %+v, %v", name, length, got, err)
			}
		}
	}
}

func TestBadAutoRP(t *testing.T) {
	for wire, want := range map[string]string{
		"":                                     "ends in the middle",
		"11 00 00b5 00000000":                  "version 1 and type 1",
		"22 00 00b5 00000000":                  "version 2 and type 2",
		"12 01 00b5 00000000":                  "ends in the middle",
		"12 01 00b5 00000000 0a000002 03 ff":   "ends in the middle",
		"12 00 00b5 00000000 01":               "goes on after",
		"120100b500000000 0a0000020301 0021e0": "a mask of 33 bits",
	} {
		_, err := ParseAutoRP(unhex(wire))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", wire, err, want)
		}
	}
}

// The fuzz targets also give what decodes to a table, which must end empty.

func FuzzBootstrap(f *testing.F) {
	for _, tt := range bootstraps {
		f.Add(unhex(tt.wire), tt.message.BSR.Is6())
	}
	f.Fuzz(func(t *testing.T, b []byte, ipv6 bool) {
		m, err := ParseBootstrap(b, ipv6)
		if err != nil {
			return
		}
		back, err := ParseBootstrap(rpmaptest.Bootstrap(m), ipv6)
		if err != nil || !reflect.DeepEqual(back, m) {
			t.Fatalf("%+v came back as %+v, %v", m, back, err)
		}
		r := newRig(t)
		_, _ = r.deliver(m, false, rpf)
		r.Set()
		r.wait(48 * time.Hour)
		r.expectEmpty()
	})
}

func FuzzAutoRP(f *testing.F) {
	f.Add(unhex(autoRPWire))
	f.Add(append(unhex(autoRPWire), make([]byte, 12)...))
	f.Fuzz(func(t *testing.T, b []byte) {
		m, err := ParseAutoRP(b)
		if err != nil {
			return
		}
		back, err := ParseAutoRP(rpmaptest.AutoRP(m))
		if err != nil || !reflect.DeepEqual(back, m) {
			t.Fatalf("%+v came back as %+v, %v", m, back, err)
		}
		r := newRig(t)
		_ = r.ReceiveAutoRP(r.clock, agent, b)
		r.Set()
		r.Reconfigure(Config{})
		r.expectEmpty()
	})
}

package mvpnsa

import (
	"bytes"
	"encoding/hex"
	"errors"
	"net/netip"
	"strings"
	"testing"
)

var (
	ip     = netip.MustParseAddr
	testRD = RD{0, 0, 0xfd, 0xe8, 0, 0, 0, 1}
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

var routes = []struct {
	nlri NLRI
	wire string
}{
	{NLRI{Type: IntraASIPMSI, RD: testRD, Originator: ip("192.0.2.1")}, "010c 0000fde800000001 c0000201"},
	{NLRI{Type: IntraASIPMSI, RD: testRD, Originator: ip("2001:db8::1")},
		"0118 0000fde800000001 20010db8000000000000000000000001"},
	{NLRI{Type: InterASIPMSI, RD: testRD, SourceAS: 65001}, "020c 0000fde800000001 0000fde9"},
	{NLRI{Type: SPMSI, RD: testRD, Source: ip("10.0.0.1"), Group: ip("239.0.0.1"), Originator: ip("2001:db8::1")},
		"0322 0000fde800000001 200a000001 20ef000001 20010db8000000000000000000000001"},
	{NLRI{Type: SPMSI, RD: testRD, Originator: ip("192.0.2.1")}, "030e 0000fde800000001 00 00 c0000201"},
	{NLRI{Type: Leaf, RouteKey: string(unhex("020c0000fde8000000010000fde9")), Originator: ip("192.0.2.1")},
		"0412 020c0000fde8000000010000fde9 c0000201"},
	{NLRI{Type: SourceActive, RD: testRD, Source: ip("10.0.0.1"), Group: ip("239.0.0.1")},
		"0512 0000fde800000001 200a000001 20ef000001"},
	{NLRI{Type: SourceActive, Source: ip("fd00::1"), Group: ip("ff0e::1")},
		"052a 0000000000000000 80fd000000000000000000000000000001 80ff0e0000000000000000000000000001"},
	{NLRI{Type: SharedTreeJoin, RD: testRD, SourceAS: 65000, Source: ip("10.0.0.9"), Group: ip("239.0.0.1")},
		"0616 0000fde800000001 0000fde8 200a000009 20ef000001"},
	{NLRI{Type: SourceTreeJoin, RD: testRD, SourceAS: 65000, Source: ip("10.0.0.1"), Group: ip("232.0.0.1")},
		"0716 0000fde800000001 0000fde8 200a000001 20e8000001"},
}

//rfc:6514 [4, 4.1 to 4.6] The formats of the seven route types
//rfc:6515 [2] A PE address's family follows from its length, not from the AFI
//rfc:6625 [2] A wildcard has length zero; such routes are reflected
func TestNLRI(t *testing.T) {
	for _, tt := range routes {
		wire := unhex(tt.wire)
		got, err := tt.nlri.AppendBinary(nil)
		if err != nil || !bytes.Equal(got, wire) {
			t.Errorf("%+v encodes to %x, %v; want %x", tt.nlri, got, err, wire)
		}

		var n NLRI
		err = n.UnmarshalBinary(wire)
		if err != nil || n != tt.nlri {
			t.Errorf("%x decodes to %+v, %v", wire, n, err)
		}
	}
}

//rfc:6514 [4, 4.1 to 4.6] The formats of the seven route types
func TestTruncatedNLRI(t *testing.T) {
	for _, tt := range routes {
		wire := unhex(tt.wire)
		for size := range wire {
			var n NLRI
			cut := bytes.Clone(wire[:size])
			if n.UnmarshalBinary(cut) == nil {
				t.Errorf("%x was accepted", cut)
			}
			if size < 2 {
				continue
			}

			cut[1] = byte(size - 2) // now the length field agrees
			err := n.UnmarshalBinary(cut)
			// An IPv6 originator cut to four bytes is an IPv4 one.
			becameIPv4 := n.Originator.Is4() && !tt.nlri.Originator.Is4()
			if err == nil && !becameIPv4 {
				t.Errorf("%x was accepted", cut)
			}
		}
	}
}

func TestUnsupportedIsNotMalformed(t *testing.T) {
	for wire, unsupported := range map[string]bool{
		"0903 010203": true,
		"0511 0000fde800000001 180a0000 20ef000001":     true,
		"0513 0000fde800000001 200a000001 20ef00000100": false,
		"010d 0000fde800000001 c000020100":              false,
	} {
		if err := new(NLRI).UnmarshalBinary(unhex(wire)); err == nil || errors.Is(err, ErrUnsupported) != unsupported {
			t.Errorf("%s: %v", wire, err)
		}
	}
}

//rfc:4364 RDs and VPN-IPv4 routes
func TestRD(t *testing.T) {
	for text, wire := range map[string]string{
		"65000:1": "0000fde800000001", "192.0.2.1:7": "0001c00002010007", "4200000000:1": "0002fa56ea000001",
		"65000L:1": "00020000fde80001", "0:0": "0000000000000000",
	} {
		if rd, err := ParseRD(text); err != nil || rd != RD(unhex(wire)) || rd.String() != text {
			t.Errorf("%s: got %x (%s), %v", text, rd[:], rd, err)
		}
	}
	if _, err := ParseRD("[::1]:1"); err == nil {
		t.Error("an IPv6 RD was accepted")
	}
}

//rfc:6514 [5] The PMSI Tunnel attribute; a malformed one withdraws its routes
func TestPMSI(t *testing.T) {
	wire := unhex("00 06 0003e9 c0000201")
	var p PMSI
	if err := p.UnmarshalBinary(wire); err != nil || p.Label != 1001 {
		t.Fatalf("%+v, %v", p, err)
	}
	if addr, _ := p.Endpoint(); addr != ip("192.0.2.1") {
		t.Errorf("endpoint %v", addr)
	}
	for size := range wire {
		if p.UnmarshalBinary(wire[:size]) == nil {
			t.Errorf("%x was accepted", wire[:size])
		}
	}
}

func FuzzNLRI(f *testing.F) {
	for _, tt := range routes {
		f.Add(unhex(tt.wire))
	}
	f.Add(unhex("00 06 0003e9 c0000201"))
	f.Fuzz(func(t *testing.T, b []byte) {
		checkNLRIRoundTrip(t, b)
		checkPMSIRoundTrip(t, b)
		if rd, err := ParseRD(string(b)); err == nil {
			checkRDRoundTrip(t, rd)
		}
	})
}

func checkNLRIRoundTrip(t *testing.T, b []byte) {
	first, _, err := Split(b)
	if err != nil {
		return
	}
	var n NLRI
	if err := n.UnmarshalBinary(first); err != nil {
		return
	}

	back, err := n.AppendBinary(nil)
	if err != nil || !bytes.Equal(back, first) {
		t.Fatalf("%x came back as %x, %v", first, back, err)
	}
	rdHasTextForm := n.RD[0] == 0 && n.RD[1] <= 2
	if rdHasTextForm {
		checkRDRoundTrip(t, n.RD)
	}
}

func checkPMSIRoundTrip(t *testing.T, b []byte) {
	var p PMSI
	if err := p.UnmarshalBinary(b); err != nil {
		return
	}
	back, err := p.AppendBinary(nil)
	if err != nil || !bytes.Equal(back, b) {
		t.Fatalf("PMSI %x came back as %x, %v", b, back, err)
	}
}

func checkRDRoundTrip(t *testing.T, rd RD) {
	back, err := ParseRD(rd.String())
	if err != nil || back != rd {
		t.Fatalf("RD %x came back as %x, %v", rd[:], back[:], err)
	}
}

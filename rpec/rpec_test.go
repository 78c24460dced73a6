package rpec

import (
	"encoding/hex"
	"net/netip"
	"strings"
	"testing"
)

//rfc:9081 [3, 5] The format of the RP-address community
//rfc:6514 [6, 7] The Source AS and VRF Route Import communities
//rfc:6515 [3] VRF Route Import with an IPv6 address
func TestWireForm(t *testing.T) {
	v4, v6 := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")
	rp, _ := RPAddress(v4)
	for _, tt := range []struct {
		c          Community
		wire, text string
	}{
		{rp, "0120c00002010000", "rp-address:192.0.2.1"},
		{RouteImport(v4, 7), "010bc00002010007", "route-import:192.0.2.1:7"},
		{RouteImport(v6, 7), "000b20010db80000000000000000000000010007", "route-import:[2001:db8::1]:7"},
		{AddressTarget(v4, 0), "0102c00002010000", "target:192.0.2.1:0"},
		{SourceAS(65000), "0009fde800000000", "source-as:65000"},
		{SourceAS(4200000000), "0209fa56ea000000", "source-as:4200000000"},
		{VXLAN(), "030c000000000008", "encapsulation:vxlan"},
	} {
		wire := tt.c.Append(nil)
		if hex.EncodeToString(wire) != tt.wire || tt.c.String() != tt.text {
			t.Errorf("got %x %s, want %s %s", wire, tt.c, tt.wire, tt.text)
		}
		if back, err := Decode(nil, wire, tt.c.Wide()); err != nil || back[0] != tt.c {
			t.Errorf("%s decodes to %v, %v", tt.text, back, err)
		}
		for n := range wire {
			if _, err := Decode(nil, wire[:n], tt.c.Wide()); err == nil {
				t.Errorf("%s cut to %d bytes was accepted", tt.text, n)
			}
		}
	}
	if _, ok := RPAddress(v6); ok {
		t.Error("an IPv6 RP got a community")
	}
}

var spellings = map[string]string{
	"65000:1":          "0002fde800000001",
	" Target:65000:1 ": "0002fde800000001",
	"RT:65000:70000":   "0002fde800011170",
	"4200000000:1":     "0202fa56ea000001",
	"4200000000L:1":    "0202fa56ea000001",
	"65000L:1":         "02020000fde80001",
	"1.10:5":           "02020001000a0005",
	"192.0.2.1:7":      "0102c00002010007",
	"[2001:db8::1]:7":  "000220010db80000000000000000000000010007",
}

func TestParseTarget(t *testing.T) {
	for text, want := range spellings {
		c, err := ParseTarget(text)
		if got := hex.EncodeToString(c.Append(nil)); err != nil || got != want {
			t.Errorf("%q: got %s, %v; want %s", text, got, err, want)
		}
	}
	for text, want := range map[string]string{
		"":                 "neither",
		"65000":            "neither",
		"origin:65000:1":   "neither",
		"4294967296:1":     "neither",
		"1.70000:1":        "neither",
		"2001:db8::1:7":    "neither",
		"65000:-1":         "must be a number",
		"4200000000:65536": "at most 65535",
		"192.0.2.1:65536":  "at most 65535",
	} {
		if _, err := ParseTarget(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want an error with %q", text, err, want)
		}
	}
	if c, err := ParseSiteOfOrigin("SoO:65000:9"); err != nil || c.String() != "origin:65000:9" || c.IsTarget() {
		t.Errorf("site of origin: %v, %v", c, err)
	}
}

func FuzzCommunity(f *testing.F) {
	for text, wire := range spellings {
		b, _ := hex.DecodeString(wire)
		f.Add(text, b)
	}
	f.Fuzz(func(t *testing.T, text string, wire []byte) {
		all, _ := Decode(nil, wire, len(wire)%WideSize == 0)
		if c, err := ParseTarget(text); err == nil {
			all = append(all, c)
		}
		for _, c := range all {
			if back, err := ParseTarget(c.String()); c.IsTarget() != (err == nil) || c.IsTarget() && back != c {
				t.Fatalf("%x prints as %s, which reads as %v, %v", c.Append(nil), c, back, err)
			}
		}
	})
}

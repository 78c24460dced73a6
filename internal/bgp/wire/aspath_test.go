package wire

import (
	"bytes"
	"slices"
	"testing"
)

//rfc:6793 Four-octet AS numbers and AS4_PATH
func TestAS4PathIsMerged(t *testing.T) {
	p := parseAttrs(unhex(hexOrigin+"400208 0203 fde9 5ba0 5ba0"+"c0110a 0202 fa56ea00 fa56ea01"), address(9), Sender{})
	if got := p.result(nil).asPath().encode(true); p.ASPathLen != 3 || !bytes.Equal(got, unhex("0201 0000fde9 0202 fa56ea00 fa56ea01")) {
		t.Errorf("length %d, path %x", p.ASPathLen, got)
	}
}

// RFC 6793 section 4.2.3.
//
//rfc:6793 AS4_AGGREGATOR
func TestAS4AggregatorReplacesOnlyASTrans(t *testing.T) {
	const paths, as4Aggregator = "400204 0201 5ba0" + "c01106 0201 fa56ea00", "c01208 fa56ea00 c0000263"
	for name, tt := range map[string]struct{ aggregator, wantAggregator, wantPath string }{
		"AS_TRANS":       {"c00706 5ba0 c0000264", "fa56ea00 c0000263", "0201 fa56ea00"},
		"a two-octet AS": {"c00706 fde9 c0000264", "0000fde9 c0000264", "0201 00005ba0"},
	} {
		p := parseAttrs(unhex(hexOrigin+paths+tt.aggregator+as4Aggregator), address(9), Sender{})
		path := p.result(nil).asPath().encode(true)
		if !bytes.Equal(p.aggregator, unhex(tt.wantAggregator)) || !bytes.Equal(path, unhex(tt.wantPath)) {
			t.Errorf("%s: aggregator %x and path %x, want %s and %s", name, p.aggregator, path, tt.wantAggregator, tt.wantPath)
		}
	}
}

func TestFullSegmentGetsAnotherInFront(t *testing.T) {
	full := asPath{{segmentSequence, slices.Repeat([]uint32{65009}, 255)}}
	got, err := parseASPath(full.leaving(65000).encode(true), true)
	if err != nil || got.length() != 256 || got.first() != 65000 {
		t.Errorf("got %v, %v", got, err)
	}
}

//rfc:5065 [4.1, 5.2] The AS path grows; next hop, MED and LOCAL_PREF stay
func TestFullConfederationSegmentStartsAnother(t *testing.T) {
	path := asPath{{segmentConfedSequence, slices.Repeat([]uint32{65001}, 255)}}.throughMember(65000)
	back, err := parseASPath(path.encode(true), true)
	if err != nil || len(back) != 2 || back[0].asns[0] != 65000 || back.length() != 0 {
		t.Errorf("%v, %v", back, err)
	}
}

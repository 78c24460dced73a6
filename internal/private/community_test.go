package private

import (
	"encoding/hex"
	"net/netip"
	"testing"

	"sagw/rpec"
)

func TestCommunityOnTheWire(t *testing.T) {
	addr := netip.MustParseAddr("192.0.2.1")
	encoded := WithAddress(Peer, addr, 1).Encode()
	if wire := hex.EncodeToString(encoded.Append(nil)); wire != "8f06c00002010001" {
		t.Errorf("it is sent as %s", wire)
	}
	if c := Decode(encoded); c.Subtype != Peer || c.Address() != addr || !c.Has(1) || c.Has(2) {
		t.Errorf("it is read as %+v", c)
	}
}

func TestOtherCommunitiesAreNotPrivate(t *testing.T) {
	wide, err := rpec.Decode(nil, append([]byte{experimentalType, byte(Mark)}, []byte("eighteen more bytes")[:18]...), true)
	if err != nil {
		t.Fatal(err)
	}
	for _, other := range append(wide, rpec.VXLAN(), rpec.SourceAS(65000)) {
		if c := Decode(other); c != (Community{}) {
			t.Errorf("%v is read as %+v", other, c)
		}
	}
}

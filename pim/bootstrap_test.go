package pim

import (
	"bytes"
	"net/netip"
	"reflect"
	"testing"
)

func TestBootstrapOnTheWire(t *testing.T) {
	m := &Bootstrap{NoForward: true, Body: unhex("04b01e40 0100 0a000001")}
	wire, err := Marshal(m, us, allRouters(us))
	if err != nil || !bytes.Equal(wire, unhex("2480ad8e 04b01e40 0100 0a000001")) {
		t.Fatalf("encoded as %x, %v", wire, err)
	}
	for _, to := range []netip.Addr{allRouters(us), them} {
		got, err := Parse(wire, us, to)
		if err != nil || !reflect.DeepEqual(got, m) {
			t.Errorf("to %v: decoded as %+v, %v", to, got, err)
		}
	}

	for name, tt := range map[string]struct {
		wire []byte
		to   netip.Addr
	}{
		"short":          {wire[:3], them},
		"wrong checksum": {wire[:12], them},
		"wrong group":    {wire, ip("224.0.0.1")},
	} {
		got, err := Parse(tt.wire, us, tt.to)
		if err == nil {
			t.Errorf("%s: decoded as %+v", name, got)
		}
	}
}

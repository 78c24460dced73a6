package tunnel

import (
	"bytes"
	"net/netip"
	"strings"
	"testing"

	"sagw/internal/bgp/wire"
	"sagw/mvpnsa"
	"sagw/rpec"
)

var (
	here, there = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
	theirs      = map[Kind]Config{
		VXLAN:   {Kind: VXLAN, Local: there, Label: 1001},
		MPLSUDP: {Kind: MPLSUDP, Local: there, Label: 1001},
		PIMSSM:  {Kind: PIMSSM, Local: there, Group: netip.MustParseAddr("232.0.0.1")},
	}
)

func announced(c Config) *wire.Attrs {
	route := wire.Local{NextHop: c.Local}
	c.Advertise(&route, c.Own())
	attrs := route.Attrs()
	attrs.Local = false
	return attrs
}

func TestAttributeBytes(t *testing.T) {
	for kind, want := range map[Kind][]byte{
		VXLAN:   {0, 6, 0x00, 0x03, 0xe9, 192, 0, 2, 2},
		MPLSUDP: {0, 6, 0x00, 0x3e, 0x90, 192, 0, 2, 2},
		PIMSSM:  {0, 3, 0, 0, 0, 192, 0, 2, 2, 232, 0, 0, 1},
	} {
		got, err := announced(theirs[kind]).PMSI.AppendBinary(nil)
		if err != nil || !bytes.Equal(got, want) {
			t.Errorf("%v: %x, %v", kind, got, err)
		}
	}
}

func TestOnlyOneKindIsUsable(t *testing.T) {
	for ours := range theirs {
		for kind, c := range theirs {
			e, err := (&Config{Kind: ours, Local: here}).MemberOf(announced(c))
			if kind == ours && (err != nil || e != c.Own()) || kind != ours && err == nil {
				t.Errorf("%v reads %v as %+v, %v", ours, kind, e, err)
			}
		}
	}
}

func TestUnusableTunnelsAreNamed(t *testing.T) {
	for _, c := range []struct {
		ours Kind
		pmsi mvpnsa.PMSI
		want string
	}{
		{VXLAN, mvpnsa.PMSI{Type: 2}, "mldp_p2mp, which sagw cannot use; beside such PEs it serves as control plane only"},
		{PIMSSM, mvpnsa.PMSI{Type: 1}, "rsvp_te_p2mp, which sagw cannot use"},
		{MPLSUDP, mvpnsa.PMSI{Type: 11}, "bier, which sagw cannot use"},
		{MPLSUDP, mvpnsa.PMSI{Type: 6, Label: 3 << 4, ID: there.AsSlice()}, "label 3 is reserved"},
		{MPLSUDP, mvpnsa.PMSI{Type: 6, Label: 99 << 4, ID: here.AsSlice()}, "cannot be reached"},
		{PIMSSM, mvpnsa.PMSI{Type: 3, ID: []byte{192, 0, 2, 2, 10, 0, 0, 1}}, "not a routed multicast group"},
		{PIMSSM, mvpnsa.PMSI{Type: 3, Label: 1600, ID: []byte{192, 0, 2, 2, 232, 0, 0, 1}}, "several VPNs"},
	} {
		attrs := &wire.Attrs{PMSI: &c.pmsi, Path: mvpnsa.Path{Communities: []rpec.Community{rpec.MPLSInUDP()}}}
		_, err := (&Config{Kind: c.ours, Local: here}).MemberOf(attrs)
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v, want %q", c.pmsi, err, c.want)
		}
	}
}

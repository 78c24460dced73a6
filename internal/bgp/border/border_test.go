package border

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"sagw/internal/bgp/bgptest"
	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/mvpnsa"
	"sagw/rpec"
)

var (
	unhex   = bgptest.Unhex
	targets = bgptest.Targets
	address = bgptest.Address
)

func address6(n byte) netip.Addr { return netip.AddrFrom16([16]byte{0x20, 1, 0x0d, 0xb8, 15: n}) }

// attrsOf returns attributes as an iBGP peer with next hop 9 would have sent them.
func attrsOf(attrs string) *wire.Attrs {
	encoded := wire.EncodedAttrs{Bytes: unhex(attrs), NextHop: address(9)}
	parsed := encoded.Parse(wire.Sender{FourOctet: true}, nil)
	if parsed.Withdraw != nil {
		panic(parsed.Withdraw)
	}
	return parsed.Attrs
}

func newASBR(nextHop netip.Addr) (*ASBR, *rib.Table) {
	table := rib.New(rib.Config{})
	return New(table, wire.LocalAS{ASN: 65000}, nextHop), table
}

func neighborIn(asn uint32) *rib.Source {
	return &rib.Source{PeerConfig: rib.PeerConfig{ASN: asn, Role: wire.Role{External: true}}}
}

const hexOrigin, hexLocalPref = "400101 00", "400504 00000064"

//rfc:6514 [9.1.1] An ASBR passes on A-D routes, unless they carry NO_EXPORT
func TestASBRWithholds(t *testing.T) {
	ipv6Tunnel := &mvpnsa.PMSI{Type: mvpnsa.IngressReplication}
	through := func(asn uint32) *wire.Attrs {
		return attrsOf(hexOrigin + fmt.Sprintf("40020a 0202 0000fdf1 %08x", asn))
	}
	noExport := wire.Local{NoExport: true}.Attrs()
	for name, tt := range map[string]struct {
		attrs           *wire.Attrs
		inside, outside drop.Reason
	}{
		"NO_EXPORT":       {noExport, drop.None, drop.NoExport},
		"NO_ADVERTISE":    {attrsOf(hexOrigin + "400200 c00804 ffffff02"), drop.NoExport, drop.NoExport},
		"the peer's AS":   {through(65003), drop.None, drop.ASInPath},
		"another AS":      {through(65004), drop.None, drop.None},
		"an IPv6 tunnel":  {wire.Local{NextHop: address6(9), PMSI: ipv6Tunnel}.Attrs(), drop.TunnelFamily, drop.TunnelFamily},
		"IPv6, no tunnel": {wire.Local{NextHop: address6(9)}.Attrs(), drop.None, drop.None},
	} {
		b, _ := newASBR(address(1))
		inside := b.withholds(mvpnsa.SPMSI, tt.attrs, &rib.Source{})
		outside := b.withholds(mvpnsa.SPMSI, tt.attrs, neighborIn(65003))
		if inside != tt.inside || outside != tt.outside {
			t.Errorf("%s: %q inside and %q outside, want %q and %q", name, inside, outside, tt.inside, tt.outside)
		}
	}
}

//rfc:6514 [9.1.1] An ASBR passes on A-D routes, unless they carry NO_EXPORT
func TestASBRRewritesWhatARouterSent(t *testing.T) {
	const (
		path          = "400206 0201 0000fdf1"
		med           = "800404 00000005"
		unknown       = "c0630101"
		targetAndLink = "c01010 0002fde800000001 4004fde800000001"
		reflected     = "800904 c0000207 800a04 c0000208"
		pmsi          = "c01609 00 06 000010 c0000209"
	)
	w := rewrite{attrs: attrsOf(hexOrigin + path + med + hexLocalPref + reflected + targetAndLink + pmsi + unknown), kind: mvpnsa.IntraASIPMSI}
	const member = "010c 0000fde800000001 c0000209"
	var sent wire.UpdateWriter
	sent.Begin(wire.MVPN4, w.apply(address(1), neighborIn(65003)), wire.Audience{LocalAS: 65000, External: true, FourOctet: true})
	sent.Add(unhex(member))
	sent.End()
	const reach, longerPath, target = "900e0017 000105 04c0000201 00", "40020a 0202 0000fde8 0000fdf1", "c01008 0002fde800000001"
	want := unhex(reach + member + hexOrigin + longerPath + target + pmsi + "e0630101")
	if got := sent.Messages()[23:]; !slices.Equal(got, want) {
		t.Errorf("got  %x\nwant %x", got, want)
	}
}

//rfc:6514 [11.2] An ASBR sends a join towards its PE, while any peer wants it
func TestRootOfAJoin(t *testing.T) {
	pe, rdOne := address6(3), mvpnsa.RD{7: 1}
	for name, tt := range map[string]struct {
		rd          mvpnsa.RD
		communities []rpec.Community
		want        netip.Addr
	}{
		"IPv4":                    {rdOne, targets("192.0.2.1:0", "192.0.2.3:7"), address(3)},
		"a target of another PE":  {rdOne, targets("192.0.2.1:0", "192.0.2.4:7"), netip.Addr{}},
		"IPv6":                    {rdOne, targets("[2001:db8::1]:0", "[2001:db8::3]:7"), pe},
		"IPv6 VRF Route Import":   {rdOne, []rpec.Community{rpec.RouteImport(pe, 7)}, pe},
		"IPv6, the global table":  {mvpnsa.RD{}, targets("[2001:db8::1]:0", "[2001:db8::3]:0"), pe},
		"IPv6, an ASBR and no PE": {rdOne, targets("[2001:db8::3]:0"), netip.Addr{}},
	} {
		join := mvpnsa.NLRI{Type: mvpnsa.SourceTreeJoin, RD: tt.rd, SourceAS: binary.BigEndian.Uint32(address(3).AsSlice())}
		b, _ := newASBR(address6(1))
		got := b.rootsOf(&join, tt.communities)
		if !slices.Equal(got, []netip.Addr{tt.want}) {
			t.Errorf("%s: got %v, want %v", name, got, tt.want)
		}
	}
}

func TestTargetsFollowTheNeighbors(t *testing.T) {
	const own, blue, red = "192.0.2.1:0", "65000:1", "65000:2"
	b, table := newASBR(address(1))
	external := rib.PeerConfig{Role: wire.Role{External: true}}
	inside, east, west := table.NewPeer(rib.PeerConfig{}), table.NewPeer(external), table.NewPeer(external)
	expect := func(of *rib.Source, want ...string) {
		t.Helper()
		if got := b.Targets(of); wire.NewTargetList(got) != wire.NewTargetList(targets(want...)) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
	b.AddPeer(inside, wire.TargetList{})
	b.AddPeer(east, wire.NewTargetList(targets(blue)))
	b.AddPeer(west, wire.TargetList{})
	expect(east, own, blue)
	expect(west, own)

	b.WidenTargets(west, wire.NewTargetList(targets(red)))
	expect(inside, own, blue, red)
	b.RemovePeer(east)
	expect(inside, own, red)
}

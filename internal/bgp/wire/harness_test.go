package wire

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"sagw/internal/bgp/bgptest"
	"sagw/mvpnsa"
)

var (
	unhex   = bgptest.Unhex
	targets = bgptest.Targets
	address = bgptest.Address
)

var ip = netip.MustParseAddr

// sourceActive is hexRoute.
var sourceActive = MVPN(mvpnsa.NLRI{
	Type: mvpnsa.SourceActive, RD: mvpnsa.RD{0, 0, 0xfd, 0xe8, 0, 0, 0, 1}, Source: ip("10.0.0.1"), Group: ip("239.0.0.1"),
})

func defaultOpen() *Open {
	return &Open{ASN: 65000, RouterID: address(9), HoldTime: 90 * time.Second, Families: AllFamilies &^ (1 << RTConstraint), FourOctet: true, Refresh: true}
}

func updateOf(attrs ...string) []byte {
	b := unhex(strings.Join(attrs, ""))
	return frame(MsgUpdate, append(binary.BigEndian.AppendUint16([]byte{0, 0}, uint16(len(b))), b...))
}

// hexAttribute returns an attribute with a two-byte length.
func hexAttribute(flags, code byte, value string) string {
	return fmt.Sprintf("%02x%02x%04x%s", flags|flagLong, code, len(unhex(value)), value)
}

func reachOf(value string) string { return hexAttribute(flagOptional, attrMPReach, value) }

func unreachOf(value string) string { return hexAttribute(flagOptional, attrMPUnreach, value) }

func announcementOf(routes string, attrs ...string) []byte {
	return updateOf(reachOf("000105 04c0000209 00"+routes), hexUsual, strings.Join(attrs, ""))
}

// The parts of an UPDATE for sourceActive.
const (
	hexOrigin    = "400101 00"
	hexASPath    = "400200"
	hexLocalPref = "400504 00000064"
	hexTarget    = "c01008 0002fde800000001"
	hexRoute     = "0512 0000fde800000001 200a000001 20ef000001"
	hexMember    = "010c 0000fde800000001 c0000209" // an I-PMSI route
	hexReach     = "800e1d 000105 04c0000209 00" + hexRoute
	hexUnreach   = "800f17 000105" + hexRoute
	hexUsual     = hexOrigin + hexASPath + hexLocalPref + hexTarget
)

// parseAttrs returns the parser, for what it has found on the way.
func parseAttrs(b []byte, nextHop netip.Addr, from Sender) *attrParser {
	p := &attrParser{from: from}
	p.parse(b, nextHop)
	return p
}

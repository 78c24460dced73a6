package bgptest

import (
	"fmt"
	"strings"
)

// The tests make their attributes in hex, without the codec under test.
const (
	flagOptional, flagLong     = 0x80, 0x10
	attrMPReach, attrMPUnreach = 14, 15
)

// HexAttribute returns an attribute with a two-byte length.
func HexAttribute(flags, code byte, value string) string {
	return fmt.Sprintf("%02x%02x%04x%s", flags|flagLong, code, len(Unhex(value)), value)
}

// ReachOf returns an MP_REACH_NLRI attribute.
func ReachOf(value string) string { return HexAttribute(flagOptional, attrMPReach, value) }

// UnreachOf returns an MP_UNREACH_NLRI attribute.
func UnreachOf(value string) string { return HexAttribute(flagOptional, attrMPUnreach, value) }

// HexSources returns Source Active routes for 239.0.0.1 with the RD 65000:1. Their sources are counted from 10.0.0.0.
func HexSources(first, count int) string {
	var routes strings.Builder
	for i := range count {
		fmt.Fprintf(&routes, "0512 0000fde800000001 20%08x 20ef000001", 10<<24+first+i)
	}
	return routes.String()
}

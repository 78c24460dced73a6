package rpec

import (
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"
)

// ParseTarget reads a Route Target as routers print it: 65000:1, 4200000000:1, 65000L:1 (the four-octet form),
// 1.10:5 (asdot), 192.0.2.1:7 or [2001:db8::1]:7, with or without "target:" or "rt:" in front.
func ParseTarget(s string) (Community, error) { return parse(s, subTarget, "target:", "rt:") }

// ParseSiteOfOrigin reads a Site of Origin in the forms of ParseTarget, with or without "origin:" or "soo:" in front.
func ParseSiteOfOrigin(s string) (Community, error) {
	return parse(s, subSiteOfOrigin, "origin:", "soo:")
}

func parse(text string, subtype byte, labels ...string) (Community, error) {
	s := strings.ToLower(strings.TrimSpace(text))
	for _, label := range labels {
		s = strings.TrimPrefix(s, label)
	}
	colon := strings.LastIndexByte(s, ':')
	if colon < 0 {
		return Community{}, errForm(text)
	}
	admin := strings.TrimSpace(s[:colon])
	number, err := strconv.ParseUint(strings.TrimSpace(s[colon+1:]), 10, 32)
	if err != nil {
		return Community{}, fmt.Errorf("%q: the part after the colon must be a number from 0 to 4294967295", text)
	}
	addr, isAddr := parseAddress(admin)
	asn, fourOctet, isAS := parseAS(admin)
	switch {
	case !isAddr && !isAS:
		return Community{}, errForm(text)
	case (isAddr || fourOctet) && number > math.MaxUint16:
		return Community{}, fmt.Errorf("%q: after an address or a four-octet AS, the number must be at most 65535", text)
	case isAddr:
		return addressSpecific(subtype, addr, uint16(number)), nil
	}
	return asSpecific(subtype, asn, uint32(number), fourOctet), nil
}

func errForm(text string) error {
	return fmt.Errorf("%q is neither AS:NUMBER nor ADDRESS:NUMBER, such as 65000:1 or 192.0.2.1:7", text)
}

func parseAddress(s string) (netip.Addr, bool) {
	inner, bracketed := strings.CutPrefix(s, "[")
	if bracketed {
		inner, bracketed = strings.CutSuffix(inner, "]")
		if !bracketed {
			return netip.Addr{}, false
		}
	}
	addr, err := netip.ParseAddr(inner)
	return addr, err == nil && addr.Zone() == "" && addr.Is6() == bracketed
}

// ParseAS reads an AS number in the forms 65000, 4200000000L and 1.10, with or without "AS" in front.
func ParseAS(s string) (asn uint32, ok bool) {
	asn, _, ok = parseAS(strings.TrimPrefix(strings.ToLower(s), "as"))
	return asn, ok
}

func parseAS(s string) (asn uint32, fourOctet, ok bool) {
	s, long := strings.CutSuffix(s, "l")
	if high, low, dotted := strings.Cut(s, "."); dotted {
		h, errHigh := strconv.ParseUint(high, 10, 16)
		l, errLow := strconv.ParseUint(low, 10, 16)
		return uint32(h<<16 | l), true, errHigh == nil && errLow == nil
	}
	n, err := strconv.ParseUint(s, 10, 32)
	return uint32(n), long || n > math.MaxUint16, err == nil
}

// String returns the community as KIND:VALUE, or in hexadecimal if its kind is unknown.
func (c Community) String() string {
	if rp, ok := c.RP(); ok {
		return "rp-address:" + rp.String()
	}
	if asn, ok := c.SourceAS(); ok {
		return fmt.Sprint("source-as:", asn)
	}
	if _, _, ok := c.RouteImport(); ok {
		return "route-import:" + c.value()
	}
	switch {
	case c.IsTarget():
		return "target:" + c.value()
	case c.subtype() == subSiteOfOrigin && c.hasAdministrator():
		return "origin:" + c.value()
	case c == VXLAN():
		return "encapsulation:vxlan"
	case c == MPLSInUDP():
		return "encapsulation:mpls_udp"
	}
	return fmt.Sprintf("0x%x", c.Append(nil))
}

func (c Community) value() string {
	if addr, number, ok := c.address(); ok {
		return netip.AddrPortFrom(addr, number).String()
	}
	asn, number := c.split()
	if c.kind() == typeAS4 && asn <= math.MaxUint16 {
		return fmt.Sprintf("%dL:%d", asn, number) // without the L it would read back in the two-octet form
	}
	return fmt.Sprintf("%d:%d", asn, number)
}

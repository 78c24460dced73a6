package config

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"sagw/internal/config/tomlfile"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// A scalar is one value as the TOML library decoded it.
type scalar struct{ raw any }

type parser[T any] func(scalar) (T, error)

// String returns the value as text, without the spaces around it.
func (v scalar) String() string {
	switch raw := v.raw.(type) {
	case string:
		return strings.TrimSpace(raw)
	case []any, []map[string]any:
		return "a list"
	case map[string]any:
		return "a table"
	default:
		return fmt.Sprint(raw)
	}
}

func (v scalar) isNot(what string) error {
	switch v.raw.(type) {
	case []any, []map[string]any, map[string]any:
		return fmt.Errorf("%s is not %s", v, what) // in quotes, it would read as if the file had these words
	}
	return fmt.Errorf("%q is not %s", v.String(), what)
}

func verbatim(v scalar) (string, error) {
	s, ok := v.raw.(string)
	switch {
	case !ok:
		return "", errors.New("must be text in quotes")
	case strings.ContainsRune(s, '\uFFFD'):
		return "", tomlfile.ErrNotUTF8
	}
	return strings.Clone(s), nil // the library's string is a part of the whole file, and would keep that in memory
}

func text(v scalar) (string, error) {
	s, err := verbatim(v)
	return strings.TrimSpace(s), err
}

func description(v scalar) (string, error) {
	const maxLength = 255
	s, err := text(v)
	if length := utf8.RuneCountInString(s); length > maxLength {
		return "", fmt.Errorf("may have %d characters, not %d", maxLength, length)
	}
	return s, err
}

// fromText makes a parser of a function that reads text.
func fromText[T any](parse func(string) (T, error)) parser[T] {
	return func(v scalar) (T, error) { return parse(v.String()) }
}

func matching(pattern, what string) parser[string] {
	expression := regexp.MustCompile(pattern)
	return func(v scalar) (string, error) {
		if _, isNumber := v.raw.(int64); !isNumber {
			if _, err := verbatim(v); err != nil {
				return "", err
			}
		}
		if !expression.MatchString(v.String()) {
			return "", v.isNot(what)
		}
		return strings.Clone(v.String()), nil // as in verbatim
	}
}

var (
	name = matching(`^[\pL\pM\pN\pP\pS ]{1,64}$`, "a name of 1 to 64 printable characters")
	// What the kernel allows in an interface's name.
	deviceName = matching(`^[!-.0-9;-~]{1,15}$`, "an interface name of 1 to 15 characters")
	namespace  = matching(`^(/[\pL\pN\pP\pS]+|[\pL\pN][\pL\pN_.:@+-]*)$`, "a namespace's name or absolute path")

	target             = fromText(rpec.ParseTarget)
	siteOfOrigin       = fromText(rpec.ParseSiteOfOrigin)
	routeDistinguisher = fromText(mvpnsa.ParseRD)

	port    = number[uint16](1, math.MaxUint16)
	count   = number(1, math.MaxInt32)
	orNone  = number(0, math.MaxInt32)
	boolean = oneOf(map[string]bool{"true": true, "false": false, "yes": true, "no": false, "on": true, "off": false})
)

func socketPath(v scalar) (string, error) {
	const maxLength = 103 // of a Unix socket's address, on any system
	path, err := text(v)
	if len(path) > maxLength {
		err = fmt.Errorf("a socket's path may have %d bytes, not %d", maxLength, len(path))
	}
	return path, err
}

// orOff gives the zero value for "off" or an empty string.
func orOff[T any](parse parser[T]) parser[T] {
	return func(v scalar) (value T, err error) {
		on, err := boolean(v)
		saysOff := err == nil && !on
		if saysOff || v.String() == "" {
			return value, nil
		}
		return parse(v)
	}
}

var underscores = strings.NewReplacer("-", "_", " ", "_")

func oneOf[T any](choices map[string]T) parser[T] {
	return func(v scalar) (T, error) {
		value, ok := choices[underscores.Replace(strings.ToLower(v.String()))]
		if !ok {
			return value, v.isNot("one of " + strings.Join(slices.Sorted(maps.Keys(choices)), ", "))
		}
		return value, nil
	}
}

func number[T int | uint16 | uint32](least, most T) parser[T] {
	return func(v scalar) (T, error) {
		n, err := strconv.ParseInt(v.String(), 10, 64)
		if err != nil || n < int64(least) || n > int64(most) {
			return 0, v.isNot(fmt.Sprintf("a whole number from %d to %d", least, most))
		}
		return T(n), nil
	}
}

func asNumber(v scalar) (uint32, error) {
	if _, isFloat := v.raw.(float64); isFloat { // 1.1 and 1.10 are one number, but two ASes
		return 0, errors.New(`write an AS in dot notation in quotes, such as "1.10"`)
	}
	const asTrans = 23456
	asn, ok := rpec.ParseAS(v.String())
	isReserved := asn == 0 || asn == asTrans
	if ok && !isReserved {
		return asn, nil
	}
	return 0, v.isNot("an AS number from 1 to 4294967295, other than 23456")
}

// duration reads Go's notation, or bare seconds.
func duration(least, most time.Duration) parser[time.Duration] {
	return func(v scalar) (time.Duration, error) {
		s := strings.ToLower(strings.ReplaceAll(v.String(), " ", ""))
		if _, err := strconv.ParseFloat(s, 64); err == nil {
			s += "s"
		}
		d, err := time.ParseDuration(s)
		if err != nil || d < least || d > most {
			return 0, v.isNot(fmt.Sprintf("a duration from %gs to %gs, in seconds or with a unit such as ms, s or m", least.Seconds(), most.Seconds()))
		}
		return d, nil
	}
}

func anyAddress(v scalar) (netip.Addr, error) {
	addr, err := netip.ParseAddr(v.String())
	if err != nil || addr.Zone() != "" {
		return netip.Addr{}, v.isNot("an IP address")
	}
	return addr.Unmap(), nil
}

func addressThat(what string, fits func(netip.Addr) bool) parser[netip.Addr] {
	return func(v scalar) (netip.Addr, error) {
		addr, err := anyAddress(v)
		if err == nil && !fits(addr) {
			return netip.Addr{}, v.isNot(what)
		}
		return addr, err
	}
}

func isUnicast(a netip.Addr) bool {
	return a.IsGlobalUnicast() || a.IsLoopback() || a.Is4() && a.IsLinkLocalUnicast()
}

var (
	unicast  = addressThat("a unicast address", isUnicast)
	unicast4 = addressThat("an IPv4 unicast address", func(a netip.Addr) bool { return a.Is4() && isUnicast(a) })
	nextHop  = addressThat("a unicast address", func(a netip.Addr) bool { return isUnicast(a) || a.IsLinkLocalUnicast() })
	routerID = addressThat("a non-zero IPv4 address", func(a netip.Addr) bool { return a.Is4() && !a.IsUnspecified() })
	group    = addressThat("a multicast group beyond link-local scope", func(a netip.Addr) bool { return a.IsMulticast() && !a.IsLinkLocalMulticast() })
)

// listenAddress reads ADDRESS:PORT, :PORT, or an address alone.
func listenAddress(defaultPort uint16) parser[netip.AddrPort] {
	return func(v scalar) (netip.AddrPort, error) {
		s := strings.Replace(strings.ToLower(v.String()), "localhost", "127.0.0.1", 1)
		if addr, err := anyAddress(scalar{s}); err == nil {
			return netip.AddrPortFrom(addr, defaultPort), nil
		}
		if strings.HasPrefix(s, ":") {
			s = "0.0.0.0" + s
		}
		addr, err := netip.ParseAddrPort(s)
		if err != nil {
			return addr, v.isNot(fmt.Sprintf(`an address and port, such as "192.0.2.1:%d" or "[2001:db8::1]:%[1]d"`, defaultPort))
		}
		return netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port()), nil
	}
}

// prefix reads ADDRESS/LENGTH, or an address alone.
func prefix(v scalar) (netip.Prefix, error) {
	if addr, err := anyAddress(v); err == nil {
		return netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	p, err := netip.ParsePrefix(v.String())
	switch {
	case err != nil:
		return p, v.isNot(`a prefix, such as "192.0.2.0/24"`)
	case p != p.Masked():
		return p, fmt.Errorf("%q has bits set beyond its length; write %q or %q", p, p.Masked(), p.Addr())
	}
	return p, nil
}

var allGroups4, allGroups6 = netip.MustParsePrefix("224.0.0.0/4"), netip.MustParsePrefix("ff00::/8")

func groupPrefix(v scalar) (netip.Prefix, error) {
	p, err := prefix(v)
	hasGroups := p.Overlaps(allGroups4) || p.Overlaps(allGroups6)
	if err == nil && !hasGroups {
		err = v.isNot("within 224.0.0.0/4 or ff00::/8")
	}
	return p, err
}

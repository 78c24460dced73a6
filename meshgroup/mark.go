package meshgroup

import (
	"cmp"
	"net/netip"

	"sagw/mvpnsa"
	"sagw/rpec"
)

// A mark says of a route that its source may be an echo, and holds an address of the gateway that announced it. Other
// gateways send the source into MSDP under a gateway's address. So the echo of a marked route cannot be taken for a
// source, and there is no second round.
//
// It is an extended community of a transitive type for experimental use (RFC 7153 section 5.1.1).
const (
	markType             = 0x8f
	markSubtype          = 0x01
	markReplacesUnmarked = 0x01 // in the last byte: the gateway had announced the source without a mark
)

func newMark(addr netip.Addr, replacesUnmarked bool) rpec.Community {
	a := addr.As4()
	value := []byte{markType, markSubtype, a[0], a[1], a[2], a[3], 0, 0}
	if replacesUnmarked {
		value[7] = markReplacesUnmarked
	}
	communities, _ := rpec.Decode(nil, value, false) // of the right size
	return communities[0]
}

func findMark(path *mvpnsa.Path) (mark [rpec.Size]byte, found bool) {
	var buffer [rpec.WideSize]byte
	for _, c := range path.Communities {
		b := c.Append(buffer[:0])
		if !c.Wide() && b[0] == markType && b[1] == markSubtype {
			return [rpec.Size]byte(b), true
		}
	}
	return mark, false
}

// markOf returns the address in a route's mark. It is invalid if the route has none.
func markOf(path *mvpnsa.Path) netip.Addr {
	mark, found := findMark(path)
	if !found {
		return netip.Addr{}
	}
	return netip.AddrFrom4([4]byte(mark[2:6]))
}

func replacesUnmarked(path *mvpnsa.Path) bool {
	mark, _ := findMark(path)
	return mark[7]&markReplacesUnmarked != 0
}

// markAddress returns the address that this gateway puts in its marks.
func (c *Config) markAddress() netip.Addr {
	addr := c.OriginatorID
	for _, p := range c.Peers {
		addr = cmp.Or(addr, p.LocalAddress)
	}
	addr = cmp.Or(addr, c.NextHop)
	if !addr.Is4() {
		return netip.IPv4Unspecified()
	}
	return addr
}

package meshgroup

import (
	"cmp"
	"net/netip"

	"sagw/internal/private"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// A mark says of a route that its source may be an echo, and holds an address of the gateway that announced it. Other
// gateways send the source into MSDP under a gateway's address. So the echo of a marked route cannot be taken for a
// source, and there is no second round.

// markReplacesUnmarked is a mark's flag: the gateway had announced the source without one.
const markReplacesUnmarked = 0x01

func newMark(addr netip.Addr, replacesUnmarked bool) rpec.Community {
	var flags byte
	if replacesUnmarked {
		flags = markReplacesUnmarked
	}
	return private.WithAddress(private.Mark, addr, flags).Encode()
}

func findMark(path *mvpnsa.Path) (mark private.Community, found bool) {
	for _, c := range path.Communities {
		if own := private.Decode(c); own.Subtype == private.Mark {
			return own, true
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
	return mark.Address()
}

func replacesUnmarked(path *mvpnsa.Path) bool {
	mark, _ := findMark(path)
	return mark.Has(markReplacesUnmarked)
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

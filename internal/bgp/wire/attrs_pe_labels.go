package wire

import (
	"errors"
	"net"
	"net/netip"
	"slices"

	"sagw/mvpnsa"
)

var errPELabels = errors.New("PE Distinguisher Labels: it is not a list of unicast addresses of the originating router's family, each with a label")

// CheckAgainst says why attributes that are sound in themselves withdraw these routes. The form of the PE Distinguisher
// Labels depends on them (RFC 6514 section 8).
func (a *Attrs) CheckAgainst(routes []Route) error {
	if !a.others().hasPELabels {
		return nil
	}
	value := a.others().value(attrPELabels)
	fitsIPv4, fitsIPv6 := arePELabels(value, net.IPv4len), arePELabels(value, net.IPv6len)
	if !fitsIPv4 && !fitsIPv6 {
		return errPELabels
	}
	for _, route := range routes {
		var n mvpnsa.NLRI
		if !route.Family.IsMVPN() || n.UnmarshalBinary(route.Bytes) != nil {
			continue
		}
		if n.Originator.Is4() && !fitsIPv4 || n.Originator.Is6() && !fitsIPv6 {
			return errPELabels
		}
	}
	return nil
}

func arePELabels(value []byte, addressSize int) bool {
	entrySize := addressSize + labelSize
	if len(value)%entrySize != 0 {
		return false
	}
	for entry := range slices.Chunk(value, entrySize) {
		pe, _ := netip.AddrFromSlice(entry[:addressSize])
		isUnicast := pe.IsGlobalUnicast() || pe.IsLoopback() || pe.IsLinkLocalUnicast()
		if !isUnicast {
			return false
		}
	}
	return true
}

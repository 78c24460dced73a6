//go:build !linux

package monitor

import (
	"errors"
	"net/netip"
)

// Egress needs Linux.
func Egress(map[netip.Addr]netip.Addr) (map[netip.Addr][]int, error) {
	return nil, errors.ErrUnsupported
}

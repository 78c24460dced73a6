//go:build !linux

package monitor

import (
	"errors"
	"net/netip"

	"sagw/internal/host"
)

// Egress needs Linux.
func Egress(map[netip.Addr]netip.Addr) (map[netip.Addr][]int, error) {
	return nil, errors.ErrUnsupported
}

// Reaches learns nothing without Linux.
func Reaches([]netip.Addr) map[netip.Addr]host.Reach { return nil }

package mcast

import "net/netip"

// IsInSSMRange reports whether a group is in 232.0.0.0/8 or ff3x::/32 (RFC 4607 section 1).
func IsInSSMRange(group netip.Addr) bool {
	if group.Is4() {
		return group.As4()[0] == 232
	}
	b := group.As16()
	return b[0] == 0xff && b[1]>>4 == 3 && b[2] == 0 && b[3] == 0
}

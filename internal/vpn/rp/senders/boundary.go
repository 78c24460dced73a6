package senders

import "net/netip"

// A Register is unicast, so it would carry a flow past the VPN's boundary to an RP at another site. That RP could never
// join the source, and so would never stop the Registers.

// isKeptFromRP reports whether the boundary lies between a sender and an RP. If that depends on the route to the RP, it
// notes the RP for PrefixChanged.
func (t *Table) isKeptFromRP(s *sender, rp netip.Addr) bool {
	if !rp.IsValid() || t.around.MayCross(s.SG) {
		return false
	}
	t.watchedRPs[rp] = struct{}{}
	return t.around.IsAcrossCore(rp)
}

// PrefixChanged is told of each change to the routes of other sites. Few concern any sender.
func (t *Table) PrefixChanged(prefix netip.Prefix) {
	for rp := range t.watchedRPs {
		if prefix.Contains(rp) {
			t.Recheck()
		}
	}
}

package vpn

import "time"

// registerCycle is the longest that a DR waits between two Null-Registers (RFC 7761 section 4.4.1).
const registerCycle = 95 * time.Second

// Refilled reports whether every peer and host has had the time to repeat all that the previous run of the gateway knew.
func (v *VPN) Refilled(now time.Time) bool {
	c := &v.config.Sources
	if c.ObserveOnly {
		return true
	}
	lasted := func(since time.Time, d time.Duration) bool { return !since.IsZero() && now.Sub(since) >= d }

	if v.config.PIM != nil && !lasted(v.pim.since, min(registerCycle, c.RegisterHoldTime)) {
		return false
	}
	if !v.igmp.router.HasHeardAll(now) {
		return false
	}
	for _, peer := range c.Peers {
		if !lasted(v.msdpSince[peer.Address], c.AdvertiseInterval*11/10) {
			return false
		}
	}
	return true
}

// Drained reports whether NextRoutes has given out every route that follows from what the VPN had learned by a time.
// Until then an End-of-RIB would make peers purge routes that are about to be announced again (RFC 4724 section 4.2).
func (v *VPN) Drained(learnedBy time.Time) bool {
	joinsAwaitBGP := (!v.imports.synced || v.health.holdsJoins) && v.joins.HasReceivers()
	isOwing := v.sources.OwesRoutes(learnedBy) || v.joins.OwesRoutes() || len(v.exports.queued) > 0
	return !joinsAwaitBGP && !isOwing
}

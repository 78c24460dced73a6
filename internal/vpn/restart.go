package vpn

import "time"

const (
	// registerCycle is the longest that a DR waits between two Null-Registers (RFC 7761 section 4.4.1).
	registerCycle = 95 * time.Second
	// rpLearningTime is BS_Timeout (RFC 5059 section 5). BSRs and mapping agents send every 60 s, so one message may be lost.
	rpLearningTime = 130 * time.Second
)

// Refilled reports whether every peer and host has had the time to repeat all that the previous run of the gateway knew.
func (v *VPN) Refilled(now time.Time) bool {
	c := &v.config.Sources
	if c.ObserveOnly {
		return true
	}
	if v.config.PIM != nil && !v.hasHeardRouters(now) {
		return false
	}
	if !v.igmp.router.HasHeardAll(now) {
		return false
	}
	for _, peer := range c.Peers {
		if !hasLasted(v.msdpSince[peer.Address], now, c.AdvertiseInterval*11/10) {
			return false
		}
	}
	return true
}

func hasLasted(since, now time.Time, d time.Duration) bool {
	return !since.IsZero() && now.Sub(since) >= d
}

// hasHeardRouters reports whether the site's routers have had the time to repeat their Registers, Joins and RP mappings.
func (v *VPN) hasHeardRouters(now time.Time) bool {
	var listeningSince time.Time // on all links that are up
	for _, since := range v.rps.linkSince {
		if since.After(listeningSince) {
			listeningSince = since
		}
	}
	awaitsRPs := discoveryOf(v.config).IsOn() && !hasLasted(listeningSince, now, rpLearningTime)
	registersAwaitRPs := v.rps.early.count() > 0
	drsWillRetry := now.Before(v.pim.rateExceededAt.Add(v.registerWait()))
	return hasLasted(listeningSince, now, v.registerWait()) && !awaitsRPs && !registersAwaitRPs && !drsWillRetry
}

// Drained reports whether NextRoutes has given out every route that follows from what the VPN had learned by a time.
// Until then an End-of-RIB would make peers purge routes that are about to be announced again (RFC 4724 section 4.2).
func (v *VPN) Drained(learnedBy time.Time) bool {
	joinsAwaitBGP := (!v.imports.synced || v.health.holdsJoins) && v.joins.HasReceivers()
	isOwing := v.sources.OwesRoutes(learnedBy) || v.joins.OwesRoutes() || len(v.exports.queued) > 0
	return !joinsAwaitBGP && !isOwing
}

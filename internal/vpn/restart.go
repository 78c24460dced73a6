package vpn

import "time"

const (
	// registerCycle is the longest that a DR waits between two Null-Registers (RFC 7761 section 4.4.1).
	registerCycle = 95 * time.Second
	// rpLearningTime is BS_Timeout (RFC 5059 section 5). BSRs and mapping agents send every 60 s, so one message may be lost.
	rpLearningTime = 130 * time.Second
	// rejoinTime lets a neighbour hear our new generation ID and repeat its Joins (RFC 7761 sections 4.3.1 and 4.5.5).
	rejoinTime = 10 * time.Second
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
	listeningSince := v.listeningSince()
	awaitsRPs := discoveryOf(v.config).IsOn() && !hasLasted(listeningSince, now, rpLearningTime)
	registersAwaitRPs := v.rps.early.count() > 0
	drsWillRetry := now.Before(v.pim.rateExceededAt.Add(v.registerWait()))
	return hasLasted(listeningSince, now, v.registerWait()) && !awaitsRPs && !registersAwaitRPs && !drsWillRetry
}

// listeningSince returns since when PIM has run on all links that are up.
func (v *VPN) listeningSince() (latest time.Time) {
	for _, since := range v.rps.linkSince {
		if since.After(latest) {
			latest = since
		}
	}
	return latest
}

// awaitsReceivers reports whether the kernel's adopted flows may have receivers, here or at another site, that have yet to say so.
func (v *VPN) awaitsReceivers() bool {
	if !v.site.kernel.HasAdopted {
		return false
	}
	hasHeardSite := hasLasted(v.listeningSince(), v.now, rejoinTime) && v.igmp.router.HasHeardAll(v.now)
	return !hasHeardSite || !v.imports.synced
}

// Drained reports whether NextRoutes has given out every route that follows from what the VPN had learned by a time.
// Until then an End-of-RIB would make peers purge routes that are about to be announced again (RFC 4724 section 4.2).
func (v *VPN) Drained(learnedBy time.Time) bool {
	joinsAwaitBGP := (!v.imports.synced || v.health.holdsJoins) && v.joins.HasReceivers()
	isOwing := v.sources.OwesRoutes(learnedBy) || v.joins.OwesRoutes() || len(v.exports.queued) > 0
	return !joinsAwaitBGP && !isOwing
}

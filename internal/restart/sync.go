// Package restart has the rules by which a gateway, or one of its VPNs, comes back without a gap (RFC 4724 section 4): when
// BGP has told all, when End-of-RIB may leave, and when the previous run's state may go. It has no goroutine or clock.
package restart

import (
	"cmp"
	"time"
)

const (
	// longestPatience bounds the wait for the other BGP peers once one has sent its routes.
	longestPatience = 20 * time.Second
	// newVPNWait is how long the peers get to send the routes of a VPN that a reload has added. No End-of-RIB follows those.
	newVPNWait = 2 * time.Second
)

// BGP is how far the speaker has got with its peers.
type BGP struct {
	HasPeers, HasRunningPeers bool          // in the config; a running one is not shut down
	LongestConnectRetry       time.Duration // of the running ones

	AnyHasTold bool // some peer has sent all its MCAST-VPN routes
	IsComplete bool // no peer is still to be heard
}

// A Sync says when the VPNs may trust that they have every route. In a full mesh the first peer to come up has only its
// own, and an echo of another's would be announced as a source. So the others get the time to connect too.
type Sync struct {
	bgp                 BGP
	firstToldAt         time.Time // zero while no peer has sent its routes
	isSynced, wasSynced bool
}

// Update follows the speaker.
func (s *Sync) Update(now time.Time, bgp BGP) {
	s.bgp, s.wasSynced = bgp, s.isSynced
	if !bgp.AnyHasTold {
		s.firstToldAt, s.isSynced = time.Time{}, false
		return
	}
	s.firstToldAt = cmp.Or(s.firstToldAt, now)
	patience := min(2*bgp.LongestConnectRetry, longestPatience) // for an attempt that fails, and the pause after it
	s.isSynced = s.isSynced || bgp.IsComplete || now.Sub(s.firstToldAt) >= patience
}

// AwaitsPeers reports whether time alone may make it synced.
func (s *Sync) AwaitsPeers() bool { return s.bgp.AnyHasTold && !s.isSynced }

// IsCutOff reports whether the gateway has BGP peers, and lacks their routes.
func (s *Sync) IsCutOff() bool { return s.bgp.HasPeers && !s.isSynced }

// An Arrival is when a Sync first saw one VPN. The zero value is that it has not.
type Arrival struct{ routesDueAt time.Time }

// HasRoutes reports whether a VPN has every route. If not, isNew says that time alone may change that: the VPN came when BGP
// had told all, and so lately that its own routes may be on their way.
func (s *Sync) HasRoutes(now time.Time, vpn *Arrival) (hasAll, isNew bool) {
	if vpn.routesDueAt.IsZero() {
		vpn.routesDueAt = now
		if s.wasSynced {
			vpn.routesDueAt = now.Add(newVPNWait)
		}
	}
	isNew = now.Before(vpn.routesDueAt)
	return !s.bgp.HasPeers || s.isSynced && !isNew, isNew
}

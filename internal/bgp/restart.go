package bgp

import (
	"errors"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/nudge"
)

// syncTime is how long a peer that sends no End-of-RIB is given to send its routes.
const syncTime = 10 * time.Second

// errRestart ends sessions without a NOTIFICATION, so that the peers keep our routes.
var errRestart = errors.New("the gateway is restarting")

// retainOrPurge deals with the routes of a session that has ended (RFC 4724 section 4.2).
func (p *peer) retainOrPurge(s *session, cause error) {
	if p.speaker.stopping.Load() {
		return
	}
	if s.lostCollision(cause) {
		s.rib.markDemandsStale(&p.source)
		p.mu.Lock()
		defer p.mu.Unlock()
		p.purgeStaleAfter(s.theirs.RestartTime)
		return
	}

	r := s.rib
	p.mu.Lock()
	p.stopStaleTimer()
	previous := p.staleEpoch
	p.mu.Unlock()
	r.purge(&p.source, previous, wire.AllFamilies) // a route does not survive two restarts
	epoch := r.markStale(&p.source)
	r.markDemandsStale(&p.source)

	var retained wire.Families
	if _, notified := errors.AsType[*wire.Notification](cause); !notified && s.graceful() {
		retained = withDemands(s.theirs.Retained)
	}
	r.purge(&p.source, epoch, wire.AllFamilies&^retained)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.staleEpoch = epoch; retained != 0 {
		p.purgeStaleAfter(s.theirs.RestartTime)
	}
}

// lostCollision reports whether the session only gave way to the peer's other connection. A connection can be
// Established here while the peer still has it in OpenConfirm (RFC 4271 section 6.8). That is no second restart.
func (s *session) lostCollision(cause error) bool {
	n, notified := errors.AsType[*wire.Notification](cause)
	gaveWay := errors.Is(cause, errReplaced) || notified && n.IsCease(wire.SubCollision)
	return gaveWay && !s.hadUpdate
}

// resumeStale keeps stale routes into a new session, in the families whose state the peer has preserved.
func (p *peer) resumeStale(s *session) {
	var preserved wire.Families
	if s.graceful() {
		preserved = withDemands(s.theirs.Preserved & s.families)
	}
	p.mu.Lock()
	p.purgeStaleAfter(p.speaker.config.StaleTime)
	epoch := p.staleEpoch
	p.mu.Unlock()
	s.rib.purge(&p.source, epoch, wire.AllFamilies&^preserved)
}

func (p *peer) endOfRIB(s *session, families wire.Families) {
	p.mu.Lock()
	s.endOfRIB |= families
	epoch, isLast := p.staleEpoch, s.families&^s.endOfRIB == 0
	p.mu.Unlock()

	// A reflector may end its list of memberships before all its clients are back, so the old ones last as long as any route.
	families &^= 1 << wire.RTConstraint
	if isLast {
		families = families.With(wire.RTConstraint)
	}
	s.rib.purge(&p.source, epoch, families)
	p.speaker.signalProgress()
}

func (p *peer) purgeStaleAfter(d time.Duration) {
	p.stopStaleTimer()
	epoch := p.staleEpoch
	p.staleTimer = time.AfterFunc(d, func() { p.speaker.rib.purge(&p.source, epoch, wire.AllFamilies) })
}

func (p *peer) stopStaleTimer() {
	if p.staleTimer != nil {
		p.staleTimer.Stop()
	}
}

// forget removes all routes of a peer that has been closed.
func (p *peer) forget() { p.speaker.rib.purge(&p.source, p.staleEpoch, wire.AllFamilies) }

// FinishRestart lets the End-of-RIB markers go. Until then peers keep the routes of our previous run.
func (s *Speaker) FinishRestart() {
	s.rib.mu.Lock()
	defer s.rib.unlock()
	s.restarting.Store(false)
	s.rib.retractions = retractions{areOver: true}
	for _, e := range s.rib.sessions {
		e.holdEndOfRIB = false
		e.signal()
	}
}

// ProgressChanged receives when the result of Progress may have changed, other than by SetPeers.
func (s *Speaker) ProgressChanged() <-chan struct{} { return s.progress }

func (s *Speaker) signalProgress() { nudge.Send(s.progress) }

// Progress says how much the peers have told. Synced is true when at least one has sent its MCAST-VPN routes.
// Complete is true when none is left that a restarting speaker should wait for (RFC 4724 section 4.1).
func (s *Speaker) Progress() (synced, complete bool) {
	complete = true
	for _, p := range s.peerList() {
		if p.config.Shutdown {
			continue
		}
		p.mu.Lock()
		if c := p.current; c == nil {
			complete = false
		} else {
			missing := c.families &^ c.endOfRIB
			late := time.Since(p.since) >= syncTime
			synced = synced || c.families&wire.MVPNFamilies != 0 && (missing&wire.MVPNFamilies == 0 || late)
			// A client that restarts too never waits for us, so we can wait for it.
			waits := c.graceful() && (!c.theirs.Restarting || p.config.ReflectorClient)
			complete = complete && (missing == 0 || !waits && late)
		}
		p.mu.Unlock()
	}
	return synced, complete
}

package bgp

import (
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/nudge"
)

// syncTime is how long a peer that sends no End-of-RIB is given to send its routes.
const syncTime = 10 * time.Second

// FinishRestart lets the End-of-RIB markers go. Until then peers keep the routes of our previous run.
func (s *Speaker) FinishRestart() {
	s.restarting.Store(false)
	s.EndRestart()
}

// StartCold says that the kernel has kept nothing of an earlier process. The peers then drop that one's prefixes, which draw
// joins, as soon as they hear from us (RFC 4724 section 4.2). Its MCAST-VPN routes stay, since the sources live on without us.
func (s *Speaker) StartCold() { s.startedCold.Store(true) }

// ProgressChanged receives when the result of Progress may have changed, other than by SetPeers.
func (s *Speaker) ProgressChanged() <-chan struct{} { return s.progress }

func (s *Speaker) signalProgress() { nudge.Send(s.progress) }

// Progress says how much the peers have told. Synced is true when at least one has sent its MCAST-VPN routes.
// Complete is true when none is left that a restarting speaker should wait for (RFC 4724 section 4.1).
func (s *Speaker) Progress() (synced, complete bool) {
	complete = true
	for _, p := range s.peerList() {
		hasSynced, isComplete := p.progress()
		synced, complete = synced || hasSynced, complete && isComplete
	}
	return synced, complete
}

func (p *peer) progress() (synced, complete bool) {
	current, since := p.sessions.Current()
	if current == nil {
		return false, p.config.Shutdown
	}
	missing := current.Unfinished()
	isLate := time.Since(since) >= syncTime
	synced = current.Families&wire.MVPNFamilies != 0 && (missing&wire.MVPNFamilies == 0 || isLate)
	// A client that restarts too never waits for us, so we can wait for it.
	waits := current.Graceful() && (!current.Theirs.Restarting || p.config.ReflectorClient)
	return synced, missing == 0 || !waits && isLate
}

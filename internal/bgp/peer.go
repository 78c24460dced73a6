package bgp

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/session"
	"sagw/internal/bgp/wire"
	"sagw/internal/diagnosis"
)

// A peer joins a neighbour's sessions to its routes in the table.
type peer struct {
	speaker   *Speaker
	config    PeerConfig // as it was first given
	log       *slog.Logger
	sessions  *session.Peer
	source    *rib.Source
	targets   wire.TargetList // in force; for SetPeers alone
	hasBeenUp atomic.Bool

	mu          sync.Mutex
	description string
	staleEpoch  uint8
	staleTimer  *time.Timer
}

func (s *Speaker) newPeer(config PeerConfig) *peer {
	local := s.config.localAS()
	role := wire.Role{Client: config.ReflectorClient, External: local.IsExternal(config.ASN), OtherMember: local.IsOtherMember(config.ASN)}
	link := diagnosis.Link{
		Protocol: diagnosis.BGP, Local: config.LocalAddress, Remote: netip.AddrPortFrom(config.Address, config.Port),
		Waits: config.Passive, HasPassword: config.Password != "", TTLSecurity: config.TTLSecurity > 0, External: config.ASN != local.ASN,
	}

	p := &peer{speaker: s, config: config, log: s.log.With("peer", config.Address), targets: config.Targets}
	p.source = s.NewPeer(rib.PeerConfig{Address: config.Address, ASN: config.ASN, Role: role, Families: config.Families, Shutdown: config.Shutdown})
	p.sessions = session.NewPeer(session.Config{
		Link: link, LocalAS: local, PeerAS: config.ASN, ConnectRetry: config.ConnectRetry, Shutdown: config.Shutdown, HasBFD: config.BFD.Enabled,
	}, p, p.log)
	if s.border != nil {
		s.border.AddPeer(p.source, config.Targets)
	}
	p.adjust(config)
	return p
}

func (p *peer) needsReset(next PeerConfig) bool {
	running := p.config
	running.Targets = p.targets
	return NeedsReset(running, next)
}

// adjust applies the settings that can change while a session runs.
func (p *peer) adjust(config PeerConfig) {
	p.source.SetMaxRoutes(config.MaxRoutes)
	if asbr := p.speaker.border; asbr != nil && config.Targets != p.targets {
		p.targets = config.Targets
		asbr.WidenTargets(p.source, p.targets)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.description = config.Description
}

// close ends the peer's sessions, and waits for them.
func (p *peer) close(cause error) {
	p.sessions.Close(cause)
	p.stopStaleTimer()
}

// remove closes the peer, and takes all its routes out of the table.
func (p *peer) remove(cause error) {
	p.close(cause)
	p.purgeStale(wire.AllFamilies)
	if asbr := p.speaker.border; asbr != nil {
		asbr.RemovePeer(p.source)
	}
}

func (p *peer) Dial(ctx context.Context) (net.Conn, error) {
	return p.speaker.config.Dial(ctx, p.config)
}

func (p *peer) Open() *wire.Open {
	config := &p.speaker.config
	o := &wire.Open{
		ASN: config.localAS().Towards(p.config.ASN), RouterID: config.RouterID, HoldTime: p.config.HoldTime, Families: p.config.Families,
		FourOctet: true, Refresh: true,
	}
	if config.NextHop.Is6() || p.config.Address.Is6() {
		o.ExtendedNextHop = o.Families & wire.IPv4PrefixFamilies
	}
	if p.config.GracefulRestart {
		// No state is kept on disk, so every start counts as a restart. The sources live on without us.
		o.Graceful, o.Restarting, o.RestartTime = true, p.speaker.restarting.Load(), config.RestartTime
		o.Retained, o.Preserved = o.Families, o.Families
		if o.Restarting && p.speaker.startedCold.Load() && !p.hasBeenUp.Load() {
			o.Preserved &= wire.MVPNFamilies.With(wire.RTConstraint)
		}
	}
	return o
}

func (p *peer) Serve(ctx context.Context, s *session.Session) {
	p.hasBeenUp.Store(true)
	p.resumeStale(s)
	p.speaker.config.PeerChanged(p.config.Address, nil)

	routes := p.source.Connect(s.Ours, s.Theirs, p.log)
	defer routes.Close()
	late := time.AfterFunc(syncTime, s.Guarded(func() {
		p.speaker.signalProgress()
		routes.StopAwaitingOthers()
	}))
	defer late.Stop()
	s.Exchange(ctx, routes)
}

func (p *peer) Down(cause error) { p.speaker.config.PeerChanged(p.config.Address, cause) }

func (p *peer) Ended(s *session.Session, cause error) {
	p.speaker.signalProgress()
	if !p.speaker.stopping.Load() {
		p.retainOrPurge(s, cause)
	}
}

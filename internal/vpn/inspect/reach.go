package inspect

import (
	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/settings"
	"sagw/internal/vpn/advert"
	"sagw/internal/vpn/tib"
	"sagw/meshgroup"
	"sagw/rpec"
)

// A Reach says whether the routes that a VPN originates get to any BGP peer. It remembers BGP's answers, so it serves
// one batch of rows.
type Reach struct {
	vpn     *settings.VPN
	core    Core
	sources map[wire.Family]sourceReach
	joins   map[joinKind]drop.Reason
}

type sourceReach struct {
	peers int
	why   drop.Reason // there is none
}

// A joinKind is all of a Source Tree Join that bears on who takes it.
type joinKind struct {
	family  wire.Family
	targets [2]rpec.Community
	scope   wire.Scope
}

// Reach returns a Reach that has asked nothing yet.
func (v *View) Reach(core Core) *Reach {
	return &Reach{vpn: v.vpn.Config, core: core, sources: map[wire.Family]sourceReach{}, joins: map[joinKind]drop.Reason{}}
}

// OfSource returns how many BGP peers are sent a source's route, or why none is.
func (r *Reach) OfSource(s *meshgroup.Source) (peers int, why drop.Reason) {
	if s.Route.Reason != drop.None {
		return 0, s.Route.Reason
	}
	family := wire.MVPN4.For(s.Group)
	known, isKnown := r.sources[family]
	if !isKnown {
		known = r.askOfSources(family)
		r.sources[family] = known
	}
	return known.peers, known.why
}

func (r *Reach) askOfSources(family wire.Family) sourceReach {
	reach := r.core.Reach(wire.Families(0).With(family), advert.Common(r.vpn).Attrs())
	switch {
	case reach.Takers > 0:
		return sourceReach{peers: reach.Takers}
	case reach.IsRefusedByAll():
		return sourceReach{why: reach.Reason()}
	case r.core.HasPeers():
		return sourceReach{why: drop.PeerDown}
	}
	return sourceReach{why: drop.NoBGPPeer}
}

// Correct makes a join wait whose route no peer takes. A session that is down does not count, since its peer may be
// restarting and forwarding still.
func (r *Reach) Correct(j *tib.Join) {
	if j.Route == nil || j.State() != tib.Joined {
		return
	}
	kind := joinKind{family: j.Route.Family, scope: j.Scope}
	copy(kind.targets[:], j.Targets)
	why, isKnown := r.joins[kind]
	if !isKnown {
		attrs := wire.Local{NextHop: r.vpn.Sources.NextHop, Communities: j.Targets, Scope: j.Scope}.Attrs()
		reach := r.core.Reach(wire.Families(0).With(kind.family), attrs)
		why = reach.Reason()
		r.joins[kind] = why
	}
	j.Reason = why
}

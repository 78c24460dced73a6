package bgp

// NeedsReset reports whether SetPeers ends the session with a peer whose settings change from old to next.
// It does unless they differ only in what adjust applies, in BFD, or by further targets.
func NeedsReset(old, next PeerConfig) bool {
	losesTargets := !next.Targets.Includes(old.Targets)
	next.MaxRoutes, next.Description = old.MaxRoutes, old.Description
	next.BFD, next.Targets = old.BFD, old.Targets
	return losesTargets || next != old
}

func (p *peer) needsReset(next PeerConfig) bool {
	running := p.config
	running.Targets = p.targets()
	return NeedsReset(running, next)
}

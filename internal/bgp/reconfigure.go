package bgp

// NeedsReset reports whether SetPeers ends the session with a peer whose settings change from old to next.
func NeedsReset(old, next PeerConfig) bool {
	running := peer{config: old}
	return running.needsReset(next)
}

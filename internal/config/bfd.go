package config

import (
	"math"
	"time"
)

// BFD holds the BFD keys of a BGP peer.
type BFD struct {
	Enabled    bool
	Hops       Hops
	Multiplier uint8
	Interval   time.Duration
}

// Hops is what bfd_multihop says.
type Hops uint8

// The key is absent, false or true.
const (
	HopsBySubnet Hops = iota
	SingleHop
	Multihop
)

// readBFD checks the other keys without bfd = true, too.
func readBFD(s *section) BFD {
	b := BFD{
		Enabled:    optional(s, "bfd", false, boolean),
		Interval:   optional(s, "bfd_interval", 200*time.Millisecond, duration(50*time.Millisecond, time.Minute)),
		Multiplier: uint8(optional(s, "bfd_multiplier", 3, number(2, math.MaxUint8))),
		Hops:       SingleHop,
	}
	if optional(s, "bfd_multihop", false, boolean) {
		b.Hops = Multihop
	}
	if !s.has("bfd_multihop") {
		b.Hops = HopsBySubnet
		s.forget("bfd_multihop")
	}
	isTuned := s.has("bfd_interval") || s.has("bfd_multiplier") || s.has("bfd_multihop")
	if isTuned && !s.has("bfd") {
		s.warn("bfd", "BFD is off, so the other bfd_ keys have no effect; add bfd = true")
	}
	return b
}

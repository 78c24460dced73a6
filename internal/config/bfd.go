package config

import (
	"math"
	"time"

	"sagw/internal/bfd"
)

// readBFD reads the BFD keys of a BGP peer. Without bfd = true the others are checked, and have no effect.
func readBFD(s *section) bfd.Settings {
	enabled := optional(s, "bfd", false, boolean)
	interval := optional(s, "bfd_interval", 200*time.Millisecond, duration(50*time.Millisecond, time.Minute))
	multiplier := optional(s, "bfd_multiplier", 3, number(2, math.MaxUint8))
	multihop := optional(s, "bfd_multihop", false, boolean)
	if !s.has("bfd_multihop") {
		s.forget("bfd_multihop") // the peer's subnet decides
	}
	isTuned := s.has("bfd_interval") || s.has("bfd_multiplier") || s.has("bfd_multihop")
	if isTuned && !s.has("bfd") {
		s.warn("bfd", "BFD is off, so the other bfd_ keys have no effect; add bfd = true")
	}
	if !enabled {
		return bfd.Settings{}
	}

	hops := bfd.HopsBySubnet
	if multihop {
		hops = bfd.Multihop
	} else if s.has("bfd_multihop") {
		hops = bfd.SingleHop
	}
	return bfd.Settings{Enabled: true, Hops: hops, Timers: bfd.Timers{Interval: interval, Multiplier: uint8(multiplier)}}
}

package config

import (
	"fmt"

	"sagw/internal/config/tomlfile"
)

// The limits on what a config means. Package tomlfile has those on its text. Of these, a config needs a depth of 9 at
// most, about 160 different keys outside [filters], and five for each named filter.
const (
	maxPasswordFileSize tomlfile.Size = 4 << 10

	maxFilterDepth     = 32        // of filters that name each other
	maxJoinedRules     = 100_000   // in a list that joins a name with something else
	maxCopiedRules     = 2_500_000 // in all different such lists, at 80 bytes each
	maxNameComparisons = 100_000   // to suggest names for unknown ones

	maxErrors        = 100
	maxMessageLength = 500
)

var (
	errFiltersTooDeep     = fmt.Errorf("filters name each other more than %d deep", maxFilterDepth)
	errFilterTooLong      = fmt.Errorf("has more than %d rules, with those of the filters that it names", maxJoinedRules)
	errTooManyCopiedRules = fmt.Errorf("the lists that join a named filter with other rules have more than %d rules in all; "+
		"name a long filter alone, as in vpn.msdp.filter_in, and give the other rules to the peer", maxCopiedRules)
)

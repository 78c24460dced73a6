package config

import "net/netip"

const (
	maxSourceLimits    = 64 // each new source is held against all of a VPN's
	defaultWarnPercent = 80
)

// A Limit is one [[vpn.limit]] table.
type Limit struct {
	Sources, Groups []netip.Prefix
	Per             Per
	MaxSources      int
}

// Per says what has an allowance of its own under a Limit.
type Per string

// The values of per.
const (
	PerLimit  Per = "limit"
	PerSource Per = "source"
	PerGroup  Per = "group"
)

var limitPer = words(PerLimit, PerSource, PerGroup)

// readSourceLimits reads a VPN's warn_percent and [[vpn.limit]] tables.
func readSourceLimits(s *section, v *VPN) {
	v.WarnPercent = optional(s, "warn_percent", defaultWarnPercent, number(1, 100))

	tables := s.tables("limit")
	if len(tables) > maxSourceLimits {
		s.fail("limit", `a VPN may have %d limits, not %d; one limit takes many prefixes, and per = "source" or "group"`, maxSourceLimits, len(tables))
	}
	for _, table := range tables {
		limit := Limit{
			Sources:    list(table, "source", prefix),
			Groups:     list(table, "group", groupPrefix),
			Per:        choice(table, "per", PerLimit, limitPer),
			MaxSources: required(table, "max_sources", count),
		}
		warnOfGroups(table, "source", limit.Sources)
		v.Limits = append(v.Limits, limit)
	}
}

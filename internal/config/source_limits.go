package config

import "sagw/meshgroup"

const (
	maxSourceLimits    = 64 // each new source is held against all of a VPN's
	defaultWarnPercent = 80
)

var limitPer = map[string]meshgroup.Per{
	"limit": meshgroup.PerLimit, "source": meshgroup.PerSource, "group": meshgroup.PerGroup,
}

// readSourceLimits reads a VPN's warn_percent and [[vpn.limit]] tables.
func readSourceLimits(s *section, c *meshgroup.Config) {
	c.WarnPercent = optional(s, "warn_percent", defaultWarnPercent, number(1, 100))

	tables := s.tables("limit")
	if len(tables) > maxSourceLimits {
		s.fail("limit", `a VPN may have %d limits, not %d; one limit takes many prefixes, and per = "source" or "group"`, maxSourceLimits, len(tables))
	}
	for _, table := range tables {
		limit := meshgroup.Limit{
			Sources:    list(table, "source", prefix),
			Groups:     list(table, "group", groupPrefix),
			Per:        choice(table, "per", meshgroup.PerLimit, limitPer),
			MaxSources: required(table, "max_sources", count),
		}
		warnOfGroups(table, "source", limit.Sources)
		c.Limits = append(c.Limits, limit)
	}
}

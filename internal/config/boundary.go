package config

import (
	"slices"
	"strings"

	"sagw/meshgroup"
)

const (
	boundaryKey    = "boundary"
	noRPInBoundary = "a boundary cannot match an RP, since joins and packets have none; " +
		"match by source and group, or move the rule to vpn.convert.filter_to_bgp or filter_to_msdp"
)

// readBoundary reads the filter that says what may cross the core.
func readBoundary(s *section) meshgroup.Filter {
	value, isGiven := s.get(boundaryKey)
	switch {
	case !isGiven:
		s.note(boundaryKey, quote(defaultBoundaryName), isList|isFilter)
		return defaultBoundary.rules
	case s.document.filters.isWordForNone(value):
		s.fail(boundaryKey, "to let every group cross the core, write boundary = []")
		return nil
	}

	s.note(boundaryKey, "", isList|isFilter) // unlike other filters, an empty one differs from none
	boundary := readRuleList(s, boundaryKey)
	refuseRuleWithRP(s, boundary.ruleWithRP)
	if len(boundary.rules) > 0 && !boundary.denies {
		s.warn(boundaryKey, `denies nothing: it replaces the default, and what no rule matches is permitted, `+
			`so end it with %q or { action = "deny" }`, defaultBoundaryName)
	}
	return boundary.rules
}

// isWordForNone reports whether a value is what turns other keys off, and is no filter's name.
func (f *namedFilters) isWordForNone(value any) bool {
	word, isText := value.(string)
	if !isText {
		return value == false
	}
	word = strings.TrimSpace(word)
	return f.definitions[word] == nil && slices.Contains([]string{"", "off", "none", "false"}, strings.ToLower(word))
}

// refuseRuleWithRP blames the boundary for a named filter's rule, which other keys may use as it is.
func refuseRuleWithRP(s *section, rule *section) {
	switch {
	case rule == nil:
	case slices.Contains(s.children, rule):
		rule.fail("rp", noRPInBoundary)
	default:
		s.fail(boundaryKey, "names a filter with the rule %s%s, but %s", rule.path, rule.document.mention(s.document), noRPInBoundary)
	}
}

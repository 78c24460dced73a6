package config

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/gaissmai/bart"
)

const (
	boundaryKey    = "boundary"
	noRPInBoundary = "a boundary cannot match an RP, since joins and packets have none; " +
		"match by source and group, or move the rule to vpn.convert.filter_to_bgp or filter_to_msdp"
)

// readBoundary reads the filter that says what may cross the core.
func readBoundary(s *section) Filter {
	value, isGiven := s.get(boundaryKey)
	switch {
	case !isGiven:
		if isBuiltIn := s.document.filters.definitions[defaultBoundaryName].holder == nil; isBuiltIn {
			s.note(boundaryKey, quote(defaultBoundaryName), isList|isFilter)
		} else {
			s.warn(boundaryKey, "is not set, so the built-in boundary applies; to use your own filter, write boundary = %q", defaultBoundaryName)
		}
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
	if group, isHidden := hiddenPermit(boundary.rules); isHidden {
		s.warn(boundaryKey, "%v is denied before it is permitted; the first rule that matches decides, so put the permit first", group)
	}
	return boundary.rules
}

// hiddenPermit finds a group that a rule permits after an earlier one has denied it to every source.
func hiddenPermit(rules Filter) (group netip.Prefix, found bool) {
	var denied bart.Lite
	for _, rule := range rules {
		for _, group := range rule.Groups {
			switch {
			case rule.Deny && len(rule.Sources) == 0:
				denied.Insert(group)
			case !rule.Deny && denied.LookupPrefix(group):
				return group, true
			}
		}
	}
	return group, false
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

package config

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"sagw/internal/config/tomlfile"
)

// A Filter is a list of rules of which the first that matches decides, with the names of other filters resolved. Keys
// that name the same filters share one list.
type Filter []Rule

// A Rule matches what lies in one of the prefixes of each list. An empty list matches all.
type Rule struct {
	Deny                 bool
	Sources, Groups, RPs []netip.Prefix
}

// A ruleList is a filter with what the warnings ask about it, so that a long one is not searched at each use.
type ruleList struct {
	name       string // empty for a rule that is written in place
	spelling   item   // in the config in effect
	rules      Filter
	denies     bool
	catchesAll bool
	ruleWithRP *section // the first, if there is any
}

var filterAction = map[string]bool{"permit": false, "deny": true}

// readFilter reads a key that takes a filter.
func readFilter(s *section, key string) Filter {
	filter := readRuleList(s, key)
	if len(filter.rules) > 0 && !filter.denies {
		s.warn(key, `denies nothing: what no rule matches is permitted, so end it with { action = "deny" }`)
	}
	return filter.rules
}

// readRuleList reads a name, a rule, or a list of both.
func readRuleList(s *section, key string) (joined ruleList) {
	items, single := s.items(key)
	var parts []ruleList
	var spellings []string
	warned := false
	for i, value := range items {
		if s.document.gaveUp {
			return ruleList{}
		}
		place := key
		if !single {
			place = tomlfile.IndexPath(key, i)
		}
		if joined.catchesAll && !warned {
			s.warn(place, "can never match, because a rule before it matches everything; move it before that rule, or remove it")
			warned = true
		}

		part := readFilterItem(s, key, place, value)
		parts = append(parts, part)
		spellings = append(spellings, string(part.spelling))
		joined.denies = joined.denies || part.denies
		joined.catchesAll = joined.catchesAll || part.catchesAll
		joined.ruleWithRP = cmp.Or(joined.ruleWithRP, part.ruleWithRP)
	}

	if len(parts) > 0 || s.path == "filters" { // a named one must stay defined even if it is empty
		s.note(key, strings.Join(spellings, itemSeparator), isList|isFilter)
	}

	rules, err := s.document.filters.joiner.join(parts)
	if err != nil {
		s.fail(key, "%v", err)
	}
	joined.rules = rules
	return joined
}

func readFilterItem(s *section, key, place string, value any) ruleList {
	if values, isRule := value.(map[string]any); isRule {
		return readRule(s.child(place, values))
	}
	name, err := filterName(scalar{value})
	if err != nil {
		s.report(key, place, scalar{value}.isNot(`a filter's name, or a rule such as { action = "deny" }`).Error())
		return ruleList{}
	}
	named, err := s.document.filters.lookUp(name)
	if err != nil {
		s.report(key, place, err.Error())
	}
	named.spelling = item(quote(name))
	return named
}

func readRule(s *section) ruleList {
	s.require("action")
	rule := Rule{
		Deny:    choice(s, "action", false, filterAction),
		Sources: list(s, "source", prefix),
		Groups:  list(s, "group", groupPrefix),
		RPs:     list(s, "rp", prefix),
	}
	warnOfEmptyLists(s, "source", "group", "rp")
	warnOfGroups(s, "source", rule.Sources)
	warnOfGroups(s, "rp", rule.RPs)

	prefixes := len(rule.Sources) + len(rule.Groups) + len(rule.RPs)
	single := ruleList{spelling: s.takeItem(), rules: Filter{rule}, denies: rule.Deny, catchesAll: prefixes == 0}
	if len(rule.RPs) > 0 {
		single.ruleWithRP = s
	}
	return single
}

func warnOfEmptyLists(rule *section, keys ...string) {
	for _, key := range keys {
		if items, isList := rule.values[key].([]any); isList && len(items) == 0 {
			rule.warn(key, "an empty list matches every address; list some, or remove the key or the rule")
		}
	}
}

// warnOfGroups is for a key that takes unicast prefixes.
func warnOfGroups(s *section, key string, prefixes []netip.Prefix) {
	if i := slices.IndexFunc(prefixes, holdsOnlyGroups); i >= 0 {
		s.warn(key, "%v can never match, because it is multicast; write it under group", prefixes[i])
	}
}

func holdsOnlyGroups(p netip.Prefix) bool {
	isWithin := func(all netip.Prefix) bool { return all.Contains(p.Addr()) && p.Bits() >= all.Bits() }
	return isWithin(allGroups4) || isWithin(allGroups6)
}

// A joiner makes one filter of several parts. Equal lists share their memory, so that many VPNs can name a long one.
type joiner struct {
	joined map[string]Filter // by spelling
	copied int               // rules, in all of joined
}

func (j *joiner) join(parts []ruleList) (Filter, error) {
	if len(parts) == 1 {
		return parts[0].rules, nil
	}
	hasName := slices.ContainsFunc(parts, func(part ruleList) bool { return part.name != "" })
	if !hasName { // the limits on the file bound it
		return concatenate(parts), nil
	}
	spelling := spell(parts)
	if rules, known := j.joined[spelling]; known {
		return rules, nil
	}

	length := 0
	for _, part := range parts {
		length += len(part.rules)
		if length > maxJoinedRules {
			return nil, errFilterTooLong
		}
	}
	if j.copied+length > maxCopiedRules {
		return nil, errTooManyCopiedRules
	}
	j.copied += length
	j.joined[spelling] = concatenate(parts)
	return j.joined[spelling], nil
}

func concatenate(parts []ruleList) Filter {
	lists := make([]Filter, len(parts))
	for i, part := range parts {
		lists[i] = part.rules
	}
	return slices.Concat(lists...)
}

// spell returns a text that is the same for the same names and rules.
func spell(parts []ruleList) string {
	var b strings.Builder
	for _, part := range parts {
		if part.name != "" {
			fmt.Fprintln(&b, part.name)
		} else {
			fmt.Fprintln(&b, part.rules)
		}
	}
	return b.String()
}

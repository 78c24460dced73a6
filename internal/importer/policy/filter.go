package policy

import "slices"

// A Field is a part of an SA that a filter can test.
type Field int

// The fields of an SA.
const (
	Source Field = iota
	Group
	RP
)

// A Match stands for the SAs whose every field lies in its set.
type Match [3]Set

// Everything matches every SA.
var Everything = Match{Source: AllAddresses, Group: AllGroups, RP: AllAddresses}

// With narrows the match to the SAs whose field is in the set.
func (m Match) With(field Field, set Set) Match {
	m[field] = m[field].Intersect(set)
	return m
}

// IsEmpty reports whether no SA matches.
func (m Match) IsEmpty() bool { return slices.ContainsFunc(m[:], Set.IsEmpty) }

// Tests reports whether the match depends on the field.
func (m Match) Tests(field Field) bool { return !m[field].Equal(Everything[field]) }

func (m Match) isEverything() bool { return !m.Tests(Source) && !m.Tests(Group) && !m.Tests(RP) }

func (m Match) cost() int { return m[Source].ranges + m[Group].ranges + m[RP].ranges }

func (m Match) intersect(other Match) Match {
	return m.With(Source, other[Source]).With(Group, other[Group]).With(RP, other[RP])
}

// minus returns up to three matches that together have the SAs that are not in the other.
func (m Match) minus(other Match) []Match {
	if m.intersect(other).IsEmpty() {
		return []Match{m}
	}

	var rest []Match
	for field := range m {
		outside := m
		outside[field] = m[field].Minus(other[field])
		if !outside.IsEmpty() {
			rest = append(rest, outside)
		}
		m[field] = m[field].Intersect(other[field])
	}
	return rest
}

// An Action is a verdict on an SA, under the name that both routers and sagw give it.
type Action string

// The verdicts.
const (
	Permit Action = "permit"
	Deny   Action = "deny"
)

// A Rule gives a verdict on the SAs that it matches.
type Rule struct {
	Action Action
	Match  Match
}

// DenyAll is the implicit deny at the end of an access list.
var DenyAll = Rule{Action: Deny, Match: Everything}

// A Filter means what it does in sagw: the first rule that matches decides, and what no rule matches is permitted.
type Filter []Rule

// Rules returns a rule with the action for each match.
func Rules(action Action, matches []Match) Filter {
	var rules Filter
	for _, m := range matches {
		rules = append(rules, Rule{Action: action, Match: m})
	}
	return rules
}

// Reachable leaves out the rules that match no SA, and those after one that matches all.
func (f Filter) Reachable() Filter {
	var kept Filter
	for _, rule := range f {
		if !rule.Match.IsEmpty() {
			kept = append(kept, rule)
		}
		if rule.Match.isEverything() {
			break
		}
	}
	return kept
}

// HasDeny reports whether any rule denies.
func (f Filter) HasDeny() bool {
	return slices.ContainsFunc(f, func(r Rule) bool { return r.Action == Deny })
}

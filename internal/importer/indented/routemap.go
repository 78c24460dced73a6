package indented

import (
	"errors"
	"slices"

	"sagw/internal/importer/policy"
	"sagw/internal/importer/router"
)

// A listReader gives one meaning to the list of a name.
type listReader func(r *reader, name string) (policy.Filter, error)

// A routeMapUse says what the lists in a route map mean where it is applied.
type routeMapUse struct{ accessList, prefixList listReader }

var errUnknownCondition = errors.New(router.UnknownCondition)

func (r *reader) saRouteMap(name string) (policy.Filter, error) {
	return r.routeMapFilter(name, routeMapUse{(*reader).extendedList, (*reader).saPrefixList})
}

func (r *reader) rpRouteMap(name string) (policy.Filter, error) {
	return r.routeMapFilter(name, routeMapUse{(*reader).rpList, (*reader).rpPrefixList})
}

func (r *reader) groupRouteMap(name string) (policy.Filter, error) {
	filter, err := r.routeMapFilter(name, routeMapUse{(*reader).groupList, (*reader).groupPrefixList})
	testsMore := func(rule policy.Rule) bool { return rule.Match.Tests(policy.Source) || rule.Match.Tests(policy.RP) }
	if slices.ContainsFunc(filter, testsMore) {
		return nil, errors.New("the route map tests more than the group")
	}
	return filter, err
}

// routeMapFilter lets the first clause whose conditions all hold decide, and denies the rest.
func (r *reader) routeMapFilter(name string, use routeMapUse) (policy.Filter, error) {
	clauses, err := r.entries(routeMap, name)
	if err != nil {
		return nil, err
	}

	var filter policy.Filter
	for _, clause := range clauses {
		action, ok := parseAction(clause.words.String())
		if !ok {
			return nil, clause.problem("the importer does not know this form of clause")
		}
		matches, err := r.clauseMatches(clause, use)
		if err != nil {
			return nil, err
		}
		filter = append(filter, policy.Rules(action, matches)...)
	}
	return append(filter, policy.DenyAll), nil
}

func (r *reader) clauseMatches(clause entry, use routeMapUse) ([]policy.Match, error) {
	matches := []policy.Match{policy.Everything}
	for _, s := range clause.body {
		if s.words[0] == "description" || s.words[0] == "set" {
			continue
		}
		holds, err := r.condition(s.words, use)
		if err != nil {
			return nil, router.Blame(s.line, err)
		}
		matches = r.calculator.Intersect(matches, holds)
	}
	return matches, nil
}

func (r *reader) condition(w words, use routeMapUse) ([]policy.Match, error) {
	if rest, ok := w.after("match ip multicast"); ok {
		return multicastCondition(rest)
	}
	if names, ok := w.after("match ip address prefix-list"); ok {
		return r.permittedByAny(names, use.prefixList)
	}
	if names, ok := w.after("match ip address"); ok {
		return r.permittedByAny(names, use.accessList)
	}
	return nil, errUnknownCondition
}

// permittedByAny returns what one of the lists permits. What a list denies goes on to the next clause.
func (r *reader) permittedByAny(names words, readList listReader) ([]policy.Match, error) {
	if len(names) == 0 {
		return nil, errUnknownCondition
	}

	var matches []policy.Match
	for _, name := range names {
		filter, err := readList(r, name)
		if err != nil {
			return nil, err
		}
		matches = append(matches, r.calculator.Given(policy.Permit, filter)...)
	}
	return matches, nil
}

var multicastFields = map[string]policy.Field{"source": policy.Source, "group": policy.Group, "rp": policy.RP}

// multicastCondition reads the words after "match ip multicast" of NX-OS.
func multicastCondition(w words) ([]policy.Match, error) {
	match := policy.Everything
	for len(w) > 0 {
		field, isField := multicastFields[w[0]]
		prefix, isPrefix := policy.ParsePrefix(w.at(1))
		first, hasFirst := policy.ParseIPv4(w.at(1))
		last, hasLast := policy.ParseIPv4(w.at(3))
		isRange := w[0] == "group-range" && hasFirst && w.at(2) == "to" && hasLast

		switch {
		case isField && isPrefix:
			match = match.With(field, policy.SetOf(prefix))
			w = w[2:]
		case isRange:
			match = match.With(policy.Group, policy.Range(first, last))
			w = w[4:]
		default:
			return nil, errUnknownCondition
		}
	}
	return []policy.Match{match}, nil
}

package junos

import (
	"maps"
	"net/netip"
	"slices"
	"strings"

	"sagw/internal/importer/policy"
)

// The conditions that test an SA's group, and its source.
var (
	groupConditions  = []string{"route-filter", "route-filter-list", "prefix-list", "prefix-list-filter"}
	sourceConditions = []string{"source-address-filter", "source-address-filter-list"}
)

// A routeList is what a term's conditions on one field match.
type routeList struct {
	isTested bool
	parts    []routePart
}

// A routePart is the addresses that share an action.
type routePart struct {
	addresses policy.Set
	outcome   *outcome // nil where the term's own decides
}

func (l routeList) hasActions() bool {
	return slices.ContainsFunc(l.parts, func(p routePart) bool { return p.outcome != nil })
}

// A routeEntry is a prefix with a match type. An SA's addresses are held against it as /32 routes.
type routeEntry struct {
	prefix       netip.Prefix
	matchesHosts bool
	outcome      *outcome
}

func isIPv6(prefix string) bool { return strings.Contains(prefix, ":") }

// parsePrefix also takes the short form of Junos, such as 10/8.
func parsePrefix(text string) (netip.Prefix, bool) {
	addr, length, hasLength := strings.Cut(text, "/")
	if hasLength {
		text = addr + strings.Repeat(".0", max(0, 3-strings.Count(addr, "."))) + "/" + length
	}
	return policy.ParsePrefix(text)
}

func (r *reader) routeList(from *node, conditions []string) (routeList, error) {
	var lists [][]routeEntry
	for _, keyword := range conditions {
		found, err := r.entriesOf(from.child(keyword))
		if err != nil {
			return routeList{}, err
		}
		lists = append(lists, found...)
	}
	if len(lists) == 0 {
		return routeList{parts: []routePart{{addresses: policy.AllAddresses}}}, nil
	}

	// With only plain entries it does not matter whether the lists are searched one by one or together.
	entries := slices.Concat(lists...)
	isSpecial := func(e routeEntry) bool { return !e.matchesHosts || e.outcome != nil }
	if len(lists) > 1 && slices.ContainsFunc(entries, isSpecial) {
		return routeList{}, problem(from, "the term has several lists, and it is not certain how their longest matches combine")
	}
	return routeList{isTested: true, parts: longestMatches(entries)}, nil
}

// longestMatches lets only the longest prefix decide, even where its match type then fails.
func longestMatches(entries []routeEntry) []routePart {
	var prefixes []netip.Prefix
	for _, e := range entries {
		prefixes = append(prefixes, e.prefix)
	}
	undecided := policy.LongestMatches(prefixes)

	var plain []policy.Set
	withAction := map[outcome][]policy.Set{}
	for _, e := range entries {
		if !e.matchesHosts {
			continue
		}
		if e.outcome == nil {
			plain = append(plain, undecided[e.prefix])
		} else {
			withAction[*e.outcome] = append(withAction[*e.outcome], undecided[e.prefix])
		}
		delete(undecided, e.prefix)
	}

	parts := []routePart{{addresses: policy.Union(plain...)}}
	for _, o := range slices.Sorted(maps.Keys(withAction)) {
		parts = append(parts, routePart{policy.Union(withAction[o]...), &o})
	}
	return parts
}

// entriesOf returns the entries of a condition: one list for those in the term, or one for each list that it names.
func (r *reader) entriesOf(condition *node) ([][]routeEntry, error) {
	if condition.isVoid() {
		return nil, nil
	}
	if condition.word == "route-filter" || condition.word == "source-address-filter" {
		entries, err := r.entries(condition, (*node).statements)
		return [][]routeEntry{entries}, err
	}

	var lists [][]routeEntry
	for _, name := range condition.statements() {
		entries, err := r.namedList(condition.word, name)
		if err != nil {
			return nil, err
		}
		lists = append(lists, entries)
	}
	return lists, nil
}

func (r *reader) namedList(keyword string, name *node) ([]routeEntry, error) {
	kind, matchTypes := keyword, (*node).statements
	switch keyword {
	case "prefix-list":
		matchTypes = func(*node) []*node { return []*node{{word: "exact"}} }
	case "prefix-list-filter":
		kind = "prefix-list"
		matchTypes = func(*node) []*node { return name.statements() }
	default:
		if len(name.children()) > 0 {
			return nil, problem(name, "the importer does not follow an action on a whole list")
		}
	}

	list := r.root.find("policy-options", kind, name.word)
	if list.isVoid() || len(list.children()) == 0 {
		return nil, problem(name, "the list is not in the input, or is empty")
	}
	return r.entries(list, matchTypes)
}

func (r *reader) entries(list *node, matchTypes func(prefix *node) []*node) ([]routeEntry, error) {
	var entries []routeEntry
	for _, item := range list.statements() {
		types := matchTypes(item)
		if !r.calculator.Spend(1 + len(types)) {
			return nil, r.calculator.Err()
		}
		if isIPv6(item.word) {
			continue
		}
		prefix, ok := parsePrefix(item.word)
		if !ok || len(types) == 0 {
			return nil, problem(item, "this is not a prefix with a match type")
		}

		for _, matchType := range types {
			found, err := entriesOfType(prefix, matchType)
			if err != nil {
				return nil, err
			}
			entries = append(entries, found...)
		}
	}
	return entries, nil
}

func entriesOfType(prefix netip.Prefix, matchType *node) ([]routeEntry, error) {
	ends := []*node{matchType} // the last word of each entry, before any action
	takesValue := matchType.word == "upto" || matchType.word == "prefix-length-range" || matchType.word == "through"
	if takesValue {
		ends = matchType.statements()
	}

	var entries []routeEntry
	for _, end := range ends {
		e := routeEntry{prefix: prefix}
		switch {
		case matchType.word == "exact":
			e.matchesHosts = prefix.IsSingleIP()
		case matchType.word == "orlonger":
			e.matchesHosts = true
		case matchType.word == "longer":
			e.matchesHosts = !prefix.IsSingleIP()
		case matchType.word == "upto", matchType.word == "prefix-length-range":
			e.matchesHosts = strings.HasSuffix(end.word, "/32")
		case matchType.word == "through" && !isHost(end.word): // it then matches shorter prefixes only
		default:
			return nil, problem(matchType, "the importer does not follow this match type")
		}

		if len(end.statements()) > 0 {
			own, err := outcomeOf(end)
			if err != nil {
				return nil, err
			}
			e.outcome = &own
		}
		entries = append(entries, e)
	}
	return entries, nil
}

func isHost(text string) bool {
	prefix, _ := parsePrefix(text)
	return prefix.IsSingleIP()
}

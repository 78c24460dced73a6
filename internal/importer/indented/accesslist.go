package indented

import (
	"errors"
	"net/netip"
	"slices"
	"strings"

	"sagw/internal/importer/policy"
)

var errBeyondAddresses = errors.New("the entry tests more than addresses, or has a form that the importer does not know")

// An accessEntry is a parsed line of an access list. A standard one has only a source.
type accessEntry struct {
	entry
	action              policy.Action
	extended            bool
	source, destination policy.Set
}

func (r *reader) accessEntries(name string) ([]accessEntry, error) {
	entries, err := r.entries(accessList, name)
	if err != nil {
		return nil, err
	}

	var parsed []accessEntry
	for _, e := range entries {
		a, err := parseAccessEntry(e)
		if err != nil {
			return nil, e.problem(err.Error())
		}
		if !r.calculator.SpendOn(a.source, a.destination) {
			return nil, r.calculator.Err()
		}
		parsed = append(parsed, a)
	}
	return parsed, nil
}

func parseAction(word string) (action policy.Action, ok bool) {
	action = policy.Action(word)
	return action, action == policy.Permit || action == policy.Deny
}

func parseAccessEntry(e entry) (accessEntry, error) {
	action, ok := parseAction(e.words.at(0))
	if !ok {
		return accessEntry{}, errBeyondAddresses
	}
	a := accessEntry{entry: e, action: action, destination: policy.AllAddresses}

	rest := e.words.from(1)
	a.extended = rest.at(0) == "ip" || rest.at(0) == "ipv4"
	if a.extended {
		rest = rest[1:]
	}

	var err error
	a.source, rest, err = parseAddresses(rest)
	if err == nil && a.extended {
		a.destination, rest, err = parseAddresses(rest)
	}
	if err != nil {
		return a, err
	}

	// A comment may follow on the line.
	endsHere := len(rest) == 0 || strings.HasPrefix(rest[0], "!")
	onlyLogs := slices.Contains([]string{"log", "log-input"}, rest.String())
	if !endsHere && !onlyLogs {
		return a, errBeyondAddresses
	}
	return a, nil
}

// parseAddresses takes "any", "host ADDRESS", "ADDRESS WILDCARD", a prefix or an address from the front.
func parseAddresses(w words) (set policy.Set, rest words, err error) {
	if w.at(0) == "any" {
		return policy.AllAddresses, w[1:], nil
	}

	addr, isAddress := policy.ParseIPv4(w.at(0))
	second, secondIsAddress := policy.ParseIPv4(w.at(1))
	prefix, isPrefix := policy.ParsePrefix(w.at(0))
	switch {
	case w.at(0) == "host" && secondIsAddress:
		return policy.SetOf(netip.PrefixFrom(second, 32)), w[2:], nil
	case isAddress && secondIsAddress:
		set, err = policy.Wildcard(addr, second)
		return set, w[2:], err
	case isPrefix:
		return policy.SetOf(prefix), w[1:], nil
	}
	return set, nil, errBeyondAddresses
}

// accessFilter turns each entry into a rule, and adds the implicit deny.
func (r *reader) accessFilter(name string, matchOf func(accessEntry) (policy.Match, error)) (policy.Filter, error) {
	entries, err := r.accessEntries(name)
	if err != nil {
		return nil, err
	}

	var filter policy.Filter
	for _, e := range entries {
		match, err := matchOf(e)
		if err != nil {
			return nil, err
		}
		filter = append(filter, policy.Rule{Action: e.action, Match: match})
	}
	return append(filter, policy.DenyAll), nil
}

func (e accessEntry) sourceAndGroup() policy.Match {
	return policy.Everything.With(policy.Source, e.source).With(policy.Group, e.destination)
}

// extendedList reads a list whose sources are those of SAs, and whose destinations are their groups.
func (r *reader) extendedList(name string) (policy.Filter, error) {
	return r.accessFilter(name, func(e accessEntry) (policy.Match, error) {
		if !e.extended && !e.source.Equal(policy.AllAddresses) {
			return policy.Match{}, e.problem("an SA filter takes an extended access list, and this is a standard entry")
		}
		return e.sourceAndGroup(), nil
	})
}

// rpList reads a list of the RPs that SAs may name.
func (r *reader) rpList(name string) (policy.Filter, error) {
	return r.accessFilter(name, func(e accessEntry) (policy.Match, error) {
		if !e.destination.Equal(policy.AllAddresses) {
			return policy.Match{}, e.problem("a destination has no known meaning in a list of RPs")
		}
		return policy.Everything.With(policy.RP, e.source), nil
	})
}

// groupList reads a list of groups, which an extended entry may have in either field.
func (r *reader) groupList(name string) (policy.Filter, error) {
	return r.accessFilter(name, func(e accessEntry) (policy.Match, error) {
		switch {
		case e.destination.Equal(policy.AllAddresses):
			return policy.Everything.With(policy.Group, e.source), nil
		case e.source.Equal(policy.AllAddresses):
			return policy.Everything.With(policy.Group, e.destination), nil
		}
		return policy.Match{}, e.problem("a source has no known meaning in a list of groups")
	})
}

package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

var filterName = matching(`^[A-Za-z0-9_.-]{1,64}$`, `a filter's name, which has 1 to 64 letters, digits, "_", "-" and "."`)

// namedFilters holds the [filters] tables of all files. Each list is read when it is first named, so order is free.
type namedFilters struct {
	definitions map[string]*definition
	builtIn     []string
	names       []string // the others, in the order of the files
	inProgress  []string // each is named by the one before it
	comparisons int      // made for suggestions
	joiner      joiner
}

// A definition is one key of a [filters] table.
type definition struct {
	holder          *section // a table with only this key, which keeps the check for unknown keys linear
	started, isRead bool
	list            ruleList
}

func (f *namedFilters) read(roots []*section) {
	f.definitions = map[string]*definition{}
	for _, filter := range []ruleList{domainLocal, defaultBoundary} {
		f.definitions[filter.name] = &definition{isRead: true, list: filter}
		f.builtIn = append(f.builtIn, filter.name)
	}
	f.joiner.joined = map[string]Filter{}
	for _, root := range roots {
		f.declareAll(root)
	}
	for _, name := range f.names {
		_, _ = f.lookUp(name) // it is declared, and nothing is in progress
	}
}

func (f *namedFilters) declareAll(root *section) {
	value, present := root.get("filters")
	table, isTable := value.(map[string]any)
	if present && !isTable {
		root.fail("filters", "must be one table, written [filters]")
	}
	for _, name := range slices.Sorted(maps.Keys(table)) {
		f.declare(name, &section{document: root.document, path: "filters", values: map[string]any{name: table[name]}})
	}
}

func (f *namedFilters) declare(name string, holder *section) {
	trimmed, err := filterName(scalar{name})
	other := f.definitions[name]
	switch {
	case err != nil:
		holder.fail(name, "%v", err)
	case trimmed != name:
		holder.fail(name, "a filter's name cannot have spaces around it")
	case name == domainLocalName:
		holder.fail(name, "is built in; give yours another name, and list %q in it to build on it", name)
	case other != nil && other.holder != nil: // a file from before default_boundary may have a filter of that name, and keeps it
		holder.fail(name, "is also defined in %s; all files share the names of filters, so rename one", other.holder.document.name)
	case isDottedName(holder.values[name]):
		holder.fail(name, `is no rule; a name with a dot in it needs quotes, such as "a.b" = [...]`)
	default:
		f.definitions[name] = &definition{holder: holder}
		f.names = append(f.names, name)
	}
}

// isDottedName reports whether a value is what TOML makes of a.b = [...]: a table with none of a rule's keys.
func isDottedName(value any) bool {
	table, _ := value.(map[string]any)
	rule := section{values: table}
	return len(table) > 0 && !slices.ContainsFunc([]string{"action", "source", "group", "rp"}, rule.has)
}

func (f *namedFilters) lookUp(name string) (ruleList, error) {
	d := f.definitions[name]
	switch {
	case d == nil:
		return ruleList{}, fmt.Errorf("no filter is named %q; %s", name, f.suggest(name))
	case d.isRead:
		return d.list, nil
	case d.started:
		circle := f.inProgress[slices.Index(f.inProgress, name):]
		return ruleList{}, errors.New("a filter cannot contain itself: " + strings.Join(circle, " names ") + " names " + name)
	case len(f.inProgress) == maxFilterDepth:
		return ruleList{}, errFiltersTooDeep
	}

	d.started = true
	f.inProgress = append(f.inProgress, name)
	d.list = readRuleList(d.holder, name)
	d.list.name = name
	d.holder.rejectUnknownKeys()
	f.inProgress = f.inProgress[:len(f.inProgress)-1]
	d.isRead = true
	return d.list, nil
}

// suggest names the filter that was probably meant. That takes a pass over all names, so it stops when they add up.
func (f *namedFilters) suggest(name string) string {
	const advice = "define it under [filters]"
	if f.comparisons >= maxNameComparisons {
		return advice
	}
	f.comparisons += len(f.definitions)

	nearest, least := "", max(2, len(name)/3)+1
	for _, known := range slices.Concat(f.builtIn, f.names) {
		apart := distance(strings.ToLower(name), strings.ToLower(known))
		if apart < least {
			nearest, least = known, apart
		}
	}
	if nearest == "" {
		return advice
	}
	return "did you mean " + nearest + "?"
}

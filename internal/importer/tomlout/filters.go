package tomlout

import (
	"fmt"
	"regexp"
	"strings"

	"sagw/internal/importer/policy"
	"sagw/internal/importer/router"
)

// A filterTable names each distinct filter once.
type filterTable struct {
	definitions []filterDefinition
	byPointer   map[*router.Filter]string
	byContent   map[filterDefinition]string // under the name that it asked for
	taken       map[string]bool
}

type filterDefinition struct{ name, rules string }

func newFilterTable() filterTable {
	return filterTable{
		byPointer: map[*router.Filter]string{},
		byContent: map[filterDefinition]string{},
		taken:     map[string]bool{"domain_local": true, "default_boundary": true}, // built in
	}
}

var notInFilterName = regexp.MustCompile(`[^A-Za-z0-9_.-]|^$`)

// reference returns the filter's name in quotes.
func (t *filterTable) reference(f *router.Filter) string {
	const maxName = 56 // leaves room for a number

	if t.byPointer[f] == "" {
		name := notInFilterName.ReplaceAllString(f.Name, "_")
		t.byPointer[f] = t.define(filterDefinition{name[:min(len(name), maxName)], rulesText(f.Rules)})
	}
	return quoted(t.byPointer[f])
}

func (t *filterTable) define(wanted filterDefinition) (name string) {
	if t.byContent[wanted] != "" {
		return t.byContent[wanted]
	}

	name = wanted.name
	for n := len(t.definitions) + 1; t.taken[name]; n++ {
		name = fmt.Sprint(wanted.name, "_", n)
	}
	t.taken[name] = true
	t.byContent[wanted] = name
	t.definitions = append(t.definitions, filterDefinition{name, wanted.rules})
	return name
}

var fieldKeys = [...]string{policy.Source: "source", policy.Group: "group", policy.RP: "rp"}

func rulesText(rules policy.Filter) string {
	var b strings.Builder
	for _, rule := range rules {
		fmt.Fprintf(&b, "  { action = %q", rule.Action)
		for field, key := range fieldKeys {
			if rule.Match.Tests(policy.Field(field)) {
				fmt.Fprintf(&b, ", %s = %s", key, prefixList(rule.Match[field].Prefixes()))
			}
		}
		b.WriteString(" },\n")
	}
	return b.String()
}

func (w *writer) filter(key string, f router.Setting[*router.Filter]) {
	if f.IsKnown && !f.Value.Rules.HasDeny() {
		w.line("# There is no %s, because %s permits every SA.", key, quoted(f.Value.Name))
		return
	}
	optional(w, key, f, w.filters.reference)
}

func (w *writer) filterTable() {
	if len(w.filters.definitions) > 0 {
		w.table("[filters]")
	}
	for _, d := range w.filters.definitions {
		w.line("%s = [\n%s]", quoted(d.name), d.rules)
	}
}

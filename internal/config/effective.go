package config

import (
	"iter"
	"slices"
	"strconv"
	"strings"
)

// Effective is the config in effect, key by key, for showing and comparing.
type Effective struct{ root *table }

// A table is one table of the config in effect: defaults filled in, and included files merged. A gateway keeps these
// while it runs, so their settings are packed into text, which equal tables share.
type table struct {
	key      string // in the table around it
	id       string // which of a list of tables it is; empty if it is in no list
	packed   string // a line for each setting
	secrets  map[string]string
	children []*table
}

// identifyingKeys tell the tables of a list apart, so that a table is recognised when those before it go.
var identifyingKeys = []string{"name", "address", "prefix", "group"}

// traitsBase makes a character of any traits that is not a line break.
const traitsBase = '0'

func pack(settings []setting) string {
	var b strings.Builder
	for _, s := range settings {
		b.WriteByte(traitsBase + byte(s.traits))
		b.WriteString(s.key)
		b.WriteByte('=')
		b.WriteString(s.value)
		b.WriteByte('\n')
	}
	return b.String()
}

func (t *table) settings() iter.Seq[setting] {
	return func(yield func(setting) bool) {
		for line := range strings.Lines(t.packed) {
			key, value, _ := strings.Cut(line[1:len(line)-1], "=")
			if !yield(setting{key, value, traits(line[0] - traitsBase)}) {
				return
			}
		}
	}
}

func (t *table) settingsByKey() map[string]setting {
	byKey := map[string]setting{}
	for s := range t.settings() {
		byKey[s.key] = s
	}
	return byKey
}

// name is the table's part of a key's path, such as vpn[blue].
func (t *table) name() string {
	if t.id == "" {
		return t.key
	}
	return t.key + "[" + t.id + "]"
}

// child returns the first table of a name inside t, or an empty one.
func (t *table) child(name string) *table {
	for _, child := range t.children {
		if child.name() == name {
			return child
		}
	}
	return &table{key: name}
}

// freeze turns a section that has been read, and those inside it, into tables.
func (s *section) freeze() *table {
	t := &table{key: s.key, packed: s.document.share(pack(s.settings)), secrets: s.secrets}
	if s.isElement {
		t.id = s.identity()
	}
	s.settings = nil
	t.adopt(freezeAll(s.children))

	hasOnlySettings := !s.isElement && t.secrets == nil && len(t.children) == 0
	if hasOnlySettings {
		return s.document.shareTable(t)
	}
	return t
}

// freezeAll leaves out the rules of filters, and tables such as [vpn.pim] that are off because the file lacks them.
func freezeAll(sections []*section) (tables []*table) {
	for _, s := range sections {
		if len(s.settings) > 0 {
			tables = append(tables, s.freeze())
		}
	}
	return tables
}

// identity is "#" for a table with no identifying key, which adopt then numbers.
func (s *section) identity() string {
	for _, setting := range s.settings {
		if slices.Contains(identifyingKeys, setting.key) && !setting.has(isList) {
			text, _ := item(setting.value).text()
			return text
		}
	}
	return "#"
}

// adopt adds tables, and numbers those that could not be told apart.
func (t *table) adopt(children []*table) {
	seen := map[[2]string]int{}
	for _, child := range children {
		name := [2]string{child.key, child.id}
		seen[name]++
		switch {
		case child.id == "#" && child.key != "vpn":
			child.id = strconv.Itoa(seen[name] - 1)
		case seen[name] > 1:
			child.id += " #" + strconv.Itoa(seen[name])
		}
	}
	t.children = append(t.children, children...)
}

// share returns one copy of equal texts. Most VPNs have the same defaults in most of their tables.
func (r *reading) share(text string) string {
	shared, isKnown := r.texts[text]
	if !isKnown {
		shared = strings.Clone(text) // without the builder's spare room
		r.texts[shared] = shared
	}
	return shared
}

// shareTable returns one copy of equal tables that have nothing but a key and settings.
func (r *reading) shareTable(t *table) *table {
	content := [2]string{t.key, t.packed}
	if r.plainTables[content] == nil {
		r.plainTables[content] = t
	}
	return r.plainTables[content]
}

// freeze returns the [filters] tables of all files as one.
func (f *namedFilters) freeze() *table {
	var settings []setting
	for _, name := range slices.Sorted(slices.Values(f.names)) {
		settings = append(settings, f.definitions[name].holder.settings...)
	}
	return &table{key: "filters", packed: pack(settings)}
}

// mergeFiles returns the top-level table. The VPNs are frozen already, and the peers may be from any file.
func mergeFiles(main, speaker *section, peers []*section, vpns []*table) *table {
	root := &table{}
	for _, s := range main.children {
		switch {
		case s == speaker:
			bgp := &table{key: s.key, packed: pack(s.settings)}
			bgp.adopt(freezeAll(peers))
			root.children = append(root.children, bgp)
		case len(s.settings) > 0:
			root.children = append(root.children, s.freeze())
		}
	}
	root.packed = pack(main.settings)
	root.children = append(root.children, main.document.filters.freeze())
	root.children = append(root.children, vpns...)
	return root
}

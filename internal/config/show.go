package config

import (
	"bufio"
	"fmt"
	"io"
	"slices"
	"strings"

	"sagw/internal/config/tomlfile"
)

// maxInlineList is the length beyond which a list gets a line for each item.
const maxInlineList = 100

// WriteTOML writes the config in effect as one file, with the defaults and without the passwords. With a VPN's name it
// writes that VPN and the filters that it uses, as a file for include.
func (e *Effective) WriteTOML(w io.Writer, vpn string) error {
	p := printer{out: bufio.NewWriter(w)}
	p.line("# The config in effect, with defaults filled in and without passwords.")
	p.table(e.selection(vpn), "")
	return p.out.Flush()
}

// selection returns the whole config, or one VPN with its filters.
func (e *Effective) selection(vpn string) *table {
	if vpn == "" {
		return e.root
	}
	chosen := e.root.child("vpn[" + vpn + "]")
	filters := e.root.child("filters")

	used := filterUse{definitions: filters.settingsByKey(), names: set[string]{}}
	used.addTable(chosen)
	isUnused := func(s setting) bool { return !used.names[s.key] }
	kept := slices.DeleteFunc(slices.Collect(filters.settings()), isUnused)
	return &table{children: []*table{{key: filters.key, packed: pack(kept)}, chosen}}
}

// A filterUse collects the named filters that a table needs.
type filterUse struct {
	definitions map[string]setting
	names       set[string]
}

func (u *filterUse) addTable(t *table) {
	for s := range t.settings() {
		u.addSetting(s)
	}
	for _, child := range t.children {
		u.addTable(child)
	}
}

func (u *filterUse) addSetting(s setting) {
	if !s.has(isFilter) {
		return
	}
	for _, item := range s.items() {
		name, _ := item.text()
		definition, isName := u.definitions[name]
		if isName && !u.names[name] {
			u.names[name] = true
			u.addSetting(definition)
		}
	}
}

// A printer writes tables as TOML. Its writer keeps the first error for Flush.
type printer struct {
	out *bufio.Writer
}

func (p *printer) line(format string, args ...any) { _, _ = fmt.Fprintf(p.out, format+"\n", args...) }

func (p *printer) table(t *table, path string) {
	for s := range t.settings() {
		p.setting(s)
	}
	for _, child := range t.children {
		header := tomlfile.JoinPath(path, child.key)
		switch {
		case child.packed == "":
			continue
		case child.id == "":
			p.line("\n[%s]", header)
		default:
			p.line("\n[[%s]]", header)
		}
		p.table(child, header)
	}
}

func (p *printer) setting(s setting) {
	key := s.key
	if strings.Contains(key, ".") { // a filter's name
		key = quote(key)
	}

	switch {
	case s.isHidden():
		p.line("# %s is set, and not shown", key)
	case s.has(isImplied):
		p.line("# %s = %s (by default)", key, s.inline())
	case s.isLongList():
		p.line("%s = [\n  %s,\n]", key, strings.Join(s.itemsAsTOML(), ",\n  "))
	default:
		p.line("%s = %s", key, s.inline())
	}
}

// isHidden is true for a password that stands in the file itself.
func (s setting) isHidden() bool { return s.has(isSecret) && s.value == "" }

func (s setting) isLongList() bool {
	return s.has(isList) && len(strings.Join(s.itemsAsTOML(), ",")) > maxInlineList
}

// inline returns the value as TOML on one line.
func (s setting) inline() string {
	if s.has(isList) {
		return "[" + strings.Join(s.itemsAsTOML(), ", ") + "]"
	}
	return s.value
}

func (s setting) itemsAsTOML() (texts []string) {
	for _, item := range s.items() {
		texts = append(texts, item.asTOML())
	}
	return texts
}

func (i item) asTOML() string {
	t, isTable := i.table()
	if !isTable {
		return string(i)
	}
	var pairs []string
	for s := range t.settings() {
		pairs = append(pairs, s.key+" = "+s.inline())
	}
	return "{ " + strings.Join(pairs, ", ") + " }"
}

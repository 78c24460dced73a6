package config

import (
	"maps"
	"slices"
	"strings"

	"sagw/internal/config/tomlfile"
)

// A ChangeKind says what happens to a key.
type ChangeKind string

// The kinds. They appear in JSON.
const (
	Added           ChangeKind = "added"
	Removed         ChangeKind = "removed"
	Changed         ChangeKind = "changed"
	PasswordChanged ChangeKind = "password_changed" // in the key, or in the file that it names
	Reordered       ChangeKind = "reordered"        // the tables of a list
)

// A Change is a key whose value in effect differs between two configs.
type Change struct {
	Key      string // such as vpn[blue].msdp.peer[10.0.0.1].hold_time
	Kind     ChangeKind
	Old, New string // as TOML, shortened if long; never a password
}

// Diff returns the keys that differ. Of a table that comes or goes, it returns those that the file spells out.
func Diff(old, next *Effective) []Change {
	var d differ
	d.tables("", old.root, next.root)
	return d.changes
}

type differ struct{ changes []Change }

func (d *differ) add(key string, kind ChangeKind, old, next string) {
	d.changes = append(d.changes, Change{key, kind, printable(old), printable(next)})
}

func (d *differ) tables(path string, old, next *table) {
	if old.packed != next.packed || !maps.Equal(old.secrets, next.secrets) {
		d.settings(path, old, next)
	}

	before, after := byName(old.children), byName(next.children)
	for _, child := range old.children {
		if after[child.name()] == nil {
			d.wholeTable(tomlfile.JoinPath(path, child.name()), child, Removed)
		}
	}
	for _, child := range next.children {
		name := child.name()
		if before[name] == nil {
			d.wholeTable(tomlfile.JoinPath(path, name), child, Added)
		} else {
			d.tables(tomlfile.JoinPath(path, name), before[name], child)
		}
	}
	d.order(path, staying(old.children, after), staying(next.children, before))
}

func byName(tables []*table) map[string]*table {
	named := make(map[string]*table, len(tables))
	for _, t := range tables {
		named[t.name()] = t
	}
	return named
}

func staying(tables []*table, others map[string]*table) []*table {
	return slices.DeleteFunc(slices.Clone(tables), func(t *table) bool { return others[t.name()] == nil })
}

// order takes the same tables twice. It can matter: the first default peer is the one believed.
func (d *differ) order(path string, old, next []*table) {
	reported := ""
	for i, t := range next {
		if t.id != old[i].id && t.key != reported {
			d.add(tomlfile.JoinPath(path, t.key), Reordered, "", "")
			reported = t.key
		}
	}
}

func (d *differ) settings(path string, old, next *table) {
	before, after := old.settingsByKey(), next.settingsByKey()
	for s := range old.settings() {
		if _, stays := after[s.key]; !stays {
			d.add(tomlfile.JoinPath(path, s.key), Removed, s.inline(), "")
		}
	}
	for s := range next.settings() {
		key := tomlfile.JoinPath(path, s.key)
		was, existed := before[s.key]
		if !existed {
			d.add(key, Added, "", s.inline())
			continue
		}
		if was.value != s.value {
			oldText, newText := contrast(was, s)
			d.add(key, Changed, oldText, newText)
		}
		if old.secrets[s.key] != next.secrets[s.key] {
			d.add(key, PasswordChanged, "", "")
		}
	}
}

func (d *differ) wholeTable(path string, t *table, kind ChangeKind) {
	count := len(d.changes)
	d.givenKeys(path, t, kind)
	if len(d.changes) == count { // such as an empty [vpn.pim]
		d.add(path, kind, "", "")
	}
}

func (d *differ) givenKeys(path string, t *table, kind ChangeKind) {
	for s := range t.settings() {
		switch {
		case !s.has(isGiven):
		case kind == Added:
			d.add(tomlfile.JoinPath(path, s.key), kind, "", s.inline())
		default:
			d.add(tomlfile.JoinPath(path, s.key), kind, s.inline(), "")
		}
	}
	for _, child := range t.children {
		d.givenKeys(tomlfile.JoinPath(path, child.name()), child, kind)
	}
}

// contrast returns two values. Of long lists it leaves out the equal ends, so that shortening keeps the difference.
func contrast(old, next setting) (oldText, newText string) {
	isLong := old.isLongList() || next.isLongList()
	if !isLong {
		return old.inline(), next.inline()
	}

	a, b := old.itemsAsTOML(), next.itemsAsTOML()
	shorter := min(len(a), len(b))
	head, tail := 0, 0
	for head < shorter && a[head] == b[head] {
		head++
	}
	for head+tail < shorter && a[len(a)-1-tail] == b[len(b)-1-tail] {
		tail++
	}
	return excerpt(a, head, tail), excerpt(b, head, tail)
}

// excerpt puts dots for the first and last items of a list.
func excerpt(items []string, head, tail int) string {
	shown := slices.Clone(items[head : len(items)-tail])
	if head > 0 {
		shown = slices.Insert(shown, 0, "...")
	}
	if tail > 0 {
		shown = append(shown, "...")
	}
	return "[" + strings.Join(shown, ", ") + "]"
}

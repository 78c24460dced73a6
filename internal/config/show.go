package config

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"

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

// JSON returns what WriteTOML writes as one object, with the same keys. A password becomes password_set = true.
func (e *Effective) JSON(vpn string) (json.RawMessage, error) {
	root := e.selection(vpn)
	rest := &table{packed: root.packed}
	vpns := []json.RawMessage{}
	for _, t := range root.children {
		if t.key != "vpn" {
			rest.children = append(rest.children, t)
			continue
		}
		values, err := t.values() // one at a time, since the library's tree is many times the size of the text
		if err != nil {
			return nil, err
		}
		text, err := json.Marshal(values)
		if err != nil {
			return nil, err
		}
		vpns = append(vpns, text)
	}

	document, err := rest.values()
	if err != nil {
		return nil, err
	}
	document["vpn"] = vpns
	return json.Marshal(document)
}

func (t *table) values() (map[string]any, error) {
	var text strings.Builder
	p := printer{out: bufio.NewWriter(&text), asData: true}
	p.table(t, "")
	_ = p.out.Flush() // a Builder takes everything

	values := map[string]any{}
	_, err := toml.Decode(text.String(), &values)
	return values, err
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
		name := strings.Trim(item, `"`)
		definition, isName := u.definitions[name]
		if isName && !u.names[name] {
			u.names[name] = true
			u.addSetting(definition)
		}
	}
}

// A printer writes tables as TOML. Its writer keeps the first error for Flush.
type printer struct {
	out    *bufio.Writer
	asData bool // write as keys what a file can only have as comments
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
	isHidden := s.has(isSecret) && s.value == ""

	switch {
	case isHidden && p.asData:
		p.line("%s_set = true", key)
	case isHidden:
		p.line("# %s is set, and not shown", key)
	case s.has(isImplied) && !p.asData:
		p.line("# %s = %s (by default)", key, s.inline())
	case s.has(isList) && len(s.value) > maxInlineList:
		p.line("%s = [\n  %s,\n]", key, strings.Join(s.items(), ",\n  "))
	default:
		p.line("%s = %s", key, s.inline())
	}
}

package config

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode/utf16"
)

// A setting is the value in effect of one key. Reading a key notes it, so there is no second list of the keys.
type setting struct {
	key    string
	value  string // an item or, for a list, its items with itemSeparator between them
	traits traits
}

// itemSeparator cannot stand in an item, because quote escapes it.
const itemSeparator = "\t"

type traits uint8

const (
	isGiven   traits = 1 << iota // by the file, and not by a default
	isList                       // of any length
	isFilter                     // a list whose strings are the names of filters
	isImplied                    // a default that would mean something else if the file spelled it out
	isSecret                     // the key leads to a password, which is not in the value
)

func (s setting) has(t traits) bool { return s.traits&t != 0 }

func (s setting) items() (items []item) {
	if s.value == "" {
		return nil
	}
	for text := range strings.SplitSeq(s.value, itemSeparator) {
		items = append(items, item(text))
	}
	return items
}

// An item is a literal, or a table in a list.
type item string

// A table is packed behind tableMark, with other separators, which no literal holds either.
const tableMark = "{"

var (
	nest   = strings.NewReplacer("\n", "\x1e", itemSeparator, "\x1f")
	unnest = strings.NewReplacer("\x1e", "\n", "\x1f", itemSeparator)
)

func tableItem(settings []setting) item { return item(tableMark + nest.Replace(pack(settings))) }

func (i item) table() (t *table, isTable bool) {
	packed, isTable := strings.CutPrefix(string(i), tableMark)
	if !isTable {
		return nil, false
	}
	return &table{packed: unnest.Replace(packed)}, true
}

func (i item) text() (text string, isText bool) {
	text, err := strconv.Unquote(string(i)) // Go reads all that quote writes
	return text, err == nil
}

// literal returns a number, a boolean or a quoted text, in one spelling whichever the file used.
func literal[T any](value T) string {
	switch v := any(value).(type) {
	case bool, int, uint16, uint32:
		return fmt.Sprint(v)
	case time.Duration:
		if v%time.Second == 0 {
			return fmt.Sprintf(`"%ds"`, v/time.Second)
		}
	}
	return quote(fmt.Sprint(value))
}

// quote returns a TOML string that cannot steer a terminal.
func quote(text string) string {
	var b strings.Builder
	b.Grow(len(text) + 2)
	b.WriteByte('"')
	for _, r := range text {
		switch {
		case r == '"', r == '\\':
			b.WriteByte('\\')
			b.WriteRune(r)
		case strconv.IsPrint(r):
			b.WriteRune(r)
		case utf16.RuneLen(r) == 1:
			fmt.Fprintf(&b, `\u%04X`, r)
		default:
			fmt.Fprintf(&b, `\U%08X`, r)
		}
	}
	b.WriteByte('"')
	return b.String()
}

package config

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf16"
)

// A setting is the value in effect of one key. Reading a key notes it, so there is no second list of the keys.
type setting struct {
	key    string
	value  string // as TOML; for a list, its items with itemSeparator between them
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

func (s setting) items() []string {
	if s.value == "" {
		return nil
	}
	return strings.Split(s.value, itemSeparator)
}

// inline returns the value on one line.
func (s setting) inline() string {
	if s.has(isList) {
		return "[" + strings.ReplaceAll(s.value, itemSeparator, ", ") + "]"
	}
	return s.value
}

// note records a key's value in effect, in place of an earlier one. Code that works out a default after it has read
// the key must call it, or noteList.
func (s *section) note(key, value string, t traits) {
	if s.has(key) {
		t |= isGiven
	}
	i := slices.IndexFunc(s.settings, func(other setting) bool { return other.key == key })
	if i < 0 {
		s.settings = append(s.settings, setting{key, value, t})
	} else {
		s.settings[i] = setting{key, value, t}
	}
}

func noteList[T any](s *section, key string, values []T) {
	items := make([]string, len(values))
	for i, value := range values {
		items[i] = literal(value)
	}
	s.note(key, strings.Join(items, itemSeparator), isList)
}

// noteScalar leaves out a default that stands for "none", since no file could spell it.
func noteScalar[T comparable](s *section, key string, value, fallback T, parse parser[T]) {
	var zero T
	if value != zero {
		s.note(key, literal(value), 0)
		return
	}

	switch any(value).(type) {
	case bool:
		s.note(key, literal(value), 0)
	case int, uint16, uint32, time.Duration:
		_, err := parse(scalar{int64(0)})
		if err == nil {
			s.note(key, literal(value), 0)
		}
	default:
		if fallback != zero {
			s.note(key, quote("off"), 0)
		}
	}
}

// noteSecret keeps a password apart from the settings, only to tell whether a reload changes it.
func (s *section) noteSecret(key, shown, secret string) {
	s.note(key, shown, isSecret)
	if s.secrets == nil {
		s.secrets = map[string]string{}
	}
	s.secrets[key] = secret
}

// imply marks a default that the file lacks, and that it could not spell out without changing its meaning.
func (s *section) imply(key string) {
	for i := range s.settings {
		if s.settings[i].key == key && !s.has(key) {
			s.settings[i].traits |= isImplied
		}
	}
}

// forget is for a key whose absence means something that no value does.
func (s *section) forget(key string) {
	s.settings = slices.DeleteFunc(s.settings, func(other setting) bool { return other.key == key })
}

// takeInline returns the section's settings as an inline table, and lets go of them.
func (s *section) takeInline() string {
	pairs := make([]string, len(s.settings))
	for i, setting := range s.settings {
		pairs[i] = setting.key + " = " + setting.inline()
	}
	s.settings = nil
	return "{ " + strings.Join(pairs, ", ") + " }"
}

// literal returns a value as TOML, in one spelling whichever the file used.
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

package config

import (
	"slices"
	"strings"
	"time"
)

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

// takeItem returns the section's settings as an item of a list, and lets go of them.
func (s *section) takeItem() item {
	packed := tableItem(s.settings)
	s.settings = nil
	return packed
}

package tomlfile

import (
	"fmt"
	"strings"
)

// A tally counts what all files together have of each thing that is limited.
type tally struct {
	options                      Options
	bytes, lines, values, tables int
	keys, namedKeys              map[string]bool
	exceeded                     bool
}

func newTally(options Options) *tally {
	return &tally{options: options, keys: map[string]bool{}, namedKeys: map[string]bool{}}
}

func (t *tally) countKey(key string) error {
	if strings.HasPrefix(key, t.options.NamesTable+".") {
		t.namedKeys[key] = true
	} else {
		t.keys[key] = true
	}

	switch {
	case len(t.keys) > maxDifferentKeys:
		return sharedLimitError{fmt.Errorf("the file has more than %d different keys; is it a config of %s?", maxDifferentKeys, t.options.Program)}
	case len(t.namedKeys) > maxNamedKeys:
		return sharedLimitError{fmt.Errorf("the file has more than %d different keys under [%s]", maxNamedKeys, t.options.NamesTable)}
	}
	return nil
}

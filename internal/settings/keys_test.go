package settings

import (
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
)

const (
	keysFile   = "testdata/keys.toml"
	otherValue = " # or "
)

func linesOfKeysFile(t *testing.T) []string {
	data, err := os.ReadFile(keysFile)
	if err != nil {
		t.Fatal(err)
	}
	return strings.Split(string(data), "\n")
}

func parseLines(lines []string) (*Gateway, error) {
	g, err := Parse(keysFile, []byte(strings.Join(lines, "\n")))
	if err == nil {
		g.Warnings, g.Inputs, g.Effective = nil, nil, nil // no running part acts on these
	}
	return g, err
}

func TestEachKeyHasAnEffect(t *testing.T) {
	lines := linesOfKeysFile(t)
	original, err := parseLines(lines)
	if err != nil {
		t.Fatal(err)
	}
	if again, _ := parseLines(lines); !reflect.DeepEqual(again, original) {
		t.Fatal("one file gives two different settings")
	}

	for i, line := range lines {
		assignment, other, hasOther := strings.Cut(line, otherValue)
		if !hasOther {
			continue
		}
		key, _, _ := strings.Cut(assignment, " = ")
		edited := slices.Clone(lines)
		copy(edited[i:], strings.Split(key+" = "+other, ";"))

		changed, err := parseLines(edited)
		if err != nil {
			t.Errorf("%s:%d: with the other value: %v", keysFile, i+1, err)
		} else if reflect.DeepEqual(changed, original) {
			t.Errorf("%s:%d: %s has no effect on the settings", keysFile, i+1, key)
		}
	}
}

func TestNoKeyIsLeftOutOfTheKeysFile(t *testing.T) {
	lines := linesOfKeysFile(t)
	tried := map[string]bool{}
	startOfTable := map[string]int{"": 0}
	table := ""
	for i, line := range lines {
		if strings.HasPrefix(line, "[") {
			table = strings.Trim(line, "[]") + "."
			startOfTable[table] = i + 1
		} else if strings.Contains(line, otherValue) {
			key, _, _ := strings.Cut(line, " = ")
			tried[table+key] = true
		}
	}
	delete(startOfTable, "filters.") // whose keys are the operator's

	for table, start := range startOfTable {
		for _, key := range keysOfTable(t, lines, start) {
			_, isTable := startOfTable[table+key+"."]
			if !tried[table+key] && !isTable && table+key != "filters" {
				t.Errorf("%s lacks %s, with another value", keysFile, table+key)
			}
		}
	}
}

// keysOfTable takes them from the error that an unknown key gives.
func keysOfTable(t *testing.T, lines []string, start int) []string {
	_, err := parseLines(slices.Insert(slices.Clone(lines), start, "zzzzzzzzzzzzzzzzzzzz = 1"))
	_, keys, areListed := strings.Cut(fmt.Sprint(err), "the keys here are ")
	if !areListed {
		t.Fatalf("an unknown key in line %d gives: %v", start+1, err)
	}
	return strings.Split(keys, ", ")
}

package tomlfile

import (
	"iter"
	"strconv"
	"strings"
)

// JoinPath returns the path of a key in a table. A path, such as a[2].b.c[0], names one value of a file.
func JoinPath(table, key string) string {
	if table == "" || key == "" {
		return table + key
	}
	return table + "." + key
}

// IndexPath returns the path of an element of a list.
func IndexPath(path string, index int) string { return path + "[" + strconv.Itoa(index) + "]" }

// Lines returns the line of each path or, if the file lacks it, that of the nearest table around it, or else zero. It
// takes a pass over the file.
func (f *File) Lines(paths []string) []int {
	byPath := map[string]int{}
	for _, path := range paths {
		for around := range outwards(path) {
			byPath[around] = 0
		}
	}
	walk([]byte(f.content), newTally(f.options), byPath)

	lines := make([]int, len(paths))
	for i, path := range paths {
		lines[i] = nearestLine(byPath, path)
	}
	return lines
}

func nearestLine(lines map[string]int, path string) int {
	for around := range outwards(path) {
		if lines[around] > 0 {
			return lines[around]
		}
	}
	return 0
}

// outwards yields a path, and then those of the lists and tables around it.
func outwards(path string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for path != "" && yield(path) {
			path = path[:max(0, strings.LastIndexAny(path, ".["))]
		}
	}
}

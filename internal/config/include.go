package config

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
)

// includedFiles holds the top-level tables of the files that the main one includes.
type includedFiles struct {
	main  *section
	roots []*section
	seen  set[string] // by real path
}

// readIncludes returns the files that the key include names: pattern by pattern, and each file once.
func readIncludes(main *section) []*section {
	files := includedFiles{main: main, seen: set[string]{realPath(main.document.name): true}}
	patterns, _ := main.items("include")
	for i, pattern := range patterns {
		err := files.addPattern(scalar{pattern})
		if err != nil {
			main.report("include", indexPath("include", i), err.Error())
		}
		if files.mustStop() {
			break
		}
	}
	return files.roots
}

func (f *includedFiles) mustStop() bool {
	return f.main.document.gaveUp || f.main.document.tally.exceeded
}

func (f *includedFiles) addPattern(value scalar) error {
	pattern, err := text(value)
	if err != nil {
		return err
	}
	if pattern == "" {
		return errors.New(`is empty; write a file's name, or a pattern such as "vpns/*.toml"`)
	}
	paths, listed, err := glob(filepath.Dir(f.main.document.name), pattern)
	if err != nil {
		return err
	}
	f.main.noteInputs("include", slices.Concat(listed, paths)...)

	for _, path := range paths {
		err := f.addFile(path)
		if err != nil || f.mustStop() {
			return err
		}
	}
	return nil
}

func (f *includedFiles) addFile(path string) error {
	identity := realPath(path)
	if f.seen[identity] {
		return nil
	}
	f.seen[identity] = true

	r := f.main.document.reading
	if len(r.documents) > maxFiles {
		r.tally.exceeded = true
		return errTooManyFiles
	}
	data, err := readFile(path, maxFileSize, r.pipeDeadline)
	if err != nil {
		return err
	}
	if r.tally.bytes+len(data) > int(maxFileSize) {
		r.tally.exceeded = true
		return fmt.Errorf("with %s, the files together are larger than %v", path, maxFileSize)
	}

	root, isTOML := r.decode(path, data)
	if isTOML {
		f.roots = append(f.roots, root)
	}
	return nil
}

// realPath returns the same for every way to spell a file's path, as far as it can be followed.
func realPath(path string) string {
	path = absolute(path)
	if target, err := filepath.EvalSymlinks(path); err == nil {
		return target
	}
	return path
}

func absolute(path string) string {
	if whole, err := filepath.Abs(path); err == nil {
		return whole
	}
	return path
}

// includedBGPPeers returns the [[bgp.peer]] tables of an included file, and refuses what only the main file may hold.
func includedBGPPeers(root *section) []*section {
	speaker := root.table("bgp")
	allowOnly(root, "vpn", "filters", "bgp")
	allowOnly(speaker, "peer")
	return speaker.tables("peer")
}

func allowOnly(s *section, allowed ...string) {
	for _, key := range slices.Sorted(maps.Keys(s.values)) {
		switch {
		case slices.Contains(allowed, key):
		case key == "include":
			s.fail(key, "an included file cannot include others; add the pattern to %s", s.document.documents[0].name)
		default:
			s.fail(key, "cannot stand here: an included file holds only [[vpn]], [filters] and [[bgp.peer]]; move it to the main file")
		}
	}
}

package config

import (
	"errors"
	"maps"
	"slices"

	"sagw/internal/config/tomlfile"
)

// includedFiles holds the top-level tables of the files that the main one includes.
type includedFiles struct {
	main  *section
	roots []*section
}

// readIncludes returns the files that the key include names: pattern by pattern, and each file once.
func readIncludes(main *section) []*section {
	files := includedFiles{main: main}
	patterns, _ := main.items("include")
	for i, pattern := range patterns {
		err := files.addPattern(scalar{pattern})
		if err != nil {
			main.report("include", tomlfile.IndexPath("include", i), err.Error())
		}
		if files.mustStop() {
			break
		}
	}
	return files.roots
}

func (f *includedFiles) mustStop() bool {
	return f.main.document.gaveUp || f.main.document.files.IsFull()
}

func (f *includedFiles) addPattern(value scalar) error {
	pattern, err := text(value)
	if err != nil {
		return err
	}
	if pattern == "" {
		return errors.New(`is empty; write a file's name, or a pattern such as "vpns/*.toml"`)
	}
	paths, listed, err := f.main.document.files.Match(pattern)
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
	r := f.main.document.reading
	file, err := r.files.Include(path)
	if file != nil {
		f.roots = append(f.roots, r.add(file))
	}
	if r.addUndecodable(err) {
		return nil
	}
	return err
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

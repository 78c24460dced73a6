package tomlfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

func hasWildcard(pattern string) bool { return strings.ContainsAny(pattern, "*?[") }

// glob returns the files that a pattern matches from a folder, in sorted order, and the folders that it listed. Unlike
// filepath.Glob it fails at a folder that is missing or cannot be read, which would otherwise look as if all its files
// had been removed.
func glob(folder, pattern string) (paths, listed []string, err error) {
	if filepath.IsAbs(pattern) {
		folder = "/"
	}
	if !hasWildcard(pattern) {
		return []string{filepath.Join(folder, pattern)}, nil, nil
	}

	parts := strings.Split(filepath.Clean(pattern), "/")
	firstWild := slices.IndexFunc(parts, hasWildcard)
	paths = []string{filepath.Join(folder, filepath.Join(parts[:firstWild]...))}
	for i := firstWild; i < len(parts); i++ {
		wantsFolders := i < len(parts)-1
		listed = append(listed, paths...)
		paths, err = matchInFolders(paths, parts[i], wantsFolders)
		if err != nil {
			return nil, nil, err
		}
	}
	return paths, listed, nil
}

func matchInFolders(folders []string, pattern string, wantsFolders bool) (paths []string, err error) {
	pattern = strings.ReplaceAll(pattern, "[!", "[^") // a shell's negation, in Go's spelling
	if _, err := filepath.Match(pattern, ""); err != nil {
		return nil, fmt.Errorf("%q is not a valid pattern", pattern)
	}

	for _, folder := range folders {
		entries, err := os.ReadDir(folder)
		if errors.Is(err, fs.ErrNotExist) {
			return nil, fmt.Errorf("the folder %s does not exist; create it, even if it stays empty", folder)
		}
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			path := filepath.Join(folder, entry.Name())
			if matchesLikeAShell(pattern, entry.Name()) && isFolder(path) == wantsFolders {
				paths = append(paths, path)
			}
		}
		if len(paths) > maxFiles {
			return nil, errTooManyFiles
		}
	}
	return paths, nil
}

// matchesLikeAShell lets no wildcard match a leading dot, so editors' lock and swap files stay out.
func matchesLikeAShell(pattern, name string) bool {
	isHidden := strings.HasPrefix(name, ".") && !strings.HasPrefix(pattern, ".")
	matches, _ := filepath.Match(pattern, name)
	return matches && !isHidden
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

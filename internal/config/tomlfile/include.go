package tomlfile

import (
	"fmt"
	"path/filepath"
)

// Match returns the files that a pattern matches from the main file's folder, and the folders that it listed.
func (r *Reader) Match(pattern string) (paths, listed []string, err error) {
	return glob(filepath.Dir(r.mainFile), pattern)
}

// Include reads and decodes a further file. It returns nil for one that it has read before. A fault in the file's
// content is an *Error.
func (r *Reader) Include(path string) (*File, error) {
	identity := realPath(path)
	if r.seen[identity] {
		return nil, nil
	}
	r.seen[identity] = true

	if r.files > maxFiles {
		r.tally.exceeded = true
		return nil, errTooManyFiles
	}
	text, err := r.Read(path, MaxSize)
	if err != nil {
		return nil, err
	}
	if r.tally.bytes+len(text) > int(MaxSize) {
		r.tally.exceeded = true
		return nil, fmt.Errorf("with %s, the files together are larger than %v", path, MaxSize)
	}
	return r.decode(path, text)
}

// realPath returns the same for every way to spell a file's path, as far as it can be followed.
func realPath(path string) string {
	if whole, err := filepath.Abs(path); err == nil {
		path = whole
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		return target
	}
	return path
}

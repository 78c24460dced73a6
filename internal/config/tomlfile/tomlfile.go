// Package tomlfile reads a TOML file and those that it includes, within limits, and finds the lines of their keys. It
// leaves the meaning of the keys to its caller.
package tomlfile

import (
	"fmt"
	"time"
)

// Options say what is special about a program's files.
type Options struct {
	Program string // for messages
	// NamesTable is the top-level table whose keys the user chooses. They have a limit of their own.
	NamesTable string
	// SecretKey is a key whose value no message may quote.
	SecretKey string
}

// A Reader reads a main file, and then those that it includes. The limits hold for all of them together.
type Reader struct {
	options      Options
	mainFile     string
	seen         map[string]bool // by real path
	files        int
	tally        *tally
	pipeDeadline time.Time // one for all files, so that their waits do not add up
}

// NewReader starts the time within which any pipes must be written.
func NewReader(options Options) *Reader {
	return &Reader{options: options, seen: map[string]bool{}, tally: newTally(options), pipeDeadline: time.Now().Add(maxPipeWait)}
}

// DecodeMain decodes the main file's Text. Its error is an *Error.
func (r *Reader) DecodeMain(name string, text []byte) (*File, error) {
	r.mainFile = name
	r.seen[realPath(name)] = true
	return r.decode(name, text)
}

// IsFull reports whether the files have used up a limit, so that each further one would only repeat the error.
func (r *Reader) IsFull() bool { return r.tally.exceeded }

// A File is valid TOML.
type File struct {
	Name   string
	Values map[string]any // as the TOML library gives them

	content string
	options Options
}

// An Error says why a file's content cannot be decoded.
type Error struct {
	File    string
	Line    int    // zero if unknown
	Message string // may quote the file
	Hint    string // the likely cause, if one is known
}

func (e *Error) Error() string { return fmt.Sprintf("%s:%d: %s", e.File, e.Line, e.Message) }

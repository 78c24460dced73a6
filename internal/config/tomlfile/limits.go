package tomlfile

import (
	"fmt"
	"time"
)

// The limits on a file, together with those that it includes. The TOML library has none of its own: it recurses
// for each bracket, and keeps a whole path for each key. Each limit lies far beyond what a working config needs.
const (
	MaxSize     Size = 64 << 20
	maxPipeWait      = 10 * time.Second

	maxFiles  = 50_000 // included ones
	maxLines  = 4_000_000
	maxValues = 2_000_000 // a list or table is one, and so is each thing in it
	maxTables = 500_000   // which cost far more memory than other values

	maxDepth         = 12      // a[0].b.c has 4
	maxDifferentKeys = 1000    // outside Options.NamesTable
	maxNamedKeys     = 100_000 // inside it
	maxKeyLength     = 256     // with the names of the tables around it
	maxValueLength   = 4096    // the longest path that Linux takes
)

// A Size is a number of bytes that makes whole KiB or MiB.
type Size int

func (s Size) String() string {
	if s >= 1<<20 {
		return fmt.Sprintf("%d MiB", s>>20)
	}
	return fmt.Sprintf("%d KiB", s>>10)
}

// A sharedLimitError is about a limit that several files use up together.
type sharedLimitError struct{ error }

// No message quotes the file, where a secret could stand.
var (
	errTooManyLines  error = sharedLimitError{fmt.Errorf("the file has more than %d lines", maxLines)}
	errTooManyValues error = sharedLimitError{fmt.Errorf("the file has more than %d values", maxValues)}
	errTooManyTables error = sharedLimitError{fmt.Errorf("the file has more than %d tables", maxTables)}
	errTooDeep             = fmt.Errorf("lists, tables and dotted keys are nested more than %d deep", maxDepth)
	errKeyTooLong          = fmt.Errorf("a key, with the names of its tables, is longer than %d bytes", maxKeyLength)
	errValueTooLong        = fmt.Errorf("a value is longer than %d bytes; is a closing quote missing?", maxValueLength)
	errTooManyFiles        = fmt.Errorf("more than %d files are included", maxFiles)
)

package config

import (
	"fmt"
	"strings"
)

// A Problem is one error or warning.
type Problem struct {
	File    string
	Line    int // zero if unknown
	Key     string
	Message string
}

func (p Problem) String() string {
	place := printable(p.File) // a wildcard matches any name
	if p.Line > 0 {
		place = fmt.Sprint(place, ":", p.Line)
	}
	if p.Key != "" {
		place += ": " + p.Key
	}
	return place + ": " + p.Message
}

// Problems is the error that a bad file gives.
type Problems []Problem

func (ps Problems) Error() string {
	lines := make([]string, len(ps))
	for i, p := range ps {
		lines[i] = p.String()
	}
	return strings.Join(lines, "\n")
}

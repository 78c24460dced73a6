package router

import (
	"errors"

	"sagw/internal/importer/transcript"
)

// A Note says why a line of the router's config was not carried over. As an error it names the line at fault.
type Note struct {
	Line   transcript.Line // zero if no one line is the cause
	Reason string
}

func (n Note) Error() string { return n.Reason }

// Notes are in the order in which they were made.
type Notes []Note

// Add notes a line.
func (n *Notes) Add(line transcript.Line, reason string) {
	*n = append(*n, Note{Line: line, Reason: reason})
}

// UnknownCondition is the reason for a policy that tests what a filter cannot.
const UnknownCondition = "a filter of sagw tests only the source, the group and the RP"

// NoEquivalent is the reason for a line that no reader knows.
const NoEquivalent = "sagw has no such setting, or the importer does not know this form"

// A Setting is absent, known, or given in a way that cannot be carried over. The zero value is absent.
type Setting[T any] struct {
	Value   T
	IsKnown bool
	Problem *Note
	Related []transcript.Line // the other lines that the value must do justice to, if there is a problem
}

// Known returns a setting with a value.
func Known[T any](value T) Setting[T] { return Setting[T]{Value: value, IsKnown: true} }

// Unknown returns a setting that the operator must fill in.
func Unknown[T any](line transcript.Line, reason string) Setting[T] {
	return Setting[T]{Problem: &Note{Line: line, Reason: reason}}
}

// Outcome returns the value, or else the error as the problem of the line, unless the error names its own.
func Outcome[T any](line transcript.Line, value T, err error) Setting[T] {
	if err == nil {
		return Known(value)
	}
	note := Blame(line, err)
	return Setting[T]{Problem: &note}
}

// Blame makes a note of an error, for the given line unless the error names its own.
func Blame(line transcript.Line, err error) Note {
	note, isNote := errors.AsType[Note](err)
	if isNote {
		return note
	}
	return Note{Line: line, Reason: err.Error()}
}

// IsAbsent reports whether the config says nothing of the setting.
func (s Setting[T]) IsAbsent() bool { return !s.IsKnown && s.Problem == nil }

// Or returns the inherited setting if this one is absent.
func (s Setting[T]) Or(inherited Setting[T]) Setting[T] {
	if s.IsAbsent() {
		return inherited
	}
	return s
}

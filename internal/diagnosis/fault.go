// Package diagnosis says in an operator's words why a BGP or MSDP session is down, and what to do about it. It holds
// what the two protocols share: TCP, its passwords, and who connects to whom.
package diagnosis

import "errors"

// A Fault is an error in plain words, with its fix.
type Fault struct {
	Cause string
	Fix   string // empty if there is nothing to do
	Err   error  // what it puts into words, if anything
	// Conclusive is set if the cause leaves no room for guesses about passwords and source addresses.
	Conclusive bool
}

func (f *Fault) Error() string { return f.Cause }

func (f *Fault) Unwrap() error { return f.Err }

// Describe returns an error's text, and then its fix if it has one.
func Describe(err error) string {
	fault, isFault := errors.AsType[*Fault](err)
	if !isFault || fault.Fix == "" {
		return err.Error()
	}
	return err.Error() + ". Fix: " + fault.Fix
}

func isConclusive(err error) bool {
	fault, isFault := errors.AsType[*Fault](err)
	return isFault && fault.Conclusive
}

// WithFix returns an error whose text ends in the fix, for a reader that prints only the text.
func WithFix(err error) error { return &Fault{Cause: Describe(err), Err: err} }

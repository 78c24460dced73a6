package config

import (
	"fmt"
	"time"
)

// A reading is what the main file and the files that it includes have in common.
type reading struct {
	documents     []*document // the main file first
	tally         tally
	filters       namedFilters
	peerListeners map[*VPN][]peerListener // for the check across VPNs
	texts         map[string]string       // see share
	plainTables   map[[2]string]*table    // see shareTable
	pipeDeadline  time.Time               // one for all files, so that their waits do not add up
	errorCount    int
	gaveUp        bool // there are more than maxErrors, and reading on would only cost time and memory
}

func newReading() *reading {
	return &reading{
		peerListeners: map[*VPN][]peerListener{},
		texts:         map[string]string{},
		plainTables:   map[[2]string]*table{},
		pipeDeadline:  time.Now().Add(maxPipeWait),
	}
}

// admitError counts an error, and reports whether there is room for it.
func (r *reading) admitError() bool {
	if r.errorCount == maxErrors {
		r.gaveUp = true
		return false
	}
	r.errorCount++
	return true
}

// err returns the errors of all files, if there are any.
func (r *reading) err() error {
	if r.errorCount == 0 {
		return nil
	}
	var problems Problems
	for _, d := range r.documents {
		problems = append(problems, d.unreadable...)
		problems = append(problems, d.place(d.errors)...)
	}
	if r.gaveUp {
		problems = append(problems, Problem{File: r.documents[0].name, Message: fmt.Sprint("there are more errors than these ", maxErrors)})
	}
	return problems
}

func (r *reading) allWarnings() (warnings []Problem) {
	for _, d := range r.documents {
		warnings = append(warnings, d.place(d.warnings)...)
	}
	return warnings
}

package config

import (
	"errors"
	"fmt"

	"sagw/internal/config/tomlfile"
)

var fileOptions = tomlfile.Options{Program: "sagw", NamesTable: "filters", SecretKey: "password"}

// A reading is what the main file and the files that it includes have in common.
type reading struct {
	documents     []*document // the main file first
	files         *tomlfile.Reader
	filters       namedFilters
	peerListeners map[*VPN][]peerListener // for the check across VPNs
	texts         map[string]string       // see share
	plainTables   map[[2]string]*table    // see shareTable
	errorCount    int
	gaveUp        bool // there are more than maxErrors, and reading on would only cost time and memory
}

func newReading() *reading {
	return &reading{
		files:         tomlfile.NewReader(fileOptions),
		peerListeners: map[*VPN][]peerListener{},
		texts:         map[string]string{},
		plainTables:   map[[2]string]*table{},
	}
}

// add returns the top-level table of a file that was decoded.
func (r *reading) add(file *tomlfile.File) *section {
	d := &document{reading: r, name: file.Name, file: file}
	r.documents = append(r.documents, d)
	return &section{document: d, values: file.Values}
}

// addUndecodable records a fault in a file's content. It is false for any other error.
func (r *reading) addUndecodable(err error) bool {
	why, isInContent := errors.AsType[*tomlfile.Error](err)
	if isInContent {
		d := &document{reading: r, name: why.File}
		r.documents = append(r.documents, d)
		d.refuse(why)
	}
	return isInContent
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

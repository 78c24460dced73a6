package config

import "sagw/internal/config/tomlfile"

// An Input is a file that a config reads, or a folder that it lists.
type Input struct {
	Path    string
	NamedAt Problem // the key that names it, with no message; for the main file, only that file
}

// An inputsAtKey is what one key has led to.
type inputsAtKey struct {
	key   string
	paths []string
}

func (s *section) noteInputs(key string, paths ...string) {
	s.document.inputs = append(s.document.inputs, inputsAtKey{tomlfile.JoinPath(s.path, key), paths})
}

// allInputs returns the main file first.
func (r *reading) allInputs() []Input {
	main := r.documents[0].name
	inputs := []Input{{Path: main, NamedAt: Problem{File: main}}}
	for _, d := range r.documents {
		places := d.placesOfInputs()
		for _, named := range d.inputs {
			for _, path := range named.paths {
				inputs = append(inputs, Input{Path: path, NamedAt: places[named.key]})
			}
		}
	}
	return inputs
}

func (d *document) placesOfInputs() map[string]Problem {
	var keys []finding
	for _, named := range d.inputs {
		keys = append(keys, finding{path: named.key})
	}
	places := map[string]Problem{}
	for _, place := range d.place(keys) {
		places[place.Key] = place
	}
	return places
}

// Problem returns a problem at the place that names the input.
func (i Input) Problem(message string) Problem {
	problem := i.NamedAt
	problem.Message = printable(message)
	return problem
}

// Package released checks that what the last release promised still holds: its config files mean the same, and its
// metrics, JSON fields, drop reasons, commands, flags and HTTP routes all exist. The tests need no root.
// scripts/check-api does the same for the public Go packages.
//
// testdata/commit names the release. Each testdata/*.txt lists facts about it, one to a line. Facts may be added to
// the program, but none may be lost, so a failure is mended in the program and not in the list. The files
// testdata/first-*.toml were written for the first release, and must keep their meaning too.
//
// To make a new release the promise, check it out, copy config.toml.example to testdata/example.toml, add its new keys
// to testdata/every-key.toml, write its commit into testdata/commit, empty newDefaults and testdata/api-breaks, and run
//
//	go test ./integration/released -freeze
package released

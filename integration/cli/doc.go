// Package cli has the tests that need only the built binary. They drive it by its commands, signals and HTTP port, and
// by scripted peers, on loopback or in network namespaces that they make.
package cli

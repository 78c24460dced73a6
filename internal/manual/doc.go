// Package manual holds the tests that keep pages of the manual true, and need neither root nor a peer.
package manual

//go:generate go test -run ^TestRFCTableIsCurrent$ -update

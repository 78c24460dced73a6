// Package integration has only tests. They run the built binary against real peers, on loopback or in network
// namespaces that they make. A test that lacks root or a peer skips, unless CI is set: then it fails.
// The long tests, which include all that need a full kernel, skip without the flag -long.
package integration

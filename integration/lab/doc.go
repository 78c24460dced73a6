// Package lab starts gateways, real peers and scripted ones for the integration tests and the benchmark. It needs Linux.
//
// Test traffic stays on loopback or in network namespaces that the test makes. A test that lacks root or a peer skips,
// unless CI is set: then it fails. The long tests, which include all that need a full kernel, skip without the flag -long.
package lab

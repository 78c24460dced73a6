// Package judge builds random networks of real gateways on a real kernel, sends numbered packets through them while
// things fail, and counts what arrives. It holds only tests.
package judge

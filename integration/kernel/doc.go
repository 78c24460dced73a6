// Package kernel has the tests of what the gateway asks of Linux: multicast forwarding, tunnels, VRFs, routes and socket
// filters. Those named TestKernel or TestForwarding need a full kernel, and run in a QEMU guest if this machine has none.
// The others need only network namespaces.
package kernel

// Package forwarding has the Linux kernel carry a VPN's multicast: it programs the multicast forwarding cache, and
// builds the provider tunnel to the VPN's members. Only the packets for Registers, and those from SAs, pass
// through the process.
package forwarding

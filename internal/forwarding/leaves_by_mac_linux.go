package forwarding

import (
	"bytes"
	"cmp"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"sagw/internal/host/sockets"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
)

// leavesByMAC is the VXLAN device's forwarding database, which has a list for each MAC address. A key is the lowest
// group that has the address.
type leavesByMAC struct{ *device }

func keyOfMAC(mac net.HardwareAddr) (key mcast.SG, isOfGroup bool) {
	if len(mac) != len(floodAddress) {
		return key, false
	}
	key.Group = netip.AddrFrom4([4]byte{224, mac[3], mac[4], mac[5]})
	if mac[0] == 0x33 {
		key.Group = netip.AddrFrom16([16]byte{0: 0xff, 12: mac[2], mac[3], mac[4], mac[5]})
	}
	return key, bytes.Equal(sockets.GroupMAC(key.Group), mac)
}

func (leavesByMAC) method() string {
	return "by group MAC address, so flows that share one also reach each other's leaves; Linux 6.4 and later keep them apart"
}

func (leavesByMAC) keyOf(sg mcast.SG) mcast.SG {
	key, _ := keyOfMAC(sockets.GroupMAC(sg.Group))
	return key
}

func (leavesByMAC) hasOnePerAddress() bool  { return false }
func (leavesByMAC) notices() (uint, uint16) { return unix.RTNLGRP_NEIGH, unix.RTM_NEWNEIGH }

func (s leavesByMAC) add(e leafEntry) error {
	return s.netlink.NeighAppend(forwardingEntry(s.ifIndex, sockets.GroupMAC(e.key.Group), e.Endpoint))
}

func (s leavesByMAC) delete(e leafEntry) error {
	return unlessGone(s.netlink.NeighDel(forwardingEntry(s.ifIndex, sockets.GroupMAC(e.key.Group), e.Endpoint)))
}

// deleteList takes one step, since the unspecified address stands for every endpoint.
func (s leavesByMAC) deleteList(key mcast.SG, _ []tunnel.Endpoint) error {
	return s.delete(leafEntry{key, tunnel.Endpoint{Address: netip.IPv4Unspecified()}})
}

func (s leavesByMAC) read() ([]leafEntry, error) {
	return readLeaves(s, s.netlink, unix.RTM_GETNEIGH, &netlink.Ndmsg{Family: unix.AF_BRIDGE})
}

func (s leavesByMAC) parse(message []byte) []leafEntry {
	if len(message) < unix.SizeofNdMsg || message[0] != unix.AF_BRIDGE {
		return nil
	}
	entry, err := netlink.NeighDeserialize(message)
	if err != nil || entry.LinkIndex != s.ifIndex {
		return nil
	}
	key, isOfGroup := keyOfMAC(entry.HardwareAddr)
	address, hasAddress := netip.AddrFromSlice(entry.IP)
	if !isOfGroup || !hasAddress {
		return nil
	}
	return []leafEntry{{key, tunnel.Endpoint{Address: address.Unmap(), Label: cmp.Or(uint32(entry.VNI), s.config.Label)}}}
}

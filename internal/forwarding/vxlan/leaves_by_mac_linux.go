package vxlan

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/carrier"
	"sagw/internal/forwarding/kernel"
	"sagw/internal/host/sockets"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
)

// leavesByMAC is the VXLAN device's forwarding database, which has a list for each MAC address. A key is the lowest
// group that has the address.
type leavesByMAC struct{ *carrier.Device }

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
	return s.Netlink.NeighAppend(forwardingEntry(s.Index(), sockets.GroupMAC(e.key.Group), e.Endpoint))
}

func (s leavesByMAC) delete(e leafEntry) error {
	return kernel.UnlessGone(s.Netlink.NeighDel(forwardingEntry(s.Index(), sockets.GroupMAC(e.key.Group), e.Endpoint)))
}

// deleteList takes one step, since the unspecified address stands for every endpoint.
func (s leavesByMAC) deleteList(key mcast.SG, _ []tunnel.Endpoint) error {
	return s.delete(leafEntry{key, tunnel.Endpoint{Address: netip.IPv4Unspecified()}})
}

func (s leavesByMAC) read() ([]leafEntry, error) {
	return readLeaves(s, s.Netlink, unix.RTM_GETNEIGH, &netlink.Ndmsg{Family: unix.AF_BRIDGE})
}

// parse does without the library's NeighDeserialize, which panics on a short attribute.
func (s leavesByMAC) parse(message []byte) []leafEntry {
	var header unix.NdMsg
	size, err := binary.Decode(message, binary.NativeEndian, &header)
	if err != nil || header.Family != unix.AF_BRIDGE || int(header.Ifindex) != s.Index() {
		return nil
	}
	entry := kernel.AttributesAfter(size, message)
	key, isOfGroup := keyOfMAC(net.HardwareAddr(entry.Get(unix.NDA_LLADDR)))
	leaf := tunnel.Endpoint{Address: entry.Address(unix.NDA_DST).Unmap(), Label: cmp.Or(uint32(entry.Number(unix.NDA_VNI)), s.Config.Label)}
	if !isOfGroup || !leaf.Address.IsValid() {
		return nil
	}
	return []leafEntry{{key, leaf}}
}

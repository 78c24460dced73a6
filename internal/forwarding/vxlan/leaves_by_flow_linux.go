package vxlan

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/carrier"
	"sagw/internal/forwarding/kernel"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
)

// From linux/if_bridge.h. Requests and answers number their attributes differently.
const (
	mdbSetEntry      = 1
	mdbSetAttributes = 2
	mdbSetSource     = 1
	mdbSetAddress    = 5
	mdbSetVNI        = 7

	mdbLists   = 1
	mdbSource  = 4
	mdbAddress = 6
	mdbVNI     = 8

	mdbPermanent = 1
)

// mdbHeader is struct br_port_msg.
type mdbHeader struct {
	Family  uint8
	_       [3]byte
	IfIndex uint32
}

const mdbHeaderSize = 8

func (mdbHeader) Len() int { return mdbHeaderSize }

func (h mdbHeader) Serialize() []byte {
	b, _ := binary.Append(nil, binary.NativeEndian, h) // its size is fixed
	return b
}

// mdbEntry is struct br_mdb_entry.
type mdbEntry struct {
	IfIndex  uint32
	State    uint8
	_        [3]byte
	Group    [16]byte
	Protocol [2]byte
	_        [2]byte
}

var (
	etherTypeIPv4 = [2]byte{0x08, 0x00}
	etherTypeIPv6 = [2]byte{0x86, 0xdd}
)

// leavesByFlow is the VXLAN device's multicast database (MDB), which has a list for each source and group.
type leavesByFlow struct{ *carrier.Device }

// openLeafStore finds out whether the kernel has the database, by deleting an entry that cannot be in it.
func openLeafStore(d *carrier.Device) (leafStore, error) {
	byFlow := leavesByFlow{d}
	nowhere := leafEntry{mcast.SG{Group: netip.AddrFrom4([4]byte{239, 0, 0, 0})}, tunnel.Endpoint{Address: netip.IPv4Unspecified()}}
	err := byFlow.delete(nowhere)
	if errors.Is(err, unix.EOPNOTSUPP) {
		return leavesByMAC{d}, nil
	}
	if err != nil {
		return nil, fmt.Errorf("trying its multicast database: %w", err)
	}
	return byFlow, nil
}

func (leavesByFlow) method() string {
	return "by source and group, in the kernel's VXLAN multicast database"
}

func (leavesByFlow) keyOf(sg mcast.SG) mcast.SG { return sg }
func (leavesByFlow) hasOnePerAddress() bool     { return true }
func (leavesByFlow) notices() (uint, uint16)    { return unix.RTNLGRP_MDB, unix.RTM_NEWMDB }

func (s leavesByFlow) add(e leafEntry) error {
	return s.send(unix.RTM_NEWMDB, unix.NLM_F_CREATE|unix.NLM_F_REPLACE, e)
}

func (s leavesByFlow) delete(e leafEntry) error {
	return kernel.UnlessGone(s.send(unix.RTM_DELMDB, 0, e))
}

func (s leavesByFlow) deleteList(key mcast.SG, endpoints []tunnel.Endpoint) (err error) {
	for _, e := range endpoints {
		err = cmp.Or(s.delete(leafEntry{key, e}), err)
	}
	return err
}

func (s leavesByFlow) send(kind, flags int, e leafEntry) error {
	entry := mdbEntry{IfIndex: uint32(s.Index()), State: mdbPermanent, Protocol: etherTypeIPv6}
	if e.key.Group.Is4() {
		entry.Protocol = etherTypeIPv4
	}
	copy(entry.Group[:], e.key.Group.AsSlice())
	encoded, _ := binary.Append(nil, binary.NativeEndian, entry) // its size is fixed

	details := nl.NewRtAttr(mdbSetAttributes|unix.NLA_F_NESTED, nil)
	details.AddRtAttr(mdbSetAddress, e.Address.AsSlice())
	details.AddRtAttr(mdbSetVNI, nl.Uint32Attr(e.Label))
	if e.key.Source.IsValid() {
		details.AddRtAttr(mdbSetSource, e.key.Source.AsSlice())
	}
	header := mdbHeader{Family: unix.AF_BRIDGE, IfIndex: entry.IfIndex}
	_, err := s.Netlink.Request(kind, flags|unix.NLM_F_ACK, header, nl.NewRtAttr(mdbSetEntry, encoded), details)
	return err
}

func (s leavesByFlow) read() ([]leafEntry, error) {
	return readLeaves(s, s.Netlink, unix.RTM_GETMDB, mdbHeader{Family: unix.AF_BRIDGE})
}

func (s leavesByFlow) parse(message []byte) (entries []leafEntry) {
	var header mdbHeader
	_, err := binary.Decode(message, binary.NativeEndian, &header)
	if err != nil || int(header.IfIndex) != s.Index() {
		return nil
	}
	for _, list := range kernel.AttributesAfter(mdbHeaderSize, message).Get(mdbLists).All() {
		for _, item := range list.All() {
			entry, isWhole := s.parseEntry(item)
			if isWhole {
				entries = append(entries, entry)
			}
		}
	}
	return entries
}

func (s leavesByFlow) parseEntry(b []byte) (e leafEntry, isWhole bool) {
	var entry mdbEntry
	size, err := binary.Decode(b, binary.NativeEndian, &entry)
	if err != nil {
		return e, false
	}
	e.key.Group = netip.AddrFrom16(entry.Group)
	if entry.Protocol == etherTypeIPv4 {
		e.key.Group = netip.AddrFrom4([4]byte(entry.Group[:]))
	}

	details := kernel.AttributesAfter(size, b)
	e.key.Source = details.Address(mdbSource) // somebody else's entry may be for any source
	e.Label = cmp.Or(uint32(details.Number(mdbVNI)), s.Config.Label)
	e.Address = details.Address(mdbAddress)
	return e, e.Address.IsValid()
}

package kerneltest

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"sagw/internal/host/sockets"
	"sagw/internal/mcast"
)

// An mdbEntry is one endpoint of a flow in a VXLAN device's multicast database.
type mdbEntry struct {
	mcast.SG
	address netip.Addr
	vni     int
}

func parseMDB(r request) mdbEntry {
	const entry, details, source, address, vni = 1, 2, 1, 5, 7
	header, more := r.Get(entry), r.Get(details)
	group := netip.AddrFrom16([16]byte(header[8:]))
	if binary.BigEndian.Uint16(header[24:]) == unix.ETH_P_IP {
		group = netip.AddrFrom4([4]byte(header[8:]))
	}
	return mdbEntry{mcast.SG{Source: more.Address(source), Group: group}, more.Address(address), more.Number(vni)}
}

func (d *device) mdbMessage(e mdbEntry) []byte {
	const source, address, vni = 4, 6, 8
	entry := make([]byte, 28)
	copy(entry[8:], e.Group.AsSlice())
	binary.BigEndian.PutUint16(entry[24:], etherTypeOf(e.SG))
	item := attribute(1, entry, attribute(source, e.Source.AsSlice()), attribute(address, e.address.AsSlice()), attribute(vni, encode(uint32(e.vni))))
	return slices.Concat([]byte{unix.AF_BRIDGE, 0, 0, 0}, encode(uint32(d.Index)), attribute(1, attribute(1, item)))
}

func (e mdbEntry) collides(other mdbEntry) bool {
	return e.SG == other.SG && e.address == other.address
}

func (n *Namespace) newMDB(r request) ([][]byte, error) {
	d, e := n.byIndex(r.ifIndex()), parseMDB(r)
	if d == nil {
		return nil, unix.ENODEV
	}
	d.mdb = append(slices.DeleteFunc(d.mdb, e.collides), e)
	n.notify(unix.RTNLGRP_MDB, unix.RTM_NEWMDB, d.mdbMessage(e))
	return nil, nil
}

func (n *Namespace) deleteMDB(r request) ([][]byte, error) {
	d := n.byIndex(r.ifIndex())
	if d == nil {
		return nil, unix.ENODEV
	}
	i := slices.IndexFunc(d.mdb, parseMDB(r).collides)
	if i < 0 {
		return nil, unix.ENOENT
	}
	n.notify(unix.RTNLGRP_MDB, unix.RTM_DELMDB, d.mdbMessage(d.mdb[i]))
	d.mdb = slices.Delete(d.mdb, i, i+1)
	return nil, nil
}

func (n *Namespace) dumpMDB(request) (messages [][]byte, err error) {
	for _, d := range n.devices {
		for _, e := range d.mdb {
			messages = append(messages, d.mdbMessage(e))
		}
	}
	return messages, nil
}

func fdbMessage(e netlink.Neigh) []byte {
	header := unix.NdMsg{Family: unix.AF_BRIDGE, Ifindex: int32(e.LinkIndex)}
	return slices.Concat(encode(header), attribute(unix.NDA_LLADDR, e.HardwareAddr), attribute(unix.NDA_DST, e.IP), attribute(unix.NDA_VNI, encode(uint32(e.VNI))))
}

func (n *Namespace) dumpFDB(request) (messages [][]byte, err error) {
	for _, d := range n.devices {
		for _, e := range d.fdb {
			messages = append(messages, fdbMessage(e))
		}
	}
	return messages, nil
}

func (c conn) NeighList(ifIndex, family int) (list []netlink.Neigh, err error) {
	err = c.kernel.call("NeighList", func() error {
		d := c.byIndex(ifIndex)
		switch {
		case d == nil:
		case family == unix.AF_BRIDGE:
			list = slices.Clone(d.fdb)
		default:
			list = slices.Clone(d.neighbours)
		}
		return nil
	})
	return list, err
}

func (c conn) NeighSet(e *netlink.Neigh) error {
	return c.edit("NeighSet", e.LinkIndex, func(d *device) error {
		d.neighbours = slices.DeleteFunc(d.neighbours, func(old netlink.Neigh) bool { return old.IP.Equal(e.IP) })
		d.neighbours = append(d.neighbours, *e)
		return nil
	})
}

// covers takes the unspecified address for every endpoint.
func covers(e *netlink.Neigh) func(netlink.Neigh) bool {
	return func(old netlink.Neigh) bool {
		isTheEndpoint := e.IP.IsUnspecified() || old.IP.Equal(e.IP) && old.VNI == e.VNI
		return isTheEndpoint && bytes.Equal(old.HardwareAddr, e.HardwareAddr)
	}
}

func (c conn) NeighAppend(e *netlink.Neigh) error {
	return c.edit("NeighAppend", e.LinkIndex, func(d *device) error {
		if !slices.ContainsFunc(d.fdb, covers(e)) {
			d.fdb = append(d.fdb, *e)
			c.notify(unix.RTNLGRP_NEIGH, unix.RTM_NEWNEIGH, fdbMessage(*e))
		}
		return nil
	})
}

func (c conn) NeighDel(e *netlink.Neigh) error {
	return c.edit("NeighDel", e.LinkIndex, func(d *device) error {
		if !slices.ContainsFunc(d.fdb, covers(e)) {
			return unix.ENOENT
		}
		d.deleteFDB(covers(e))
		return nil
	})
}

func (d *device) deleteFDB(matches func(netlink.Neigh) bool) {
	for _, e := range d.fdb {
		if matches(e) {
			d.namespace.notify(unix.RTNLGRP_NEIGH, unix.RTM_DELNEIGH, fdbMessage(e))
		}
	}
	d.fdb = slices.DeleteFunc(d.fdb, matches)
}

// DeleteEndpoint takes an address out of all lists of a VXLAN device, as another program might.
func (n *Namespace) DeleteEndpoint(name string, address netip.Addr) {
	defer n.kernel.lock()()
	d := n.byName(name)
	d.deleteFDB(func(e netlink.Neigh) bool { return e.IP.Equal(address.AsSlice()) })
	d.mdb = slices.DeleteFunc(d.mdb, func(e mdbEntry) bool {
		if e.address == address {
			n.notify(unix.RTNLGRP_MDB, unix.RTM_DELMDB, d.mdbMessage(e))
		}
		return e.address == address
	})
}

// EmptyListsUnseen empties those of a VXLAN device, and has the notices of that lost in an overrun.
func (n *Namespace) EmptyListsUnseen(name string) {
	defer n.kernel.lock()()
	d := n.byName(name)
	d.fdb, d.mdb = nil, nil
	for s := range n.subscribers {
		s.datagrams <- nil
	}
}

// replicate looks in the multicast database, then under the group's MAC address, and then in the flood list.
func (d *device) replicate(sg mcast.SG) (fates []string) {
	mac := sockets.GroupMAC(sg.Group)
	for _, e := range d.neighbours {
		if e.IP.Equal(sg.Group.AsSlice()) {
			mac = e.HardwareAddr
		}
	}
	isBroadcast := mac[0] == 0xff
	for _, e := range d.mdb {
		if e.SG == sg && !isBroadcast {
			fates = append(fates, fmt.Sprintf("to %v vni %d", e.address, e.vni))
		}
	}
	for _, list := range []net.HardwareAddr{mac, make(net.HardwareAddr, 6)} {
		if len(fates) > 0 {
			break
		}
		for _, e := range d.fdb {
			if bytes.Equal(e.HardwareAddr, list) {
				fates = append(fates, fmt.Sprintf("to %v vni %d", e.IP, e.VNI))
			}
		}
	}
	return fates
}

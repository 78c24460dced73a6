package vxlan

import (
	"bytes"
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/carrier"
	"sagw/internal/forwarding/kernel"
	"sagw/internal/tunnel"
)

// floodAddress is the MAC address under which VXLAN keeps the endpoints that it floods to.
var floodAddress = make(net.HardwareAddr, 6)

// A floodList keeps a VXLAN device flooding to the endpoints that are wanted, and to those an earlier process left.
type floodList struct {
	netlink kernel.Netlink
	ifIndex int
	ownVNI  uint32 // which an entry without a VNI sends with

	wanted, adopted []tunnel.Endpoint
}

func (l *floodList) adopt() (err error) {
	l.adopted, err = l.read()
	return err
}

// set does nothing for the same endpoints as before. Retrying is left to sync.
func (l *floodList) set(endpoints []tunnel.Endpoint) error {
	wanted := asReported(endpoints, l.ownVNI)
	if slices.Equal(wanted, l.wanted) {
		return nil
	}
	l.wanted = wanted
	return l.sync()
}

func (l *floodList) removeStale() error {
	l.adopted = nil
	return l.sync()
}

// sync changes only what differs in the kernel.
func (l *floodList) sync() error {
	present, err := l.read()
	if err != nil {
		return err
	}
	needed := slices.Concat(l.wanted, l.adopted)
	for _, e := range carrier.MissingFrom(present, needed) {
		failed := l.netlink.NeighAppend(forwardingEntry(l.ifIndex, floodAddress, e))
		if failed != nil {
			err = fmt.Errorf("adding %v to the flood list: %w", e.Address, failed)
		}
	}
	for _, e := range carrier.MissingFrom(needed, present) {
		failed := kernel.UnlessGone(l.netlink.NeighDel(forwardingEntry(l.ifIndex, floodAddress, e)))
		if failed != nil {
			err = fmt.Errorf("removing %v from the flood list: %w", e.Address, failed)
		}
	}
	return err
}

func (l *floodList) read() ([]tunnel.Endpoint, error) {
	entries, err := l.netlink.NeighList(l.ifIndex, unix.AF_BRIDGE)
	if kernel.DumpFailed(err) {
		return nil, fmt.Errorf("reading the flood list: %w", err)
	}
	var endpoints []tunnel.Endpoint
	for _, e := range entries {
		address, hasAddress := netip.AddrFromSlice(e.IP)
		if hasAddress && bytes.Equal(e.HardwareAddr, floodAddress) {
			endpoints = append(endpoints, tunnel.Endpoint{Address: address.Unmap(), Label: cmp.Or(uint32(e.VNI), l.ownVNI)})
		}
	}
	return endpoints, nil
}

// asReported returns endpoints as the kernel lists them, so that they are known again: one without a VNI has the device's.
func asReported(endpoints []tunnel.Endpoint, ownVNI uint32) (reported []tunnel.Endpoint) {
	for _, e := range endpoints {
		reported = append(reported, tunnel.Endpoint{Address: e.Address, Label: cmp.Or(e.Label, ownVNI)})
	}
	return reported
}

func forwardingEntry(ifIndex int, mac net.HardwareAddr, e tunnel.Endpoint) *netlink.Neigh {
	return &netlink.Neigh{
		LinkIndex: ifIndex, Family: unix.AF_BRIDGE, State: netlink.NUD_PERMANENT, Flags: netlink.NTF_SELF,
		HardwareAddr: mac, IP: e.Address.AsSlice(), VNI: int(e.Label),
	}
}

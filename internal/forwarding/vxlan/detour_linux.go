package vxlan

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/carrier"
	"sagw/internal/forwarding/kernel"
	"sagw/internal/host/sockets"
)

var broadcastAddress = net.HardwareAddr{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}

// A detour has a VXLAN device flood some groups, whatever lists of leaves they have. The kernel cannot make or delete a
// list in one step, but it can change a group's neighbour entry in one, and no list applies to the broadcast address.
// Receivers route a packet by its IP header alone.
type detour struct{ *carrier.Device }

func (d detour) begin(groups []netip.Addr) error {
	for _, group := range groups {
		err := d.setNeighbor(group, broadcastAddress, netlink.NUD_PERMANENT)
		if err != nil {
			return fmt.Errorf("flooding %v while its leaves change: %w", group, err)
		}
	}
	return nil
}

// end puts back the entries that the kernel would make. Deleting them could drop a packet.
func (d detour) end(groups []netip.Addr) (err error) {
	for _, group := range groups {
		failed := d.setNeighbor(group, sockets.GroupMAC(group), netlink.NUD_NOARP)
		if failed != nil {
			err = fmt.Errorf("ending the flooding of %v: %w", group, failed)
		}
	}
	return err
}

// endAll is for those that a process has left, and for any other entry that would lead a group past its list.
func (d detour) endAll() error {
	neighbors, err := d.Netlink.NeighList(d.Index(), unix.AF_UNSPEC)
	if kernel.DumpFailed(err) {
		return fmt.Errorf("reading its neighbours: %w", err)
	}
	var groups []netip.Addr
	for _, n := range neighbors {
		group, _ := netip.AddrFromSlice(n.IP)
		if group.IsMulticast() && !bytes.Equal(n.HardwareAddr, sockets.GroupMAC(group)) {
			groups = append(groups, group)
		}
	}
	return d.end(groups)
}

func (d detour) setNeighbor(group netip.Addr, mac net.HardwareAddr, state int) error {
	return d.Netlink.NeighSet(&netlink.Neigh{LinkIndex: d.Index(), IP: group.AsSlice(), HardwareAddr: mac, State: state})
}

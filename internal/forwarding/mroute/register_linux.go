package mroute

import (
	"errors"
	"fmt"
	"math"
	"net"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
	"sagw/internal/forwarding/rpfilter"
	"sagw/internal/host"
)

// attachRegister has the kernel take the packets out of Registers, and hand over those that are to go into one.
func (t *table) attachRegister(conn kernel.Netlink, vrf host.Link) error {
	f := t.socket.family
	if vrf.Table == 0 {
		// The lookup of a VRF that has no table would go on in this one, which would then unpack that VRF's Registers.
		err := kernel.AddVRFRule(conn, f.netlinkFamily)
		if err != nil {
			return fmt.Errorf("adding the rule that keeps the Registers of VRFs out: %w", err)
		}
	}
	if !t.socket.hasVIF(registerVIF) {
		err := t.addRegister()
		if err != nil {
			return err
		}
	}
	err := f.repairRegister(conn, vrf)
	if err != nil {
		return fmt.Errorf("register interface %s: %w", f.registerName(vrf), err)
	}
	return nil
}

func (t *table) addRegister() error {
	err := t.socket.turnOn(mrtPIM)
	if errors.Is(err, unix.ENOPROTOOPT) {
		return fmt.Errorf("this kernel has no PIM register interface for %s", t.socket.family.name)
	}
	err = errors.Join(err, t.socket.addRegisterVIF(registerVIF))
	if err != nil {
		return fmt.Errorf("making the register interface: %w", err)
	}
	return t.flows.restoreVIF(registerVIF)
}

func (f *family) registerName(vrf host.Link) string {
	if f.kernelTable(vrf.Table) == f.ownTable {
		return f.registerDevice
	}
	return fmt.Sprint(f.registerDevice, vrf.Table)
}

// repairRegister changes only what is wrong. Outside the VRF, a packet from a Register would be looked up in the wrong table.
func (f *family) repairRegister(conn kernel.Netlink, vrf host.Link) error {
	link, err := conn.LinkByName(f.registerName(vrf))
	if err != nil {
		return err
	}
	if link.Attrs().MasterIndex != vrf.Index {
		err = conn.LinkSetMasterByIndex(link, vrf.Index)
	}
	if !kernel.IsUp(link) {
		err = errors.Join(err, conn.LinkSetUp(link))
	}
	if f == ipv4 { // the kernel makes it without a filter, but udev may add one
		err = errors.Join(err, rpfilter.TurnOff(conn, link.Attrs().Index))
	}
	if f == ipv6 && vrf.Table != 0 {
		err = errors.Join(err, acceptIPv6Multicast(conn, link, vrf.Table))
	}
	return err
}

// acceptIPv6Multicast adds the route that a VRF asks of each interface that IPv6 multicast comes in by. The kernel adds it
// by itself only to those that could have an address. With its metric, nothing is ever sent along it.
func acceptIPv6Multicast(conn kernel.Netlink, link netlink.Link, table int) error {
	allGroups := &net.IPNet{IP: net.ParseIP("ff00::"), Mask: net.CIDRMask(8, 128)}
	err := conn.RouteAdd(&netlink.Route{LinkIndex: link.Attrs().Index, Dst: allGroups, Table: table, Type: unix.RTN_MULTICAST, Priority: math.MaxInt32})
	if errors.Is(err, unix.EEXIST) {
		return nil
	}
	return err
}

// Package host is what is known of a network namespace: its interfaces, addresses and routes. Package monitor keeps
// that up to date.
package host

import (
	"fmt"
	"net/netip"
)

// MainTable is the kernel's routing table outside any VRF.
const MainTable = 254

// A Link is a network interface.
type Link struct {
	Index   int
	Table   int // not zero if it is a VRF
	Up      bool
	Addrs   []netip.Addr   // by scope, the widest first, and then as the kernel lists them
	Subnets []netip.Prefix // directly connected, by those addresses
}

// A Snapshot is a namespace at one moment. It never changes.
type Snapshot struct {
	Err       error  // why the namespace cannot be used
	Namespace uint64 // differs when a namespace is deleted and made again
	Links     map[string]Link
	Tables    map[int]*Routes // only those that some watch uses
	VRFs      map[int]int     // for VRFOf
}

// A View is the part of a namespace that one VPN sees.
type View struct {
	*Snapshot
	VRF    Link // zero outside any VRF
	Routes *Routes
}

// View returns the VRF of that name, or what lies outside all VRFs if the name is empty.
func (s *Snapshot) View(vrf string) (View, error) {
	link, exists := s.Links[vrf]
	switch {
	case s.Err != nil:
		return View{}, s.Err
	case vrf == "":
		return View{Snapshot: s, Routes: s.Tables[MainTable]}, nil
	case !exists:
		return View{}, fmt.Errorf("VRF device %s does not exist; create it, or correct vpn.vrf", vrf)
	case link.Table == 0:
		return View{}, fmt.Errorf("device %s is not a VRF; vpn.vrf takes the name of a device of type vrf", vrf)
	}
	return View{Snapshot: s, VRF: link, Routes: s.Tables[link.Table]}, nil
}

// VRFOf returns the index of the VRF that an interface is or belongs to, or zero.
func (s *Snapshot) VRFOf(ifIndex int) int { return s.VRFs[ifIndex] }

// A Reach is what the host's routes say of an address.
type Reach uint8

// The answers.
const (
	ReachUnknown Reach = iota
	Unrouted
	Routed
	Own
)

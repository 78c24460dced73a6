package rp

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"sagw/internal/host/sockets"
	"sagw/internal/settings"
)

// ErrAmbiguous marks a Register that could be for several VPNs.
var ErrAmbiguous = errors.New("several VPNs here learn RPs")

// A Sharing says which VPN a Register is for. Where several live in one namespace or VRF, the kernel gives it to each.
// It never changes, and nil stands for a VPN that is alone.
type Sharing struct {
	fallback    string // gets what no interface or static RP gives to another
	learners    int    // the VPNs that learn RPs
	byInterface map[string]string
	byAddress   map[netip.Addr][]string // several VPNs may have one anycast_local
}

// NewSharings returns one for each namespace or VRF in which several VPNs take Registers.
func NewSharings(vpns []*settings.VPN) map[sockets.Instance]*Sharing {
	byInstance := map[sockets.Instance][]*settings.VPN{}
	for _, c := range vpns {
		if c.PIM != nil && !c.Sources.ObserveOnly {
			byInstance[c.Instance] = append(byInstance[c.Instance], c)
		}
	}
	sharings := map[sockets.Instance]*Sharing{}
	for instance, sharers := range byInstance {
		if len(sharers) > 1 {
			sharings[instance] = newSharing(sharers)
		}
	}
	return sharings
}

func newSharing(vpns []*settings.VPN) *Sharing {
	s := &Sharing{fallback: vpns[0].Name, byInterface: map[string]string{}, byAddress: map[netip.Addr][]string{}}
	for _, c := range vpns {
		if c.PIM.Discovery.IsOn() {
			s.fallback = c.Name
			s.learners++
		}
		for _, iface := range c.PIM.Interfaces {
			s.byInterface[iface] = c.Name
		}
		for _, rp := range c.PIM.RPs {
			s.byAddress[rp.Address] = append(s.byAddress[rp.Address], c.Name)
			s.byAddress[rp.Self] = append(s.byAddress[rp.Self], c.Name)
		}
	}
	return s
}

// IsFor reports whether a packet from the Register socket is a VPN's. It belongs to the VPN of the interface that it came
// in by, else to the one whose static RP it is sent to. Any other goes to one VPN, which learns RPs if any does.
func (s *Sharing) IsFor(vpn string, to netip.Addr, iface string) bool {
	owner, isOwned := s.byInterface[iface]
	switch {
	case isOwned:
		return owner == vpn
	case len(s.byAddress[to]) > 0:
		return slices.Contains(s.byAddress[to], vpn)
	}
	return s.fallback == vpn
}

// CheckRegister refuses a Register that may be another VPN's. A learned RP cannot tell them apart, or one customer could
// draw another's Registers by announcing the same address.
func (s *Sharing) CheckRegister(to netip.Addr, iface string) error {
	hasOwner := len(s.byAddress[to]) > 0 || s.byInterface[iface] != ""
	if hasOwner || s.learners < 2 {
		return nil
	}
	return fmt.Errorf("%w, and the Register to %v came in by a PIM interface of none", ErrAmbiguous, to)
}

package vpn

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"sagw/internal/host/sockets"
	"sagw/internal/settings"
	"sagw/pim"
)

var errAmbiguousRP = errors.New("several VPNs here learn RPs")

// A Sharing says which VPN a Register is for. Where several live in one namespace or VRF, the kernel gives it to each.
// It never changes, and nil stands for a VPN that is alone.
type Sharing struct {
	fallback    string // gets what no interface or static RP gives to another
	learners    int    // the VPNs that learn RPs
	byInterface map[string]string
	byAddress   map[netip.Addr][]string // several VPNs may have one anycast_local
}

// NewSharings returns one for each namespace or VRF in which several VPNs take Registers.
func NewSharings(vpns []*settings.VPN) map[sockets.Place]*Sharing {
	byPlace := map[sockets.Place][]*settings.VPN{}
	for _, c := range vpns {
		if c.PIM != nil && !c.Sources.ObserveOnly {
			byPlace[c.Place] = append(byPlace[c.Place], c)
		}
	}
	sharings := map[sockets.Place]*Sharing{}
	for place, sharers := range byPlace {
		if len(sharers) > 1 {
			sharings[place] = newSharing(sharers)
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

// SetSharing tells the VPN with whom it shares its namespace or VRF.
func (v *VPN) SetSharing(s *Sharing) { v.pim.sharing = s }

// takesUnicast reports whether a packet from the Register socket is this VPN's. It belongs to the VPN of the interface that
// it came in by, else to the one whose static RP it is sent to. Any other goes to one VPN, which learns RPs if any does.
func (v *VPN) takesUnicast(to netip.Addr, ifIndex int) bool {
	s := v.pim.sharing
	if s == nil || v.site.view.Snapshot == nil {
		return true
	}
	name := v.config.Name
	owner, isOwned := s.byInterface[v.site.interfaceName(ifIndex)]
	switch {
	case isOwned:
		return owner == name
	case len(s.byAddress[to]) > 0:
		return slices.Contains(s.byAddress[to], name)
	}
	return s.fallback == name
}

// checkOwner refuses a Register that may be another VPN's. A learned RP cannot tell them apart, or one customer could
// draw another's Registers by announcing the same address.
func (v *VPN) checkOwner(p *pim.Packet, ifIndex int) error {
	s := v.pim.sharing
	_, isRegister := p.Message.(*pim.Register)
	if !isRegister || s == nil || s.learners < 2 || len(s.byAddress[p.Destination]) > 0 {
		return nil
	}
	if v.site.view.Snapshot != nil && s.byInterface[v.site.interfaceName(ifIndex)] != "" {
		return nil
	}
	return fmt.Errorf("%w, and the Register to %v came in by a PIM interface of none", errAmbiguousRP, p.Destination)
}

func (s *site) interfaceName(ifIndex int) string {
	if s.namesByIndex == nil {
		s.namesByIndex = map[int]string{}
		for name, link := range s.view.Links {
			s.namesByIndex[link.Index] = name
		}
	}
	return s.namesByIndex[ifIndex]
}

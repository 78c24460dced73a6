// Package site is the customer's side of a VPN: its links, the routers and hosts on them, who is the DR, and the site's
// other gateway. It knows nothing of BGP, and has no socket or clock.
package site

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"sagw/internal/host"
	"sagw/internal/settings"
	"sagw/pim"
)

// Interfaces is what a VPN knows of the host that it runs on.
type Interfaces struct {
	config       *settings.VPN
	view         host.View           // zero while the VPN's namespace or VRF is missing
	namesByIndex map[int]string      // of view's links; made when first needed
	ownAddresses map[netip.Addr]bool // likewise
}

// Reconfigure says which of the host's interfaces are the site's.
func (s *Interfaces) Reconfigure(c *settings.VPN) { s.config = c }

// SetView replaces what the VPN's namespace or VRF holds.
func (s *Interfaces) SetView(view host.View) { *s = Interfaces{config: s.config, view: view} }

// View returns what SetView was given.
func (s *Interfaces) View() *host.View { return &s.view }

// Exist is false while the VPN's namespace or VRF is missing.
func (s *Interfaces) Exist() bool { return s.view.Snapshot != nil }

// Links are the PIM interfaces that can be used.
type Links struct {
	Usable  map[string]host.Link
	PIM     []pim.Link // one for each family in which an interface can speak
	Problem error      // what is wrong with the others
}

// Links works them out from the config and the host.
func (s *Interfaces) Links() (links Links) {
	if s.config.PIM == nil || !s.Exist() {
		return links
	}

	links.Usable = map[string]host.Link{}
	for _, name := range s.config.PIM.Interfaces {
		iface, err := usableInterface(&s.view, name)
		if err != nil {
			links.Problem = errors.Join(links.Problem, err)
			continue
		}
		links.Usable[name] = iface

		found := pimLinks(name, iface.Addrs)
		links.Problem = errors.Join(links.Problem, s.missingAddress(name, found))
		links.PIM = append(links.PIM, found...)
	}
	for i := range links.PIM {
		links.PIM[i].ID = linkID(s.config, &links.PIM[i])
	}
	return links
}

// missingAddress says in which family an interface cannot speak PIM, although the VPN needs that.
func (s *Interfaces) missingAddress(name string, links []pim.Link) error {
	hasIPv4 := slices.ContainsFunc(links, func(l pim.Link) bool { return l.Address.Is4() })
	switch {
	case len(links) == 0:
		return fmt.Errorf("PIM: interface %s has no address; give it one", name)
	case !hasIPv4 && usesIPv4(s.config):
		return fmt.Errorf("PIM: interface %s has no IPv4 address; give it one", name)
	}
	return nil
}

// usesIPv4 is false only for a VPN whose RPs, local prefixes and static joins are all IPv6, and that does not forward.
func usesIPv4(c *settings.VPN) bool {
	var addrs []netip.Addr
	for _, rp := range c.Sources.RPs {
		addrs = append(addrs, rp.Address)
	}
	for _, local := range c.Upstream.Local {
		addrs = append(addrs, local.Prefix.Addr())
	}
	for _, join := range c.Joins.Static {
		addrs = append(addrs, join.Group)
	}
	return c.Forwarding != nil || len(addrs) == 0 || slices.ContainsFunc(addrs, netip.Addr.Is4)
}

func usableInterface(view *host.View, name string) (host.Link, error) {
	iface, exists := view.Links[name]
	switch {
	case !exists:
		return iface, fmt.Errorf("PIM: interface %s does not exist; create it, or correct vpn.pim.interfaces", name)
	case view.VRFOf(iface.Index) != view.VRF.Index:
		return iface, fmt.Errorf("PIM: interface %s is in another VRF than the VPN; move it, or correct vpn.vrf", name)
	case !iface.Up:
		return iface, fmt.Errorf("PIM: interface %s is down; bring it up, and check its cable", name)
	}
	return iface, nil
}

// pimLinks returns a link for each family in which an interface has an address to speak from (RFC 7761 section 4.9).
func pimLinks(name string, addrs []netip.Addr) (links []pim.Link) {
	for _, own := range []netip.Addr{ipv4ToSpeakFrom(addrs), ipv6ToSpeakFrom(addrs)} {
		if !own.IsValid() {
			continue
		}
		link := pim.Link{Interface: name, Address: own}
		for _, other := range addrs {
			isSecondary := other != link.Address && other.Is4() == link.Address.Is4()
			if isSecondary {
				link.Secondary = append(link.Secondary, other)
			}
		}
		links = append(links, link)
	}
	return links
}

// A link that changes its address loses its neighbours and their Joins, so an address that is added must not displace one.

// ipv4ToSpeakFrom takes an address in 169.254.0.0/16 only if there is no other.
func ipv4ToSpeakFrom(addrs []netip.Addr) (linkLocal netip.Addr) {
	for _, addr := range addrs {
		switch {
		case !addr.Is4():
		case !addr.IsLinkLocalUnicast():
			return addr
		case !linkLocal.IsValid():
			linkLocal = addr
		}
	}
	return linkLocal
}

// ipv6ToSpeakFrom takes the oldest link-local address, which the kernel lists last.
func ipv6ToSpeakFrom(addrs []netip.Addr) netip.Addr {
	for _, addr := range slices.Backward(addrs) {
		if addr.Is6() && addr.IsLinkLocalUnicast() {
			return addr
		}
	}
	return netip.Addr{}
}

// Has reports whether an interface is in the VPN: a raw socket outside all VRFs also gets the packets of each.
func (s *Interfaces) Has(ifIndex int) bool {
	if s.config.Instance.VRF != "" {
		return true
	}
	return s.Exist() && s.view.VRFOf(ifIndex) == 0
}

// NameOf returns the name of an interface, or nothing if it is not known.
func (s *Interfaces) NameOf(ifIndex int) string {
	if s.namesByIndex == nil && s.Exist() {
		s.namesByIndex = map[int]string{}
		for name, link := range s.view.Links {
			s.namesByIndex[link.Index] = name
		}
	}
	return s.namesByIndex[ifIndex]
}

// HasAddress reports whether an address is the host's own within the VPN.
func (s *Interfaces) HasAddress(addr netip.Addr) bool { return s.addresses()[addr] }

func (s *Interfaces) addresses() map[netip.Addr]bool {
	if s.ownAddresses == nil && s.Exist() {
		s.ownAddresses = map[netip.Addr]bool{}
		for _, link := range s.view.Links {
			if s.view.VRFOf(link.Index) != s.view.VRF.Index {
				continue
			}
			for _, own := range link.Addrs {
				s.ownAddresses[own] = true
			}
		}
	}
	return s.ownAddresses
}

// RoutedAddress returns an address of ours, in the family of another, that a distant router can answer. It is one of the
// interface's if that has any, and otherwise the lowest in the VPN.
func (s *Interfaces) RoutedAddress(iface string, family netip.Addr) (lowest netip.Addr, found bool) {
	willDo := func(addr netip.Addr) bool { return addr.Is4() == family.Is4() && addr.IsGlobalUnicast() }
	onLink := s.view.Links[iface].Addrs
	if i := slices.IndexFunc(onLink, willDo); i >= 0 {
		return onLink[i], true
	}
	for addr := range s.addresses() {
		if willDo(addr) && !s.isRP(addr) && (!found || addr.Less(lowest)) {
			lowest, found = addr, true
		}
	}
	return lowest, found
}

// isRP is true of an address that other routers may have too, so that an answer to it could go astray.
func (s *Interfaces) isRP(addr netip.Addr) bool { return s.config.PIM.RPs[addr] != nil }

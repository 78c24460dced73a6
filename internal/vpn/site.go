package vpn

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"sagw/internal/host"
	"sagw/internal/settings"
	"sagw/internal/tunnel"
	"sagw/meshgroup"
	"sagw/pim"
	"sagw/rpec"
)

// site is what the VPN knows of the host that it runs on, and of what is in place there.
type site struct {
	view         host.View           // zero while the VPN's namespace or VRF is missing
	namesByIndex map[int]string      // of view's links; made when first needed
	ownAddresses map[netip.Addr]bool // likewise
	forwarding   bool                // the kernel takes flows
	counters     Counters            // nil unless it does
	kernel       KernelState
	reassess     bool // the health may be out of date
	hasRoutes    bool // BGP has told all that it knows, and has not taken it back
	recountDeaf  bool // a member has changed
	isCutOff     bool
	lostLinks    lostLinks
	problems     []string
}

// A PIMSocket names a raw socket: one for each interface and family, and one without an interface for Registers.
type PIMSocket struct {
	Interface string
	IPv6      bool
}

// A Plan is all that a VPN needs on the host. The zero value is nothing.
type Plan struct {
	MSDP       settings.MSDP
	PIMSockets map[PIMSocket]int // with the index of the interface
	AutoRP     map[string]int    // the interfaces on which to listen, with their indexes

	IGMPSockets map[IGMPSocket]int // likewise

	Tunnel     *tunnel.Config // nil unless the VPN forwards
	VRF        host.Link
	Interfaces map[string]int // the site's, with their indexes
	Members    tunnel.Members
	Imports    []rpec.Community

	Problem error // why a part of the config is missing from the plan
}

// SetHost tells the VPN what its namespace or VRF holds.
func (v *VPN) SetHost(now time.Time, view host.View) {
	v.now = now
	v.site.view, v.site.namesByIndex, v.site.ownAddresses = view, nil, nil
	v.senders.Recheck()
	v.followHost()
}

func (v *VPN) followHost() {
	indexes, _, _ := v.siteLinks() // Plan reports the problem
	usable := map[string]host.Link{}
	for name := range indexes {
		usable[name] = v.site.view.Links[name]
	}
	changedWithin, changedAnywhere := v.upstream.SetHost(v.site.view.Routes, usable)
	for _, prefix := range changedWithin {
		v.joins.PrefixChanged(prefix)
	}
	if changedAnywhere {
		v.joins.RecheckAll()
	}
	v.followHealth()
}

// hasInterface reports whether an interface is in the VPN: a raw socket outside all VRFs also gets the packets of each.
func (v *VPN) hasInterface(ifIndex int) bool {
	if v.config.Place.VRF != "" {
		return true
	}
	return v.site.view.Snapshot != nil && v.site.view.VRFOf(ifIndex) == 0
}

// Plan returns what should be in place, given the config and the host.
func (v *VPN) Plan() Plan {
	if v.site.view.Snapshot == nil {
		return Plan{}
	}
	c := v.config
	plan := Plan{MSDP: c.MSDP}
	if c.PIM == nil || c.Sources.ObserveOnly {
		return plan
	}

	var links []pim.Link
	plan.Interfaces, links, plan.Problem = v.siteLinks()
	plan.Problem = errors.Join(plan.Problem, v.health.prefixProblem())
	plan.PIMSockets = map[PIMSocket]int{{}: 0}
	hasIPv6RP := slices.ContainsFunc(c.Sources.RPs, func(rp meshgroup.RP) bool { return rp.Address.Is6() })
	if hasIPv6RP || v.rps.learned.HasIPv6() {
		plan.PIMSockets[PIMSocket{IPv6: true}] = 0
	}
	for _, link := range links {
		plan.PIMSockets[pimSocket(link.Interface, link.Address)] = plan.Interfaces[link.Interface]
	}
	plan.IGMPSockets = v.igmpSockets(plan.PIMSockets)
	plan.AutoRP = v.autoRPInterfaces(plan.PIMSockets)

	if c.Forwarding != nil {
		plan.Tunnel = c.Forwarding
		plan.VRF = v.site.view.VRF
		plan.Members = v.tunnelMembers()
		plan.Imports = c.Import.Targets
	}
	return plan
}

// siteLinks returns the PIM interfaces that can be used and their links, and says what is wrong with the others.
func (v *VPN) siteLinks() (indexes map[string]int, links []pim.Link, problem error) {
	view := &v.site.view
	if v.config.PIM == nil || view.Snapshot == nil {
		return nil, nil, nil
	}

	indexes = map[string]int{}
	for _, name := range v.config.PIM.Interfaces {
		iface, err := usableInterface(view, name)
		if err != nil {
			problem = errors.Join(problem, err)
			continue
		}
		indexes[name] = iface.Index

		found := pimLinks(name, iface.Addrs)
		problem = errors.Join(problem, v.missingAddress(name, found))
		links = append(links, found...)
	}
	return indexes, links, problem
}

// missingAddress says in which family an interface cannot speak PIM, although the VPN needs that.
func (v *VPN) missingAddress(name string, links []pim.Link) error {
	hasIPv4 := slices.ContainsFunc(links, func(l pim.Link) bool { return l.Address.Is4() })
	switch {
	case len(links) == 0:
		return fmt.Errorf("PIM: interface %s has no address; give it one", name)
	case !hasIPv4 && usesIPv4(v.config):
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
	isLinkLocal6 := func(a netip.Addr) bool { return a.Is6() && a.IsLinkLocalUnicast() }
	for _, speaksFrom := range []func(netip.Addr) bool{netip.Addr.Is4, isLinkLocal6} {
		i := slices.IndexFunc(addrs, speaksFrom)
		if i < 0 {
			continue
		}
		link := pim.Link{Interface: name, Address: addrs[i]}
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

// SetPIMSockets tells the VPN which sockets of its plan are open. A link that goes says goodbye, so the packets of the
// next TakePIM must leave by the old sockets.
func (v *VPN) SetPIMSockets(now time.Time, open []PIMSocket) {
	v.now = now
	_, links, _ := v.siteLinks() // Plan reports the problem
	lacksSocket := func(l pim.Link) bool { return !slices.Contains(open, pimSocket(l.Interface, l.Address)) }
	for i := range links {
		links[i].ID = v.linkID(&links[i])
	}
	v.router.SetLinks(now, slices.DeleteFunc(links, lacksSocket))
	v.noteLinks(open)
}

// SetProblem records why the plan is not in place, or nil if it is. It reports whether that is news.
func (v *VPN) SetProblem(err error) (changed bool) {
	problems := []string{}
	if err != nil {
		problems = strings.Split(err.Error(), "\n")
	}
	v.noteAttempt()
	changed = !slices.Equal(problems, v.site.problems)
	v.site.problems = problems
	return changed
}

// Problems returns why the VPN is not fully in place.
func (v *VPN) Problems() []string { return v.site.problems }

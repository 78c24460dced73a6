// Package junos reads a Junos config, in braces or as set lines.
package junos

import (
	"net/netip"
	"slices"
	"strconv"

	"sagw/internal/importer/policy"
	"sagw/internal/importer/router"
	"sagw/internal/importer/transcript"
)

type reader struct {
	root       *node
	router     *router.Router
	calculator policy.Calculator
	filters    map[string]*router.Filter // by chain, of those that are the same for every peer
}

// Read reads the lines of one router's config.
func Read(lines []transcript.Line) (*router.Router, error) {
	t, err := parse(lines)
	if err != nil {
		return nil, err
	}
	r := &reader{root: t.root, router: &router.Router{}, filters: map[string]*router.Filter{}}
	for _, name := range t.root.find("system", "host-name").children() {
		if err := r.router.SetHostname(name.line(), name.word); err != nil {
			return nil, err
		}
	}

	r.router.Notes, err = applyGroups(t)
	if err != nil {
		return nil, err
	}
	for _, line := range t.inactive {
		r.router.Notes.Add(line, "it is inactive on the router")
	}

	r.readBGP()
	r.readInstance(router.Global, t.root)
	for _, instance := range t.root.child("routing-instances").children() {
		r.readInstance(instance.word, instance)
	}
	r.noteStrays()
	return r.router, nil
}

func (r *reader) readInstance(name string, instance *node) {
	vrf := r.router.VRF(name)
	msdp := instance.find("protocols", "msdp")
	if msdp == nil {
		return
	}

	vrf.Description = instance.child("description").value().text()
	if rd := instance.child("route-distinguisher").value(); rd != nil {
		vrf.RD = router.ParseRD(rd.line(), rd.word)
	}
	r.readTargets(vrf, instance)
	readRPs(vrf, instance.find("protocols", "pim", "rp"))
	readRPDiscovery(vrf, instance.find("protocols", "pim", "rp"))
	if ssm := instance.find("routing-options", "multicast", "ssm-groups"); !ssm.isVoid() {
		vrf.SSM = prefixes(ssm)
	}
	r.readMSDP(vrf, msdp)
}

// noteStrays notes MSDP where it is not read.
func (r *reader) noteStrays() {
	for _, system := range r.root.child("logical-systems").children() {
		for _, instance := range append(system.child("routing-instances").children(), system) {
			note(&r.router.Notes, instance.find("protocols", "msdp"), "a logical system is a router of its own; import what show configuration logical-systems NAME prints")
		}
	}
	note(&r.router.Notes, r.root.child("msdp"), `it is not under "protocols"; import the whole config`)
}

func note(notes *router.Notes, n *node, reason string) {
	for _, line := range n.lines() {
		notes.Add(line, reason)
	}
}

func noteOthers(notes *router.Notes, level *node, known []string) {
	for _, s := range level.children() {
		if !slices.Contains(known, s.word) {
			note(notes, s, router.NoEquivalent)
		}
	}
}

func readRPs(vrf *router.VRF, rp *node) {
	add := func(address, ranges *node) {
		addr, isIPv4 := policy.ParseIPv4(address.text())
		if !isIPv4 {
			return
		}
		groups := router.Known(policy.AllGroups.Prefixes())
		if !ranges.isVoid() {
			groups = prefixes(ranges)
		}
		vrf.RPs = append(vrf.RPs, router.RP{Line: address.line(), Address: addr, Groups: groups})
	}

	for _, local := range []*node{rp.child("local"), rp.find("local", "family", "inet")} {
		if local.child("disable") == nil {
			add(local.child("address").value(), local.child("group-ranges"))
		}
	}
	for _, static := range rp.find("static", "address").children() {
		add(static, static.child("group-ranges"))
	}
}

// prefixes reads a list, and leaves out what is IPv6.
func prefixes(list *node) router.Setting[[]netip.Prefix] {
	var all []netip.Prefix
	for _, item := range list.children() {
		if isIPv6(item.word) {
			continue
		}
		p, ok := parsePrefix(item.word)
		if !ok {
			return router.Unknown[[]netip.Prefix](item.line(), "this is not a prefix")
		}
		all = append(all, p)
	}
	return router.Known(all)
}

// number reads the value of a keyword, which may be absent.
func number[T ~uint32](keyword *node) router.Setting[T] {
	value := keyword.value()
	if value == nil {
		return router.Setting[T]{}
	}
	n, err := strconv.ParseUint(value.word, 10, 32)
	if err != nil {
		return router.Unknown[T](value.line(), "this is not a number")
	}
	return router.Known(T(n))
}

func address(keyword *node) router.Setting[netip.Addr] {
	value := keyword.value()
	if value == nil {
		return router.Setting[netip.Addr]{}
	}
	return router.ParseAddress(value.line(), value.word)
}

func asNumber(keyword *node) router.Setting[uint32] {
	for _, value := range keyword.children() { // options such as asdot-notation stand beside the number
		if asn := router.ParseASN(value.line(), value.word); asn.IsKnown {
			return asn
		}
	}
	return router.Setting[uint32]{}
}

// levels are a peer, its group and the protocol. The first that has a statement decides.
type levels []*node

func (l levels) child(word string) *node {
	for _, level := range l {
		if found := level.child(word); !found.isVoid() {
			return found
		}
	}
	return nil
}

// session reads what BGP and MSDP spell alike.
func (l levels) session(s *router.Session) {
	s.LocalAddress = address(l.child("local-address"))
	s.Description = l.child("description").value().text()
	if key := l.child("authentication-key"); key != nil {
		line := key.line()
		s.Password = &line
	}
}

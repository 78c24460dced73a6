package indented

import (
	"errors"
	"net/netip"
	"slices"

	"sagw/internal/importer/policy"
	"sagw/internal/importer/router"
	"sagw/internal/importer/transcript"
)

// permittedPrefixes returns what a list of one field permits. Each entry keeps its own length, which decides among RPs.
func (r *reader) permittedPrefixes(readList listReader, name string, field policy.Field) ([]netip.Prefix, error) {
	filter, err := readList(r, name)
	if err != nil {
		return nil, err
	}

	var prefixes []netip.Prefix
	for _, set := range r.calculator.Permitted(field, filter) {
		prefixes = append(prefixes, set.Prefixes()...)
	}
	return prefixes, r.calculator.Err()
}

var groupListReaders = map[string]listReader{
	"access-list": (*reader).groupList,
	"group-list":  (*reader).groupList,
	"prefix-list": (*reader).groupPrefixList,
	"route-map":   (*reader).groupRouteMap,
}

// groups reads every way to name groups: prefixes, a keyword with a list's name, or an access list's name alone.
func (r *reader) groups(w words) ([]netip.Prefix, error) {
	if prefixes, ok := parsePrefixes(w); ok {
		return prefixes, nil
	}
	if prefixes, ok := parsePrefixes(w.from(1)); ok && w.at(0) == "group-list" {
		return prefixes, nil
	}

	readList := groupListReaders[w.at(0)]
	switch {
	case len(w) == 1:
		return r.permittedPrefixes((*reader).groupList, w[0], policy.Group)
	case len(w) == 2 && readList != nil:
		return r.permittedPrefixes(readList, w[1], policy.Group)
	}
	return nil, errors.New("the importer does not know this way to name groups")
}

func parsePrefixes(w words) (prefixes []netip.Prefix, ok bool) {
	for _, word := range w {
		p, isPrefix := policy.ParsePrefix(word)
		if !isPrefix {
			return nil, false
		}
		prefixes = append(prefixes, p)
	}
	return prefixes, len(w) > 0
}

// staticRP reads an RP's address and what follows it. An IPv6 RP has nothing to do with MSDP.
func (r *reader) staticRP(vrf *router.VRF, line transcript.Line, w words) {
	args, isIPv4 := w.match("ADDRESS REST")
	if !isIPv4 {
		return
	}
	if slices.Contains(args.rest, "bidir") {
		vrf.Notes.Add(line, "bidirectional groups have no SAs")
		return
	}

	// Both only rank the RP against others.
	rest := slices.DeleteFunc(slices.Clone(args.rest), func(word string) bool { return word == "override" })
	if at := slices.IndexFunc(rest, func(word string) bool { return word == "priority" || word == "hashmask" }); at >= 0 {
		vrf.Notes.Add(line, "an RP of sagw has no priority or hash mask")
		rest = rest[:at]
	}

	rp := router.RP{Line: line, Address: args.address, Groups: router.Known(policy.AllGroups.Prefixes())}
	if len(rest) > 0 {
		groups, err := r.groups(rest)
		rp.Groups = router.Outcome(line, groups, err)
	}
	vrf.RPs = append(vrf.RPs, rp)
}

// ssmRange reads the words after "ssm".
func (r *reader) ssmRange(vrf *router.VRF, line transcript.Line, w words) {
	w, _ = w.after("range")

	var groups []netip.Prefix
	var err error
	switch w.String() {
	case "default", "standard", "allow-override":
		return
	case "none", "disable":
	default:
		groups, err = r.groups(w)
	}
	vrf.SSM = router.Outcome(line, groups, err)

	if err == nil && !router.StandardSSM.Minus(policy.SetOf(groups...)).IsEmpty() {
		vrf.Notes.Add(line, "sagw always takes all of 232.0.0.0/8 for SSM, and this range does not")
	}
}

// pimLine reads a line of PIM, less any "ip pim" before it, if it is about RPs or SSM.
func (r *reader) pimLine(vrf *router.VRF, line transcript.Line, w words) {
	rpDiscovery(vrf, line, w)
	switch w.at(0) {
	case "rp-address", "rp":
		rest, _ := w.from(1).after("address")
		r.staticRP(vrf, line, rest)
	case "ssm":
		r.ssmRange(vrf, line, w.from(1))
	}
}

// pimBlock reads a block of IOS XR or EOS, which has one for each VRF and address family in it.
func (r *reader) pimBlock(block *statement) {
	if slices.Contains(block.words, "ipv6") {
		return
	}
	if header, ok := block.words.match("router pim vrf NAME REST"); ok { // older releases of IOS XR
		for _, s := range block.children {
			r.pimLine(r.vrf(header.name), s.line, s.words)
		}
		return
	}

	r.eachVRF(block, func(vrf *router.VRF, statements []*statement) {
		for _, s := range statements {
			family, _ := s.words.after("address-family")
			lines := []*statement{s}
			if family.at(0) == "ipv4" {
				lines = s.children
			}
			for _, line := range lines {
				w, _ := line.words.after("ip pim")
				r.pimLine(vrf, line.line, w)
			}
		}
	})
}

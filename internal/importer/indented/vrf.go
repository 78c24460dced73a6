package indented

import (
	"slices"

	"sagw/internal/importer/router"
)

// vrfBlocks reads the blocks in a statement that begin with one of the headers and a VRF's name.
func (r *reader) vrfBlocks(parent *statement, headers ...string) {
	for _, header := range headers {
		for block, name := range parent.each(header) {
			vrfBlock(r.vrf(name.at(0)), block)
		}
	}
}

// vrfBlock reads the RD and the IPv4 route targets from a VRF's definition, or from its block under BGP.
func vrfBlock(vrf *router.VRF, block *statement) {
	var statements []*statement
	for _, s := range block.children {
		statements = append(statements, s)
		family := s.words.String()
		if family == "address-family ipv4" || family == "address-family ipv4 unicast" {
			statements = append(statements, s.children...)
		}
	}

	// NX-OS can give MVPN routes their own targets.
	isForMVPN := func(s *statement) bool { return s.words[0] == "route-target" && s.words.at(3) == "mvpn" }
	hasMVPNTargets := slices.ContainsFunc(statements, isForMVPN)

	for _, s := range statements {
		isOverridden := s.words[0] == "route-target" && hasMVPNTargets && !isForMVPN(s)
		if !isOverridden {
			vrfLine(vrf, s)
		}
	}
}

func vrfLine(vrf *router.VRF, s *statement) {
	w := s.words
	switch w[0] {
	case "description":
		vrf.Description = w.from(1).String()
	case "rd":
		if w.at(1) != "evpn" {
			vrf.RD = router.ParseRD(s.line, w[len(w)-1])
		}
	case "route-target", "rt":
		rest, _ := w.from(1).after("vpn")
		addTargets(vrf, s, rest.at(0), rest.from(1))
	case "import", "export":
		vrfPolicyLine(vrf, s)
	}
}

// vrfPolicyLine reads the target blocks of IOS XR, and notes the policies that can add to them.
func vrfPolicyLine(vrf *router.VRF, s *statement) {
	way := s.words[0]
	switch s.words.at(1) {
	case "route-target":
		addTargets(vrf, s, way, s.words.from(2))
		for _, child := range s.children {
			addTargets(vrf, child, way, child.words)
		}
	case "map", "route-policy":
		vrf.Notes.Add(s.line, "sagw imports and exports by route targets alone")
	}
}

func addTargets(vrf *router.VRF, s *statement, way string, w words) {
	otherFamily := func(word string) bool { return word == "evpn" || word == "vpn-ipv6" || word == "stitching" }
	if slices.ContainsFunc(w, otherFamily) {
		return
	}

	namesWay := way == "import" || way == "export" || way == "both"
	if !namesWay { // IOS takes a target alone for both
		w = append(words{way}, w...)
	}
	for _, target := range w {
		if target == "mvpn" || target == "vpn-ipv4" {
			continue
		}
		if way != "export" {
			vrf.ImportTargets.Add(s.line, target)
		}
		if way != "import" {
			vrf.ExportTargets.Add(s.line, target)
		}
	}
}

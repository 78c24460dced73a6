package tomlout

import (
	"cmp"
	"net/netip"
	"slices"

	"sagw/internal/importer/policy"
	"sagw/internal/importer/router"
)

// rps writes one table for each address, with groups that make sagw's longest match choose as the router does.
func (w *writer) rps(mappings []router.RP, choice router.RPChoice) {
	rps := byAddress(mappings)
	taken := policy.Set{} // by higher addresses

	for _, rp := range slices.Backward(rps) {
		groups := policy.SetOf(rp.Groups.Value...)
		if !w.calculator.SpendOn(groups, taken) {
			rp.Groups = router.Outcome[[]netip.Prefix](rp.Line, nil, w.calculator.Err())
			continue
		}

		overlaps := !groups.Intersect(taken).IsEmpty()
		if overlaps && choice == router.HighestAddress {
			rp.Groups.Value = groups.Minus(taken).Prefixes()
		}
		if overlaps && choice == router.Undocumented {
			w.notes(router.Note{Line: rp.Line, Reason: "its groups overlap another RP's; sagw takes the longest prefix, so confirm that the router does"})
		}
		taken = policy.Union(taken, groups)
	}
	markTies(rps)

	for _, rp := range rps {
		if rp.Groups.IsKnown && len(rp.Groups.Value) == 0 {
			w.notes(router.Note{Line: rp.Line, Reason: "the router chooses this RP for no group"})
			continue
		}
		w.table("[[vpn.rp]]")
		w.line("address = %s", address(rp.Address))
		optional(w, "groups", rp.Groups, prefixList)
	}
}

// byAddress joins the mappings of each RP, and sorts the RPs.
func byAddress(mappings []router.RP) []*router.RP {
	sorted := slices.SortedStableFunc(slices.Values(mappings), func(a, b router.RP) int { return a.Address.Compare(b.Address) })

	var rps []*router.RP
	for _, m := range sorted {
		if len(rps) == 0 || rps[len(rps)-1].Address != m.Address {
			rps = append(rps, &router.RP{Line: m.Line, Address: m.Address, Groups: router.Known[[]netip.Prefix](nil)})
		}
		rp := rps[len(rps)-1]
		if m.Groups.Problem != nil {
			rp.Groups = m.Groups
		} else if rp.Groups.IsKnown {
			rp.Groups.Value = append(rp.Groups.Value, m.Groups.Value...)
		}
	}

	for _, rp := range rps {
		slices.SortFunc(rp.Groups.Value, netip.Prefix.Compare)
		rp.Groups.Value = slices.Compact(rp.Groups.Value)
	}
	return rps
}

// markTies leaves it to the operator when two RPs have the same prefix.
func markTies(rps []*router.RP) {
	claimed := map[netip.Prefix]bool{}
	for _, rp := range slices.Backward(rps) {
		for _, p := range rp.Groups.Value {
			if claimed[p] {
				rp.Groups = router.Unknown[[]netip.Prefix](rp.Line, "another RP also has "+p.String()+", and sagw takes one RP for a prefix")
			}
			claimed[p] = true
		}
	}
}

func (w *writer) rpDiscovery(d router.RPDiscovery) {
	var methods []string
	if d.BSR != nil {
		methods = append(methods, "bsr")
	}
	if d.AutoRP != nil {
		methods = append(methods, "auto_rp")
	}
	if len(methods) == 0 {
		return
	}
	w.table("[vpn.pim]")
	w.line("rp_discovery = %s", stringList(methods))
	w.fillIn("interfaces", router.Note{Line: *cmp.Or(d.BSR, d.AutoRP), Reason: "the gateway's links to the site, on which it listens for RPs"})
}

package config

import (
	"slices"
	"strings"

	"sagw/rpec"
)

// warnOfSharedTargets names the VPNs that get each other's sources by what looks like a copied table. An extranet
// differs from that: each of its VPNs has a target of its own, and names the other's as an import or an export.
func warnOfSharedTargets(sections []*section, c *Config) {
	const fix = "so each of the two gets the other's sources; give each VPN its own target and, " +
		"if you want an extranet, list the other's under import_targets"
	byTarget, byAllTargets := claims[rpec.Community]{}, claims[string]{}

	for i, v := range c.VPNs {
		if v.ObserveOnly {
			continue
		}
		s := sections[i]
		self := claimant{v.Name, s.document}
		target, sharer, sharesOne := byTarget.claimAll(v.RouteTargets, self)
		_, original, sharesAll := byAllTargets.claimAll(targetSignature(v), self)

		switch {
		case sharesOne:
			s.warn("route_targets", "VPN %s%s has %v too, "+fix, sharer.name, sharer.document.mention(s.document), target)
		case sharesAll:
			s.warn("", "VPN %s%s imports and exports the same targets, "+fix, original.name, original.document.mention(s.document))
		}
	}
}

// targetSignature returns one text that is equal for VPNs with equal targets. It returns none for a VPN that imports
// nothing that it exports, such as a spoke, since two of those stay apart.
func targetSignature(v *VPN) []string {
	imports, exports := v.Imports(), v.Exports()
	if !setOf(imports).hasAny(exports) {
		return nil
	}
	return []string{sortedTargets(imports) + " / " + sortedTargets(exports)}
}

func sortedTargets(targets []rpec.Community) string {
	texts := make([]string, len(targets))
	for i, target := range targets {
		texts[i] = target.String()
	}
	slices.Sort(texts)
	return strings.Join(texts, " ")
}

package config

import (
	"net/netip"
	"slices"
)

var standardSSM = netip.MustParsePrefix("232.0.0.0/8")

// An RP is one [[vpn.rp]] table.
type RP struct {
	Address        netip.Addr
	Groups         []netip.Prefix
	AnycastLocal   netip.Addr
	AnycastMembers []netip.Addr // without AnycastLocal
}

func readRPs(sections []*section) (rps []RP) {
	listed, owners := set[netip.Addr]{}, map[netip.Prefix]netip.Addr{}
	for _, s := range sections {
		rp := RP{Address: required(s, "address", unicast), AnycastLocal: optional(s, "anycast_local", netip.Addr{}, unicast)}
		rp.AnycastMembers = slices.DeleteFunc(list(s, "anycast_members", unicast), func(a netip.Addr) bool { return a == rp.AnycastLocal })
		rp.Groups = list(s, "groups", groupPrefix)
		if !rp.Address.IsValid() {
			continue
		}
		if !s.has("groups") {
			rp.Groups = []netip.Prefix{allGroups6}
			if rp.Address.Is4() {
				rp.Groups = []netip.Prefix{allGroups4}
			}
			noteList(s, "groups", rp.Groups)
		}
		for _, g := range rp.Groups {
			if g.Addr().Is4() != rp.Address.Is4() {
				s.fail("groups", "%v is not of the same family as the RP; give it an RP of its own family", g)
			} else if other, taken := owners[g]; taken {
				s.fail("groups", "%v already has the RP %v; give each RP its own groups", g, other)
			}
			owners[g] = rp.Address
		}
		if listed[rp.Address] {
			s.fail("address", "%v is listed twice; give it all its groups in one table", rp.Address)
		}
		listed[rp.Address] = true
		checkAnycast(s, &rp)
		warnOfSSMOnly(s, rp.Groups)
		rps = append(rps, rp)
	}
	return rps
}

// warnOfSSMOnly names an RP that can never be used, since SSM has none.
func warnOfSSMOnly(s *section, groups []netip.Prefix) {
	hasAnySource := func(g netip.Prefix) bool { return g.Bits() < standardSSM.Bits() || !standardSSM.Contains(g.Addr()) }
	if len(groups) > 0 && !slices.ContainsFunc(groups, hasAnySource) {
		s.warn("groups", "all lie in %v, which is for SSM and uses no RP; list the any-source groups of this RP", standardSSM)
	}
}

func checkAnycast(s *section, rp *RP) {
	isUnfit := func(member netip.Addr) bool { return member == rp.Address || member.Is4() != rp.Address.Is4() }
	switch {
	case len(rp.AnycastMembers) == 0 && !rp.AnycastLocal.IsValid():
	case len(rp.AnycastMembers) == 0:
		s.fail("anycast_members", "is required with anycast_local")
	case !rp.AnycastLocal.IsValid():
		s.fail("anycast_local", "is required with anycast_members: the address by which they know this gateway")
	case isUnfit(rp.AnycastLocal), slices.ContainsFunc(rp.AnycastMembers, isUnfit):
		s.fail("anycast_members", "each member needs an address of its own, in the family of the shared one (RFC 4610 section 3)")
	}
}

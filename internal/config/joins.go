package config

import (
	"net/netip"
	"time"

	"github.com/gaissmai/bart"

	"sagw/internal/mcast"
)

const defaultMaxJoins = 250_000

// Joins is the [vpn.joins] table.
type Joins struct {
	MaxJoins, Rate                         int
	SourceDelay, PruneDelay, WithdrawDelay time.Duration
	NonSegmented                           bool
	Static                                 []StaticJoin
}

// A StaticJoin is one [[vpn.joins.static]] table.
type StaticJoin struct {
	Source, Group netip.Addr // no source stands for any
	Interface     string
}

func (v *VPN) makesJoins() bool { return len(v.Interfaces()) > 0 || len(v.Joins.Static) > 0 }

var interASChoices = map[string]bool{"segmented": false, "non_segmented": true}

func readJoins(s *section, v *VPN) {
	j := &v.Joins
	*j = Joins{
		MaxJoins:      optional(s, "max_joins", defaultMaxJoins, count),
		SourceDelay:   optional(s, "source_delay", 5*time.Second, duration(0, time.Hour)),
		PruneDelay:    optional(s, "prune_delay", 3*time.Second, duration(0, time.Hour)),
		WithdrawDelay: optional(s, "withdraw_delay", 0, duration(0, time.Hour)),
		Rate:          optional(s, "rate", 0, orNone),
		NonSegmented:  choice(s, "inter_as", false, interASChoices),
	}

	pimInterfaces := setOf(v.Interfaces())
	isSSM := ssmLookup(v.SSMGroups)
	for _, s := range s.tables("static") {
		j.Static = append(j.Static, readStaticJoin(s, pimInterfaces, isSSM))
	}
}

// ssmLookup needs no pass over all ranges for each group.
func ssmLookup(ranges []netip.Prefix) func(group netip.Addr) bool {
	var configured bart.Lite
	for _, r := range ranges {
		configured.Insert(r)
	}
	return func(group netip.Addr) bool { return mcast.IsInSSMRange(group) || configured.Contains(group) }
}

func readStaticJoin(s *section, pimInterfaces set[string], isSSM func(netip.Addr) bool) StaticJoin {
	join := StaticJoin{Interface: readInterface(s, pimInterfaces)}
	join.Source = optional(s, "source", netip.Addr{}, sourceOrAny)
	join.Group = required(s, "group", group)

	hasSource := join.Source.IsValid()
	switch {
	case !join.Group.IsValid():
	case hasSource && join.Source.Is4() != join.Group.Is4():
		s.fail("source", "is not of the same family as the group; make both IPv4 or both IPv6")
	case !hasSource && isSSM(join.Group):
		s.fail("source", "is required, because %v is source-specific", join.Group)
	}
	return join
}

func sourceOrAny(v scalar) (netip.Addr, error) {
	if v.String() == "*" {
		return netip.Addr{}, nil
	}
	return addressThat(`a routable unicast address or "*"`, netip.Addr.IsGlobalUnicast)(v)
}

package config

import (
	"time"

	"sagw/internal/igmp"
)

const (
	defaultMaxMemberships = 250_000
	// The most that a query can say: the interval in IGMPv3, and the response time in IGMPv2.
	maxQueryInterval, maxResponseTime = 31744 * time.Second, 25 * time.Second
	minResponseTime                   = 100 * time.Millisecond
)

// IGMP is the part of [vpn.pim] that serves hosts, by IGMP and by MLD.
type IGMP struct {
	Interfaces []string
	Router     igmp.Config
}

func readIGMP(s *section, pimInterfaces []string) IGMP {
	interfaces := list(s, "igmp", deviceName)
	speaksPIM := setOf(pimInterfaces)
	for _, name := range interfaces {
		if !speaksPIM[name] {
			s.fail("igmp", "%s is not among vpn.pim.interfaces; list it there too, since PIM elects the router that serves a LAN", name)
		}
	}

	interval := optional(s, "igmp_query_interval", igmp.DefaultQueryInterval, duration(time.Second, maxQueryInterval))
	responseTime := duration(minResponseTime, maxResponseTime)
	router := igmp.Config{
		IGMPVersion:        choice(s, "igmp_version", igmp.V3, map[string]igmp.Version{"2": igmp.V2, "3": igmp.V3}),
		MLDVersion:         choice(s, "mld_version", igmp.V3, map[string]igmp.Version{"1": igmp.V2, "2": igmp.V3}),
		QueryInterval:      interval,
		ResponseTime:       optional(s, "igmp_response_time", min(igmp.DefaultResponseTime, interval/2), responseTime),
		LastMemberInterval: optional(s, "igmp_last_member_interval", igmp.DefaultLastMemberInterval, responseTime),
		MaxMemberships:     optional(s, "max_memberships", defaultMaxMemberships, count),
	}
	if router.ResponseTime >= interval {
		s.fail("igmp_response_time", "must be shorter than igmp_query_interval, which is %gs (RFC 3376 section 8.3)", interval.Seconds())
	}
	return IGMP{Interfaces: interfaces, Router: router}
}

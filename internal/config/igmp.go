package config

import "time"

const (
	// The defaults of RFC 3376 section 8.
	defaultQueryInterval      = 125 * time.Second
	defaultResponseTime       = 10 * time.Second
	defaultLastMemberInterval = time.Second

	defaultMaxMemberships = 250_000
	// The most that a query can say: the interval in IGMPv3, and the response time in IGMPv2.
	maxQueryInterval, maxResponseTime = 31744 * time.Second, 25 * time.Second
	minResponseTime                   = 100 * time.Millisecond
)

// IGMP is the part of [vpn.pim] that serves hosts, by IGMP and by MLD.
type IGMP struct {
	Interfaces                  []string
	IGMPVersion, MLDVersion     int
	QueryInterval, ResponseTime time.Duration
	LastMemberInterval          time.Duration
	MaxMemberships              int
}

var (
	igmpVersions = map[string]int{"2": 2, "3": 3}
	mldVersions  = map[string]int{"1": 1, "2": 2}
)

func readIGMP(s *section, pimInterfaces []string) IGMP {
	interfaces := list(s, "igmp", deviceName)
	speaksPIM := setOf(pimInterfaces)
	for _, name := range interfaces {
		if !speaksPIM[name] {
			s.fail("igmp", "%s is not among vpn.pim.interfaces; list it there too, since PIM elects the router that serves a LAN", name)
		}
	}

	interval := optional(s, "igmp_query_interval", defaultQueryInterval, duration(time.Second, maxQueryInterval))
	responseTime := duration(minResponseTime, maxResponseTime)
	hosts := IGMP{
		Interfaces:         interfaces,
		IGMPVersion:        choice(s, "igmp_version", 3, igmpVersions),
		MLDVersion:         choice(s, "mld_version", 2, mldVersions),
		QueryInterval:      interval,
		ResponseTime:       optional(s, "igmp_response_time", min(defaultResponseTime, interval/2), responseTime),
		LastMemberInterval: optional(s, "igmp_last_member_interval", defaultLastMemberInterval, responseTime),
		MaxMemberships:     optional(s, "max_memberships", defaultMaxMemberships, count),
	}
	if hosts.ResponseTime >= interval {
		s.fail("igmp_response_time", "must be shorter than igmp_query_interval, which is %gs (RFC 3376 section 8.3)", interval.Seconds())
	}
	return hosts
}

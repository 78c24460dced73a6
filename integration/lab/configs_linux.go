package lab

import (
	"fmt"
	"strings"
)

// QuickMSDP are the timers of a VPN whose C-RP is scripted.
const QuickMSDP = "advertise_interval = 0.5\nsa_hold_time = 3\n"

// CoreConfig returns the [bgp] section of gateway n at 192.0.2.n in a namespace, with the others as peers.
func CoreConfig(n int, peers ...int) string {
	config := fmt.Sprintf("[bgp]\nasn = 65000\nrouter_id = '192.0.2.%d'\n", n)
	for _, peer := range peers {
		config += fmt.Sprintf("[[bgp.peer]]\naddress = '192.0.2.%d'\nasn = 65000\nconnect_retry = 0.5\n", peer)
	}
	return config
}

// SiteConfig returns VPN blue at 172.16.n.host, with FRR as its MSDP peer.
func SiteConfig(n, host int, more ...string) string {
	return fmt.Sprintf("[[vpn]]\nname = 'blue'\nrd = '65000:%d%d'\nroute_targets = '65000:100'\n%s\n"+
		"[vpn.msdp]\nlocal_address = '172.16.%[1]d.%[2]d'\nconnect_retry = 0.5\n%[4]s[[vpn.msdp.peer]]\naddress = '172.16.%[1]d.9'\n", n, host, strings.Join(more, "\n"), QuickMSDP)
}

// InAS puts the speaker or peer of a section into another AS.
func InAS(asn int, section string) string {
	return strings.Replace(section, "asn = 65000", fmt.Sprint("asn = ", asn), 1)
}

func ConfederationOf(members string) string {
	return "confederation_id = 64496\nconfederation_members = [" + members + "]\n"
}

const ServeHosts = "pim.interfaces = 'site'\npim.igmp = 'site'\n"

const (
	AllowBlue    = "route_targets = '65000:1'"
	NonSegmented = "announce_membership = true\njoins.inter_as = 'non_segmented'"
)

const (
	AnnounceSite = "upstream = { announce = true, local = [{ prefix = '10.1.0.0/16' }] }"
	JoinCamera   = "joins.static = [{ source = '10.1.0.10', group = '239.1.1.1' }]"
)

const LearningVPN = "[[vpn]]\nname = 'blue'\nrd = '65000:1'\nroute_targets = '65000:1'\npim.rp_discovery = ['bsr', 'auto_rp']\n"

package metrics

import "sagw/internal/operator/api"

var (
	memberships      = define(gauge, "memberships", "Any-source groups and listed sources that hosts have reported by IGMP or MLD.", "vpn")
	membershipsLimit = define(gauge, "memberships_limit", "The VPN's max_memberships.", "vpn")
	igmpGroups       = define(gauge, "igmp_groups", "Groups with members on the interface.", "vpn", "interface", "protocol")
	igmpQuerier      = define(gauge, "igmp_querier", "1 if this gateway is the querier of the interface.", "vpn", "interface", "protocol")
	igmpMessages     = define(counter, "igmp_messages_total", "IGMP and MLD messages.", "vpn", "direction", "type")
)

func (s sink) igmp(vpn string, igmp *api.IGMP) {
	if igmp == nil {
		return
	}
	put(s, memberships, igmp.Memberships, vpn)
	put(s, membershipsLimit, igmp.MaxMemberships, vpn)
	putEach(s, igmpMessages, igmp.Received, vpn, "received")
	putEach(s, igmpMessages, igmp.Sent, vpn, "sent")
	for _, l := range igmp.Links {
		put(s, igmpGroups, l.Groups, vpn, l.Interface, l.Protocol)
		put(s, igmpQuerier, one(l.Querier.Self), vpn, l.Interface, l.Protocol)
	}
}

package journal

import (
	"fmt"

	"sagw/internal/drop"
	"sagw/meshgroup"
)

// The kinds of event that are not the source table's.
const (
	OriginJoin   meshgroup.Kind = 255 - iota // of the join table
	OriginPIM                                // a PIM message other than a Register
	OriginSender                             // a host whose DR we are
	OriginIGMP                               // an IGMP or MLD message
)

// OriginName returns the name of an event's kind.
func OriginName(kind meshgroup.Kind) string {
	switch kind {
	case OriginJoin:
		return "join"
	case OriginSender:
		return "sender"
	case OriginPIM:
		return "pim"
	case OriginIGMP:
		return "igmp"
	default:
		return kind.String()
	}
}

// protocolOf returns the origin of a dropped message.
func protocolOf(why drop.Reason) meshgroup.Kind {
	switch why {
	case drop.UnknownPeer:
		return meshgroup.MSDP
	case drop.OriginLimit, drop.UnusableTunnel, drop.SelectiveLimit:
		return meshgroup.BGP
	case drop.IGMPNotSent:
		return OriginIGMP
	default:
		return OriginPIM
	}
}

// AllowanceKey returns the config key that sets an allowance.
func AllowanceKey(a meshgroup.Allowance) string {
	switch {
	case a.Limit > 0:
		return fmt.Sprintf("vpn.limit[%d]", a.Limit-1) // from 0, as in the messages of check
	case a.Peer.IsValid():
		return "vpn.msdp.peer.max_sources"
	}
	return "vpn.max_sources"
}

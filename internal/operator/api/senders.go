package api

import (
	"fmt"
	"net/netip"
	"time"
)

// A Sender is a host that sends to a group, on a LAN whose DR the gateway is.
type Sender struct {
	VPN       string     `json:"vpn"`
	Source    netip.Addr `json:"source"`
	Group     netip.Addr `json:"group"`
	Interface string     `json:"interface"`
	RP        netip.Addr `json:"rp,omitzero"`
	State     string     `json:"state"` // own_rp, registering, stopped, probing or waiting
	Reason    Reason     `json:"reason,omitzero"`
	Since     time.Time  `json:"since"`
	Expires   time.Time  `json:"expires"`   // unless it sends again
	Registers uint64     `json:"registers"` // those with data
	Counts    *Counts    `json:"counts,omitempty"`
}

// PacketsText is empty if the kernel does not count them.
func (s *Sender) PacketsText() string {
	if s.Counts == nil {
		return ""
	}
	return fmt.Sprint(s.Counts.Packets)
}

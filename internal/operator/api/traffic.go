package api

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"sagw/internal/drop"
	"sagw/internal/operator/text"
)

// Traffic is what the kernel's counters have shown of a flow. They are read in rounds, which bound how exact the times are.
type Traffic struct {
	PacketsPerSecond float64   `json:"packets_per_second"`
	BitsPerSecond    float64   `json:"bits_per_second"`
	LastPacket       time.Time `json:"last_packet,omitzero"`

	// These are of the packets that came in by another interface than the upstream one, and were dropped.
	WrongPackets    uint64    `json:"wrong_interface_packets"`
	LastWrongPacket time.Time `json:"last_wrong_interface_packet,omitzero"`
	WrongInterface  string    `json:"wrong_interface,omitempty"` // the latest, if the kernel has said
}

// PacketRate returns the packets a second, as for a table.
func (t *Traffic) PacketRate() string { return text.Quantity(t.PacketsPerSecond) }

// BitRate returns the bits a second, as for a table.
func (t *Traffic) BitRate() string { return text.Quantity(t.BitsPerSecond) }

// Age says how long ago the last packet came.
func (t *Traffic) Age() string {
	if t.LastPacket.IsZero() {
		return "never"
	}
	return text.Span(t.LastPacket) + " ago"
}

// Text says all of it but for the wrong packets.
func (t *Traffic) Text() string {
	if t.LastPacket.IsZero() {
		return "none has been seen"
	}
	return fmt.Sprintf("%s a second, %sbit/s, the last one %s", t.PacketRate(), t.BitRate(), t.Age())
}

// WrongText is empty if no packet has come by the wrong interface.
func (t *Traffic) WrongText() string {
	if t.WrongPackets == 0 {
		return ""
	}
	return text.Words(fmt.Sprint(t.WrongPackets, " dropped"), text.Labelled("on", t.WrongInterface),
		text.When(!t.LastWrongPacket.IsZero(), "until "+text.Span(t.LastWrongPacket)+" ago"))
}

// LacksPackets reports whether a flow is joined, and nothing of it arrives.
func (j *Join) LacksPackets() bool {
	switch j.Reason.Name {
	case drop.NoPackets.String(), drop.WrongInterface.String(), drop.TunnelDown.String():
		return true
	}
	return false
}

// RivalText says where the gateway stands back.
func (j *Join) RivalText() string {
	return "Not sent on " + strings.Join(j.LeftToRival, ",") + ", where another router goes on forwarding it despite our Assert"
}

// An AvoidedPE is the one that a flow would be joined at, were it fit.
type AvoidedPE struct {
	PE  netip.Addr `json:"pe"`
	Why string     `json:"why"` // impaired, probes_unheard, no_route, tunnel_down or unusable_tunnel
}

var unfitness = map[string]string{
	"impaired":        "its probes say that it cannot serve all of its site",
	"probes_unheard":  "it is new, and its probes have yet to come",
	"no_route":        "this host has no route to its next hop",
	"tunnel_down":     "its probes have stopped",
	"unusable_tunnel": "it announces no tunnel that can be used for this flow",
}

// Text says which PE it is, and why.
func (a *AvoidedPE) Text() string {
	return fmt.Sprintf("%v, since %s", a.PE, cmp.Or(unfitness[a.Why], a.Why))
}

// A Concession is one link on which the gateway leaves the DR role to its neighbours.
type Concession struct {
	Interface string `json:"interface"`
	Family    string `json:"family"` // IPv4 or IPv6
	Why       string `json:"why"`    // no_ipv6, awaiting_hosts or partner_is_fitter
}

var concessions = map[string]string{
	"no_ipv6":           "it does not forward IPv6",
	"awaiting_hosts":    "the hosts have not had the time to answer its first query",
	"partner_is_fitter": "its partner would serve the hosts better",
}

// Text says it in a sentence.
func (c Concession) Text() string {
	return fmt.Sprintf("It does not stand for the %s DR on %s, since %s", c.Family, c.Interface, cmp.Or(concessions[c.Why], c.Why))
}

// SilentJoins returns the number of flows of which nothing arrives.
func (v *VPN) SilentJoins() (count int) {
	for _, flows := range v.JoinsSilent {
		count += flows
	}
	return count
}

package config

import (
	"math"
	"net/netip"
	"time"
)

const (
	defaultHelloInterval     = 30 * time.Second  // RFC 7761 section 4.11
	defaultJoinPruneInterval = 60 * time.Second  // the same section
	defaultRegisterHoldTime  = 210 * time.Second // section 4.4.2 with erratum 5342
	defaultRegisterRate      = 10_000
	defaultMaxSenders        = 10_000
	defaultEncapsulationRate = 1000
	// maxPIMInterval makes the hold time, which is 3.5 times it, fit in 16 bits.
	maxPIMInterval = 18000 * time.Second
)

// PIM is the [vpn.pim] table.
type PIM struct {
	Interfaces                       []string
	DRPriority                       uint32
	HelloInterval, JoinPruneInterval time.Duration

	AcceptRegistersFrom           []netip.Prefix
	RegisterFilter                Filter
	RegisterRate                  int
	RegisterHoldTime              time.Duration
	MaxSenders, EncapsulationRate int

	IGMP      IGMP
	Discovery RPDiscovery
}

func readPIM(s *section, v *VPN) {
	if !s.exists() {
		return
	}
	p := &PIM{
		Interfaces:          list(s, "interfaces", deviceName),
		DRPriority:          optional(s, "dr_priority", 0, number[uint32](0, math.MaxUint32)),
		HelloInterval:       optional(s, "hello_interval", defaultHelloInterval, duration(time.Second, maxPIMInterval)),
		JoinPruneInterval:   optional(s, "join_prune_interval", defaultJoinPruneInterval, duration(time.Second, maxPIMInterval)),
		AcceptRegistersFrom: list(s, "accept_registers_from", prefix),
		RegisterFilter:      readFilter(s, "register_filter"),
		RegisterRate:        optional(s, "register_rate", defaultRegisterRate, orNone),
	}
	v.PIM = p
	p.IGMP = readIGMP(s, p.Interfaces)
	if s.has("accept_registers_from") && len(p.AcceptRegistersFrom) == 0 {
		s.fail("accept_registers_from", `is empty; leave it out to accept all, or deny all with register_filter = [{ action = "deny" }]`)
	}
	readRPDiscovery(s, v)
	p.RegisterHoldTime = optional(s, "register_hold_time", defaultRegisterHoldTime, duration(time.Second, 24*time.Hour))
	p.MaxSenders = optional(s, "max_senders", defaultMaxSenders, count)
	p.EncapsulationRate = optional(s, "encapsulation_rate", defaultEncapsulationRate, orNone)
}

// Interfaces returns those that lead to the site.
func (v *VPN) Interfaces() []string {
	if v.PIM == nil {
		return nil
	}
	return v.PIM.Interfaces
}

func readInterface(s *section, pimInterfaces set[string]) string {
	iface := optional(s, "interface", "", deviceName)
	if iface != "" && !pimInterfaces[iface] {
		s.fail("interface", "%s is not among vpn.pim.interfaces; add it there", iface)
	}
	return iface
}

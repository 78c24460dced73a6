package config

import (
	"net/netip"
	"slices"
	"time"

	"sagw/internal/fib"
	"sagw/internal/tunnel"
)

const (
	// defaultSwitchDelay is S-PMSI_DELAY of RFC 6513 section 7.4.2.2.
	defaultSwitchDelay = 3 * time.Second
	// defaultParentContinues is from RFC 7988 section 10.
	defaultParentContinues = time.Minute
	// defaultProbeInterval outlasts a restart after a crash, and costs 2,000 VPNs little.
	defaultProbeInterval = 3 * time.Second
	// maxTreeBits bounds the selective trees of a VPN, each of which is a device.
	maxTreeBits = 8
)

// Forwarding is the [vpn.forwarding] table.
type Forwarding struct {
	Tunnel                       tunnel.Config // without RestartTime, which is in [bgp]
	Selective                    bool
	SelectiveGroups              netip.Prefix
	SwitchDelay, ParentContinues time.Duration
	Probes                       bool
	ProbeInterval                time.Duration
}

var tunnelKinds = func() map[string]tunnel.Kind {
	byName := map[string]tunnel.Kind{}
	for kind := range tunnel.Kinds() {
		byName[kind.String()] = kind
	}
	return byName
}()

func readForwarding(s *section, v *VPN, nextHop netip.Addr) {
	if !s.exists() {
		return
	}
	f := &Forwarding{Tunnel: tunnel.Config{
		Kind:     choice(s, "tunnel", tunnel.DefaultKind, tunnelKinds),
		Local:    optional(s, "local_address", nextHop, unicast),
		MTU:      optional(s, "mtu", 1500, number(576, 9000)),
		IPv4Only: !optional(s, "ipv6", true, boolean),
	}}
	v.Forwarding = f
	f.Probes = optional(s, "probes", true, boolean)
	f.ProbeInterval = optional(s, "probe_interval", defaultProbeInterval, duration(100*time.Millisecond, time.Minute))
	readTunnelKeys(s, &f.Tunnel)
	readSelective(s, f)
	if nextHop.IsValid() && f.Tunnel.Local.Is4() != nextHop.Is4() {
		s.fail("local_address", "is not of the same family as bgp.next_hop (RFC 6515 section 4.2); make both IPv4 or both IPv6")
	}
	checkForwarding(s, v)
}

// readTunnelKeys reads those of the kind of tunnel, and refuses those of the others.
func readTunnelKeys(s *section, f *tunnel.Config) {
	needs := f.Kind.Needs()
	if needs.LabelKey != "" {
		if !needs.AllowsReadyMade {
			s.require(needs.LabelKey)
		}
		f.Label = optional(s, needs.LabelKey, 0, number(needs.MinLabel, needs.MaxLabel))
	}
	if needs.DefaultPort != 0 {
		f.Port = optional(s, "port", needs.DefaultPort, port)
	}
	if needs.AllowsReadyMade {
		f.Device = optional(s, "device", "", deviceName)
		if !s.has(needs.LabelKey) && !s.has("device") {
			s.fail(needs.LabelKey, "is required, unless device names a ready-made tunnel")
		}
	}
	if needs.ProviderGroups {
		f.Group = required(s, "group", group)
		f.CoreInterface = required(s, "core_interface", deviceName)
		if f.Group.Is6() {
			s.fail("group", "is IPv6; the provider's trees must be IPv4")
		}
	}
	if f.Local.Is6() && !needs.AllowsIPv6Core {
		s.fail("tunnel", "%v needs an IPv4 core; use an IPv4 bgp.next_hop, or tunnel = %q", f.Kind, tunnel.DefaultKind)
	}

	for other := range tunnel.Kinds() {
		for _, key := range keysFor(other.Needs()) {
			if !slices.Contains(s.known, key) {
				refuseKey(s, key, f.Kind)
			}
		}
	}
}

func keysFor(needs tunnel.Needs) (keys []string) {
	if needs.LabelKey != "" {
		keys = append(keys, needs.LabelKey)
	}
	if needs.DefaultPort != 0 {
		keys = append(keys, "port")
	}
	if needs.AllowsReadyMade {
		keys = append(keys, "device")
	}
	if needs.ProviderGroups {
		keys = append(keys, "group", "core_interface")
	}
	return keys
}

func refuseKey(s *section, key string, kind tunnel.Kind) {
	_, isGiven := s.get(key)
	if isGiven {
		s.fail(key, "does not apply to tunnel = %q; remove it, or change tunnel", kind.String())
	}
}

func readSelective(s *section, f *Forwarding) {
	f.Selective = optional(s, "selective", false, boolean)
	f.SwitchDelay = optional(s, "switch_delay", defaultSwitchDelay, duration(100*time.Millisecond, time.Hour))
	f.ParentContinues = optional(s, "parent_continues", defaultParentContinues, duration(0, time.Hour))
	readSelectiveGroups(s, f)
	if f.Selective && f.Tunnel.Device != "" {
		s.fail("selective", "needs a tunnel that sagw manages; remove this key, or device")
	}
}

func readSelectiveGroups(s *section, f *Forwarding) {
	const key = "selective_groups"
	if !f.Tunnel.Kind.Needs().ProviderGroups {
		refuseKey(s, key, f.Tunnel.Kind)
		return
	}
	groups := optional(s, key, netip.Prefix{}, groupPrefix)
	switch {
	case !groups.IsValid() && f.Selective:
		s.fail(key, "is required with selective = true: the provider's groups for the flows' trees, such as 232.0.1.0/26")
	case !groups.IsValid():
	case !fitsSelectiveTrees(groups):
		s.fail(key, "must be an IPv4 prefix of at most %d groups", 1<<maxTreeBits)
	case groups.Contains(f.Tunnel.Group):
		s.fail(key, "holds %v, which is the group of the inclusive tree; choose a range without it", f.Tunnel.Group)
	}
	f.SelectiveGroups = groups
}

func fitsSelectiveTrees(groups netip.Prefix) bool {
	return groups.Addr().Is4() && groups.Bits() >= 32-maxTreeBits
}

func checkForwarding(s *section, v *VPN) {
	interfaces, device := v.Interfaces(), v.Forwarding.Tunnel.DeviceName()
	switch {
	case len(interfaces) == 0 || len(interfaces) > fib.MaxInterfaces:
		s.fail("", "needs 1 to %d vpn.pim.interfaces to forward on, not %d", fib.MaxInterfaces, len(interfaces))
	case slices.Contains(interfaces, device):
		s.fail("device", "%s is also among vpn.pim.interfaces, which would send packets from the core back to it; take it out of that list", device)
	case v.Upstream.Selection == Installed:
		s.fail("", `needs vpn.upstream.selection = "highest_pe" or "hash": with "installed", sites may pick different gateways for one source, and all would get each packet twice`)
	case v.GlobalTable:
		s.warn("", "in the global table a reflector shows only one route to each source, so sites may pick different gateways and get packets twice (RFC 7716 section 2.3.4); "+
			"announce each prefix from one gateway only, or use a VPN with an rd")
	}
}

// GivesLeafLabels reports whether the VPN's Leaf routes have labels of their own.
func (v *VPN) GivesLeafLabels() bool {
	return v.Forwarding != nil && v.Forwarding.Tunnel.Kind.LabelNamesRoot()
}

// TakenLabels returns the labels that the VPNs are configured with, which no Leaf route may have.
func (c *Config) TakenLabels() map[uint32]bool {
	taken := map[uint32]bool{}
	for _, v := range c.VPNs {
		if v.GivesLeafLabels() {
			taken[v.Forwarding.Tunnel.Label] = true
		}
	}
	return taken
}

func checkLeafLabels(sections []*section, c *Config) {
	_, haveRoom := tunnel.NewLeafLabels(c.TakenLabels())
	if !haveRoom {
		first := slices.IndexFunc(c.VPNs, (*VPN).GivesLeafLabels)
		sections[first].fail("forwarding.label", "the labels of several VPNs are 262144 apart, which leaves none for a Leaf route; change the highest")
	}
}

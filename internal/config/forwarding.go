package config

import (
	"net/netip"
	"slices"
	"time"

	"sagw/internal/fib"
	"sagw/internal/private"
	"sagw/internal/tunnel"
	"sagw/internal/vpn/pmsi"
	"sagw/internal/vpn/upstream"
	"sagw/rpec"
)

const (
	// defaultSwitchDelay is S-PMSI_DELAY of RFC 6513 section 7.4.2.2.
	defaultSwitchDelay = 3 * time.Second
	// defaultParentContinues is from RFC 7988 section 10.
	defaultParentContinues = time.Minute
	// maxTreeBits bounds the selective trees of a VPN, each of which is a device.
	maxTreeBits = 8
)

var tunnelKinds = func() map[string]tunnel.Kind {
	byName := map[string]tunnel.Kind{}
	for kind := range tunnel.Kinds() {
		byName[kind.String()] = kind
	}
	return byName
}()

func readForwarding(s *section, v *VPN, b *BGP) {
	v.Selective = pmsi.Config{MaxRoutes: v.Joins.MaxJoins, NextHop: b.NextHop}
	if !s.exists() {
		return
	}
	f := &tunnel.Config{
		Kind:     choice(s, "tunnel", tunnel.DefaultKind, tunnelKinds),
		Local:    optional(s, "local_address", b.NextHop, unicast),
		MTU:      optional(s, "mtu", 1500, number(576, 9000)),
		IPv4Only: !optional(s, "ipv6", true, boolean),

		RestartTime: b.RestartTime,
	}
	v.Forwarding = f
	readTunnelKeys(s, f)
	readSelective(s, v)
	if b.NextHop.IsValid() && f.Local.Is4() != b.NextHop.Is4() {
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

func readSelective(s *section, v *VPN) {
	f, c := v.Forwarding, &v.Selective
	c.Originates = optional(s, "selective", false, boolean)
	c.SwitchDelay = optional(s, "switch_delay", defaultSwitchDelay, duration(100*time.Millisecond, time.Hour))
	c.ParentContinues = optional(s, "parent_continues", defaultParentContinues, duration(0, time.Hour))
	readSelectiveGroups(s, f, c)
	if c.Originates && f.Device != "" {
		s.fail("selective", "needs a tunnel that sagw manages; remove this key, or device")
	}
	if v.Sources.ObserveOnly {
		c.Originates = false
		return
	}

	c.Tunnel = f
	c.RD = v.Export.RD
	c.Communities = v.Export.Communities
	c.CrossesASes = v.Joins.NonSegmented
	c.SSM.SSM = v.Sources.SSM

	takesLeaves := f.Kind.Replicates() && f.Device == ""
	if takesLeaves && c.NextHop.IsValid() {
		v.Import.LeafTarget = rpec.AddressTarget(c.NextHop, 0)
		v.Import.LeafRD = v.Export.RD
	}
}

// markVRF leaves a ready-made tunnel out, which neither follows Leaf routes nor names its VPN in its packets.
func markVRF(v *VPN) {
	isReadyMade := v.Forwarding != nil && v.Forwarding.Device != ""
	if v.Export.Membership && !isReadyMade {
		_, number, _ := v.Export.RouteImport.RouteImport()
		v.Selective.Marks = private.VRFMarks(number, v.Export.Communities, v.Import.Targets)
	}
}

// chooseLeafLabels keeps the labels in Leaf routes apart from those that the VPNs are configured with.
func chooseLeafLabels(sections []*section, vpns []*VPN) {
	configured := map[uint32]bool{}
	for _, v := range vpns {
		if v.givesLeafLabels() {
			configured[v.Forwarding.Label] = true
		}
	}
	labels, ok := tunnel.NewLeafLabels(configured)
	for i, v := range vpns {
		if !v.givesLeafLabels() {
			continue
		}
		if !ok {
			sections[i].fail("forwarding.label", "the labels of several VPNs are 262144 apart, which leaves none for a Leaf route; change the highest")
			return
		}
		v.Selective.LeafLabels = labels
	}
}

func (v *VPN) givesLeafLabels() bool {
	return v.Forwarding != nil && v.Forwarding.Kind.LabelNamesRoot()
}

func readSelectiveGroups(s *section, f *tunnel.Config, c *pmsi.Config) {
	const key = "selective_groups"
	if !f.Kind.Needs().ProviderGroups {
		refuseKey(s, key, f.Kind)
		return
	}
	c.Groups = optional(s, key, netip.Prefix{}, groupPrefix)
	switch {
	case !c.Groups.IsValid() && c.Originates:
		s.fail(key, "is required with selective = true: the provider's groups for the flows' trees, such as 232.0.1.0/26")
	case !c.Groups.IsValid():
	case !fitsSelectiveTrees(c.Groups):
		s.fail(key, "must be an IPv4 prefix of at most %d groups", 1<<maxTreeBits)
	case c.Groups.Contains(f.Group):
		s.fail(key, "holds %v, which is the group of the inclusive tree; choose a range without it", f.Group)
	}
}

func fitsSelectiveTrees(groups netip.Prefix) bool {
	return groups.Addr().Is4() && groups.Bits() >= 32-maxTreeBits
}

func checkForwarding(s *section, v *VPN) {
	interfaces, device := v.interfaces(), v.Forwarding.DeviceName()
	switch {
	case len(interfaces) == 0 || len(interfaces) > fib.MaxInterfaces:
		s.fail("", "needs 1 to %d vpn.pim.interfaces to forward on, not %d", fib.MaxInterfaces, len(interfaces))
	case slices.Contains(interfaces, device):
		s.fail("device", "%s is also among vpn.pim.interfaces, which would send packets from the core back to it; take it out of that list", device)
	case v.Upstream.Selection == upstream.Installed:
		s.fail("", `needs vpn.upstream.selection = "highest_pe" or "hash": with "installed", sites may pick different gateways for one source, and all would get each packet twice`)
	case v.Import.Global:
		s.warn("", "in the global table a reflector shows only one route to each source, so sites may pick different gateways and get packets twice (RFC 7716 section 2.3.4); "+
			"announce each prefix from one gateway only, or use a VPN with an rd")
	}
}

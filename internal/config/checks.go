package config

import (
	"net/netip"
	"slices"
	"time"

	"sagw/internal/host/sockets"
	"sagw/internal/vpn/joins"
	"sagw/meshgroup"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// longestCRPCache is how long the slowest known C-RP repeats an SA that is no longer refreshed.
const longestCRPCache = 300 * time.Second

// checkVPN finds what is legal key by key, but cannot work or is unwise as a whole.
func checkVPN(s *section, v *VPN) {
	c := &v.Sources
	if v.PIM == nil && slices.ContainsFunc(c.RPs, func(rp meshgroup.RP) bool { return len(rp.Anycast) > 0 }) {
		s.fail("pim", "is required for Anycast-RP; add a [vpn.pim] table, which may be empty")
	}
	if v.Forwarding != nil && !v.Export.Membership && v.Forwarding.Device == "" {
		s.fail("announce_membership", "cannot be off while forwarding: the other gateways learn of the tunnel by that route; remove the key")
	}
	if c.SiteOfOrigin != (rpec.Community{}) && c.EchoHoldTime <= longestCRPCache {
		s.warn("echo_hold_time", "a C-RP may repeat an SA for %v, which is longer, so a dead source could stay alive; raise it above that, or remove the key", longestCRPCache)
	}
	if c.ObserveOnly {
		return
	}
	if v.Forwarding != nil {
		if slices.ContainsFunc(v.Joins.Static, func(j joins.Static) bool { return j.Interface == "" }) {
			s.warn("joins.static", "a join without an interface attracts packets that go nowhere; give it one of vpn.pim.interfaces")
		}
		warnOfUnfitDR(s, v)
		return
	}
	const blackHole = "but without [vpn.forwarding] this gateway carries no packets; add that table, or remove this key; see docs/forwarding.md"
	if v.Export.Prefixes != 0 {
		s.warn("upstream.announce", "other sites will send their joins here, "+blackHole)
	}
	if len(v.interfaces()) > 0 {
		s.warn("pim.interfaces", "routers on these may send their joins here, and it may become the DR of hosts, "+blackHole)
	}
	if len(v.Joins.Static) > 0 {
		s.warn("joins.static", "these joins attract traffic, "+blackHole)
	}
}

// warnOfUnfitDR names what hosts would lose if a forwarding gateway took the DR's role from a router. With the lowest
// priority it wins only where no router is.
func warnOfUnfitDR(s *section, v *VPN) {
	if v.PIM == nil || v.PIM.Router.DRPriority == 0 {
		return
	}
	const key, mayWin = "pim.dr_priority", "the gateway may become the DR, "
	servesHosts := setOf(v.PIM.IGMP.Interfaces)
	i := slices.IndexFunc(v.PIM.Interfaces, func(iface string) bool { return !servesHosts[iface] })
	if i >= 0 {
		s.warn(key, mayWin+"and would not serve the receivers on %s; add that interface to vpn.pim.igmp, or remove this key", v.PIM.Interfaces[i])
	}
	if len(v.Sources.RPs) == 0 && !v.PIM.Discovery.IsOn() {
		s.warn(key, mayWin+"and has no RP to register senders with; add a [[vpn.rp]] or vpn.pim.rp_discovery, or remove this key")
	}
	if !v.Upstream.KernelRoutes && len(v.Upstream.Local) == 0 {
		s.warn(key, mayWin+"and would not know which senders are on its LANs; list their prefixes in [[vpn.upstream.local]], or remove this key")
	}
}

// warnOfIdleVPN names a VPN, or its PIM, that has nobody to talk to at the site.
func warnOfIdleVPN(s *section, v *VPN) {
	hasMSDP := len(v.MSDP.Links)+len(v.MSDP.Shutdown) > 0
	hasRoutesOfItsOwn := len(v.Joins.Static)+len(v.Upstream.Local) > 0 || v.Export.Membership
	switch {
	case v.Sources.ObserveOnly, hasRoutesOfItsOwn:
	case v.PIM == nil && !hasMSDP:
		s.warn("", "has neither an MSDP peer nor PIM, so it learns no source from the site and tells it of none; "+
			"add a [[vpn.msdp.peer]] or [vpn.pim], or set observe_only = true to only watch BGP")
	case v.PIM != nil && len(v.PIM.Interfaces)+len(v.Sources.RPs) == 0:
		s.warn("pim", "has no RP address to take Registers on, and no interface to take joins on; add a [[vpn.rp]], or interfaces here")
	}
}

// claims remembers which VPN has taken each of something that only one can have. The zero value is ready.
type claims[K comparable] map[K]claimant

type claimant struct {
	name     string
	document *document
}

func (c *claims[K]) take(key K, s *section, v *VPN, at, format string, args ...any) {
	if *c == nil {
		*c = claims[K]{}
	}
	if other, taken := (*c)[key]; taken {
		s.fail(at, format, append(args, other.name+other.document.mention(s.document))...)
	}
	(*c)[key] = claimant{v.Name, s.document}
}

func checkAcrossVPNs(sections []*section, c *Config) {
	bgpPeers := set[netip.Addr]{}
	for _, p := range c.BGP.Peers {
		bgpPeers[p.Address] = true
	}

	var taken exclusives
	for i, v := range c.VPNs {
		s := sections[i]
		taken.claimIdentity(s, v)
		taken.claimMSDPListeners(s, v)
		taken.claimPIM(s, v)
		taken.claimForwarding(s, v)
		warnOfBackDoor(s, v, bgpPeers)
	}
}

// A placed thing may exist once in each VRF or namespace.
type placed[T comparable] struct {
	place sockets.Place
	thing T
}

// exclusives holds all that no two VPNs can share.
type exclusives struct {
	names           claims[string]
	rds             claims[mvpnsa.RD]
	joinTargets     claims[rpec.Community]
	msdpListeners   claims[placed[netip.AddrPort]]
	interfaces      claims[placed[string]]
	rps             claims[placed[netip.Addr]]
	multicastTables claims[sockets.Place]
	vnis            claims[uint32]
}

func (e *exclusives) claimIdentity(s *section, v *VPN) {
	if v.Name != "" {
		e.names.take(v.Name, s, v, "name", "another VPN is already named %s; rename one")
	}

	if v.Import.Global {
		e.rds.take(mvpnsa.RD{}, s, v, "global_table", "there is one global table, and VPN %s is it; give this one an rd instead")
	} else if v.Export.RD != (mvpnsa.RD{}) {
		e.rds.take(v.Export.RD, s, v, "rd", "%v is also the RD of VPN %s; give each VPN its own", v.Export.RD)
	}

	// The join target follows from the RD, so a clash would only repeat an error there.
	badRD := slices.Contains(s.failed, "rd") || slices.Contains(s.failed, "global_table")
	if v.Import.JoinTarget.IsTarget() && !badRD {
		const clash = "%v is also that of VPN %s; set a number from 1 to 65535 that no other VPN has"
		e.joinTargets.take(v.Import.JoinTarget, s, v, "route_import_id", clash, v.Export.RouteImport)
	}
}

const separate = "; give each VPN its own address, vrf or netns"

// A peerListener is the local_address of an MSDP peer, with the table that sets it.
type peerListener struct {
	table *section
	local netip.AddrPort
}

// claimMSDPListeners includes the peers that are shut down, so that starting one cannot make a clash.
func (e *exclusives) claimMSDPListeners(s *section, v *VPN) {
	own := set[netip.AddrPort]{}
	claim := func(table *section, key string, local netip.AddrPort) {
		if local.IsValid() && !own[local] {
			own[local] = true
			listener := placed[netip.AddrPort]{v.Place, local}
			e.msdpListeners.take(listener, table, v, key, "%v is also where VPN %s speaks MSDP"+separate, local)
		}
	}
	claim(s, "msdp.local_address", v.MSDP.Local)
	for _, peer := range s.document.peerListeners[v] {
		claim(peer.table, "local_address", peer.local)
	}
}

func (e *exclusives) claimPIM(s *section, v *VPN) {
	if v.PIM == nil {
		return
	}

	namespace := sockets.Place{Namespace: v.Place.Namespace} // its VRFs share the names of interfaces
	for _, iface := range v.PIM.Interfaces {
		e.interfaces.take(placed[string]{namespace, iface}, s, v, "pim.interfaces", "%s also belongs to VPN %s; give each VPN its own interface, such as a VLAN", iface)
	}
	for _, rp := range v.Sources.RPs {
		e.rps.take(placed[netip.Addr]{v.Place, rp.Address}, s, v, "rp", "Registers to %v would also reach VPN %s"+separate, rp.Address)
	}
}

func (e *exclusives) claimForwarding(s *section, v *VPN) {
	if v.Forwarding == nil {
		return
	}
	e.multicastTables.take(v.Place, s, v, "forwarding", "VPN %s forwards here already, and the kernel has one multicast table for each vrf or netns; give each VPN its own")
	if vni := v.Forwarding.VNI; vni != 0 {
		e.vnis.take(vni, s, v, "forwarding.vni", "%d is also the VNI of VPN %s; give each VPN its own", vni)
	}
}

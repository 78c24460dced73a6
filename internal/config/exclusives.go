package config

import (
	"net/netip"

	"sagw/internal/tunnel"
	"sagw/mvpnsa"
	"sagw/rpec"
)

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

// claimAll takes the keys that are free, and returns the first that is not.
func (c *claims[K]) claimAll(keys []K, self claimant) (clash K, owner claimant, found bool) {
	for _, key := range keys {
		other, isTaken := (*c)[key]
		if !isTaken {
			(*c)[key] = self
		} else if !found {
			clash, owner, found = key, other, true
		}
	}
	return clash, owner, found
}

func checkAcrossVPNs(sections []*section, c *Config) {
	bgpPeers := set[netip.Addr]{}
	for _, p := range c.BGP.Peers {
		bgpPeers[p.Address] = true
	}

	var taken exclusives
	for i, v := range c.VPNs {
		s := sections[i]
		taken.claimIdentity(s, v, c.BGP.NextHop)
		taken.claimMSDPListeners(s, v)
		taken.claimPIM(s, v)
		taken.claimForwarding(s, v)
		warnOfBackDoor(s, v, bgpPeers)
	}
	checkLeafLabels(sections, c)
}

// A network is a namespace, or a VRF in one.
type network struct{ namespace, vrf string }

func (v *VPN) network() network { return network{v.Namespace, v.VRF} }

// A placed thing may exist once in each network.
type placed[T comparable] struct {
	network network
	thing   T
}

// exclusives holds all that no two VPNs can share.
type exclusives struct {
	names           claims[string]
	rds             claims[mvpnsa.RD]
	routeImports    claims[rpec.Community]
	msdpListeners   claims[placed[netip.AddrPort]]
	interfaces      claims[placed[string]]
	rps             claims[placed[netip.Addr]]
	multicastTables claims[network]
	tunnels         claims[tunnelID]
}

func (e *exclusives) claimIdentity(s *section, v *VPN, nextHop netip.Addr) {
	if v.Name != "" {
		e.names.take(v.Name, s, v, "name", "another VPN is already named %s; rename one")
	}

	if v.GlobalTable {
		e.rds.take(mvpnsa.RD{}, s, v, "global_table", "there is one global table, and VPN %s is it; give this one an rd instead")
	} else if v.RD != (mvpnsa.RD{}) {
		e.rds.take(v.RD, s, v, "rd", "%v is also the RD of VPN %s; give each VPN its own", v.RD)
	}

	// The number follows from the RD, so a clash would only repeat an error there.
	badRD := s.hasFailed("rd", "global_table")
	if v.TakesJoins() && nextHop.IsValid() && !badRD {
		const clash = "%v is also that of VPN %s; set a number from 1 to 65535 that no other VPN has"
		routeImport := rpec.RouteImport(nextHop, v.RouteImportID)
		e.routeImports.take(routeImport, s, v, "route_import_id", clash, routeImport)
	}
}

const separate = "; give each VPN its own address, vrf or netns"

// A peerListener is the local_address of an MSDP peer, with the table that sets it.
type peerListener struct {
	table *section
	local netip.Addr
}

// claimMSDPListeners includes the peers that are shut down, so that starting one cannot make a clash.
func (e *exclusives) claimMSDPListeners(s *section, v *VPN) {
	own := set[netip.AddrPort]{}
	claim := func(table *section, key string, addr netip.Addr) {
		local := netip.AddrPortFrom(addr, v.MSDP.Port)
		if local.IsValid() && !own[local] {
			own[local] = true
			listener := placed[netip.AddrPort]{v.network(), local}
			e.msdpListeners.take(listener, table, v, key, "%v is also where VPN %s speaks MSDP"+separate, local)
		}
	}
	claim(s, "msdp.local_address", v.MSDP.LocalAddress)
	for _, peer := range s.document.peerListeners[v] {
		claim(peer.table, "local_address", peer.local)
	}
}

func (e *exclusives) claimPIM(s *section, v *VPN) {
	if v.PIM == nil {
		return
	}

	namespace := network{namespace: v.Namespace} // its VRFs share the names of interfaces
	for _, iface := range v.PIM.Interfaces {
		e.interfaces.take(placed[string]{namespace, iface}, s, v, "pim.interfaces", "%s also belongs to VPN %s; give each VPN its own interface, such as a VLAN", iface)
	}
	for _, rp := range v.RPs {
		e.rps.take(placed[netip.Addr]{v.network(), rp.Address}, s, v, "rp", "Registers to %v would also reach VPN %s"+separate, rp.Address)
	}
}

// A tunnelID is what tells one VPN's packets from another's in the core.
type tunnelID struct {
	kind  tunnel.Kind
	label uint32
	group netip.Addr
}

func (e *exclusives) claimForwarding(s *section, v *VPN) {
	if v.Forwarding == nil {
		return
	}
	f := &v.Forwarding.Tunnel
	e.multicastTables.take(v.network(), s, v, "forwarding", "VPN %s forwards here already, and the kernel has one multicast table for each vrf or netns; give each VPN its own")
	switch {
	case f.Label != 0:
		needs := f.Kind.Needs()
		const taken = "%d is also the %s of VPN %s; give each VPN its own"
		e.tunnels.take(tunnelID{kind: f.Kind, label: f.Label}, s, v, "forwarding."+needs.LabelKey, taken, f.Label, needs.LabelName)
	case f.Group.IsValid():
		const taken = "%v is also a group of VPN %s, whose packets would mix with this one's; give each VPN its own"
		e.tunnels.take(tunnelID{group: f.Group}, s, v, "forwarding.group", taken, f.Group)
		groups := v.Forwarding.SelectiveGroups
		if !fitsSelectiveTrees(groups) {
			return
		}
		for g := groups.Addr(); groups.Contains(g); g = g.Next() {
			e.tunnels.take(tunnelID{group: g}, s, v, "forwarding.selective_groups", taken, g)
		}
	}
}

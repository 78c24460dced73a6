package gateway

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"sagw/internal/bgp"
	"sagw/internal/bgp/wire"
	"sagw/internal/settings"
)

// An Effect is what a reload does to a connection.
type Effect uint8

// The effects, with the one that an operator least expects first.
const (
	Resets Effect = iota
	Closes
	Opens
)

func (e Effect) String() string { return [...]string{"resets", "closes", "opens"}[e] }

// A ConnectionChange is a BGP or MSDP connection that a reload touches, whether or not it is up at the time.
type ConnectionChange struct {
	VPN    string // of an MSDP peer; empty for a BGP peer
	Peer   netip.Addr
	Effect Effect
	Reason string
}

const (
	peerAdded    = "the peer is added"
	peerRemoved  = "the peer is removed"
	peerShutDown = "the peer is shut down"
	peerStarted  = "the peer is no longer shut down"
)

func (p *reloadPlan) connections() []ConnectionChange {
	changes := bgpConnections(p.old.BGP.Peers, p.next.BGP.Peers)
	for _, v := range p.old.VPNs {
		if _, isListed := p.fates[v.Name]; !isListed {
			changes = append(changes, allLinks(v, Closes, "the VPN is removed")...)
		}
	}
	for _, v := range p.next.VPNs {
		old := p.oldVPNs[v.Name]
		if old == nil {
			changes = append(changes, allLinks(v, Opens, "the VPN is added")...)
		} else {
			changes = append(changes, msdpConnections(old, v, p.keeps(v.Name))...)
		}
	}
	slices.SortStableFunc(changes, func(a, b ConnectionChange) int { return cmp.Compare(a.Effect, b.Effect) })
	return changes
}

func bgpConnections(old, peers []bgp.PeerConfig) (changes []ConnectionChange) {
	add := func(p bgp.PeerConfig, effect Effect, reason string) {
		changes = append(changes, ConnectionChange{Peer: p.Address, Effect: effect, Reason: reason})
	}
	before, after := peersByAddress(old), peersByAddress(peers)
	for _, p := range old {
		next := after[p.Address]
		switch {
		case p.Shutdown:
		case next == nil:
			add(p, Closes, peerRemoved)
		case next.Shutdown:
			add(p, Closes, peerShutDown)
		case bgp.NeedsReset(p, *next):
			add(p, Resets, whyBGPResets(p, *next))
		}
	}
	for _, p := range peers {
		was := before[p.Address]
		switch {
		case p.Shutdown:
		case was == nil:
			add(p, Opens, peerAdded)
		case was.Shutdown:
			add(p, Opens, peerStarted)
		}
	}
	return changes
}

func whyBGPResets(old, next bgp.PeerConfig) string {
	const constraint = 1 << wire.RTConstraint
	families := (old.Families ^ next.Families) &^ constraint
	reason := changeOf(map[string]bool{
		"asn":                    old.ASN != next.ASN,
		"port":                   old.Port != next.Port,
		"local_address":          old.LocalAddress != next.LocalAddress,
		"passive":                old.Passive != next.Passive,
		"password":               old.Password != next.Password,
		"ttl_security":           old.TTLSecurity != next.TTLSecurity,
		"hold_time":              old.HoldTime != next.HoldTime,
		"connect_retry":          old.ConnectRetry != next.ConnectRetry,
		"graceful_restart":       old.GracefulRestart != next.GracefulRestart,
		"route_reflector_client": old.ReflectorClient != next.ReflectorClient,
		"rt_constraint":          old.Families&constraint != next.Families&constraint,
		"route_targets":          !next.Targets.Includes(old.Targets),
		"families":               families != 0,
	})
	if families != 0 {
		reason += "; unless a peer sets families, they follow from the VPNs and from route_reflector_client"
	}
	return reason
}

func allLinks(v *settings.VPN, effect Effect, reason string) (changes []ConnectionChange) {
	for _, link := range v.MSDP.Links {
		changes = append(changes, ConnectionChange{v.Name, link.Remote.Addr(), effect, reason})
	}
	return changes
}

// msdpPeers holds a VPN's MSDP peers by address.
type msdpPeers struct {
	links    map[netip.Addr]settings.MSDPLink
	shutDown map[netip.Addr]bool
}

func indexMSDPPeers(c *settings.MSDP) msdpPeers {
	peers := msdpPeers{map[netip.Addr]settings.MSDPLink{}, map[netip.Addr]bool{}}
	for _, link := range c.Links {
		peers.links[link.Remote.Addr()] = link
	}
	for _, p := range c.Shutdown {
		peers.shutDown[p.Policy.Address] = true
	}
	return peers
}

func msdpConnections(old, next *settings.VPN, vpnStays bool) (changes []ConnectionChange) {
	add := func(peer netip.Addr, effect Effect, reason string) {
		changes = append(changes, ConnectionChange{next.Name, peer, effect, reason})
	}
	before, after := indexMSDPPeers(&old.MSDP), indexMSDPPeers(&next.MSDP)
	for _, link := range old.MSDP.Links {
		peer := link.Remote.Addr()
		wanted, isWanted := after.links[peer]
		switch {
		case after.shutDown[peer]:
			add(peer, Closes, peerShutDown)
		case !isWanted:
			add(peer, Closes, peerRemoved)
		case !vpnStays:
			add(peer, Resets, "the VPN moves to another vrf or netns")
		case wanted != link: // as in msdpAdapter.wire: an MSDPLink is all that a connection depends on
			add(peer, Resets, whyMSDPResets(link, wanted))
		}
	}
	for _, link := range next.MSDP.Links {
		peer := link.Remote.Addr()
		_, existed := before.links[peer]
		if before.shutDown[peer] {
			add(peer, Opens, peerStarted)
		} else if !existed {
			add(peer, Opens, peerAdded)
		}
	}
	return changes
}

func whyMSDPResets(old, next settings.MSDPLink) string {
	return changeOf(map[string]bool{
		"local_address":      old.Local.Addr() != next.Local.Addr(),
		"vpn.msdp.port":      old.Local.Port() != next.Local.Port(),
		"port":               old.Remote != next.Remote,
		"password":           old.Password != next.Password,
		"keepalive_interval": old.KeepAlive != next.KeepAlive,
		"hold_time":          old.HoldTime != next.HoldTime,
		"connect_retry":      old.ConnectRetry != next.ConnectRetry,
	})
}

// changeOf only words a reason. Whether a connection resets never depends on it.
func changeOf(differs map[string]bool) string {
	return "a change of " + cmp.Or(differingKeys(differs), "its settings")
}

func differingKeys(differs map[string]bool) string {
	var keys []string
	for key, isDifferent := range differs {
		if isDifferent {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return strings.Join(keys, ", ")
}

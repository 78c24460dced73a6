// Package upstream answers, for one VPN, where a source or an RP is: behind a CE, or behind which PE (RFC 6513
// section 5.1, RFC 7716 section 2.3).
package upstream

import (
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"sagw/internal/bgp/wire"
	"sagw/internal/host"
	"sagw/rpec"
)

// A Selection is a way to choose among the PEs that announce one prefix.
type Selection uint8

// The procedures of RFC 6513 section 5.1.3.
const (
	HighestPE Selection = iota
	Hash
	Installed
)

// A Fallback finds the upstream router of a global-table route that has no VRF Route Import community.
type Fallback uint8

// The fallbacks.
const (
	NoFallback Fallback = iota
	NextHop             // the route's next hop is the router
	Recursive           // the community is on the route to the next hop, RFC 7716 section 2.3.2
)

// Config is one VPN's policy.
type Config struct {
	ASN          uint32
	Global       bool
	Targets      []rpec.Community // that the VPN imports
	Selection    Selection
	Fallback     Fallback
	SiteOfOrigin rpec.Community
	Local        []host.Route // static; interface and next hop may be left for the kernel's routes to supply
	KernelRoutes bool
	Interfaces   []string // those that lead to CEs
}

// A Table holds a VPN's routes. It is not safe for concurrent use.
type Table struct {
	config             Config
	neighbors          Neighbors
	evidence           *Evidence
	isRouted           map[netip.Addr]bool // by next hop
	static             bart.Table[host.Route]
	kernel             *host.Routes
	fromPeers          int // paths of prefixes, less those of this gateway's other VPNs
	partners           []VRF
	links              map[string]host.Link // those of config.Interfaces that can be used
	unicast, multicast bart.Table[Paths]
	indirect           bart.Table[int] // counts, by next hop, the paths of prefixes that name no PE themselves
	hasRoomAgain       bool            // in a list that was full
}

// New returns an empty table.
func New(neighbors Neighbors) *Table { return &Table{neighbors: neighbors} }

// Configure sets the policy.
func (t *Table) Configure(config Config) {
	t.config, t.static = config, bart.Table[host.Route]{}
	for _, route := range config.Local {
		t.static.Insert(route.Prefix, route)
	}
}

// SetPrefix replaces the imported paths of a prefix route. It reports whether lookups of addresses outside the prefix
// may have changed too, and whether there was room for the paths.
func (t *Table) SetPrefix(n *wire.NLRI, paths []*wire.Attrs) (beyond, taken bool) {
	trie, hadMulticast := &t.unicast, t.hasMulticast(n.Prefix.Addr())
	if n.Family.ForMulticastOnly() {
		trie = &t.multicast
	}
	trie.Modify(n.Prefix, func(old Paths, _ bool) (updated Paths, empty bool) {
		t.countPaths(old, -1)
		var hasRoomAgain bool
		updated, taken, hasRoomAgain = old.Replace(n, paths)
		t.hasRoomAgain = t.hasRoomAgain || hasRoomAgain
		t.countPaths(updated, +1)
		return updated, len(updated) == 0
	})

	leadsToNextHop := t.config.Fallback == Recursive && t.indirect.OverlapsPrefix(n.Prefix)
	switchesTables := hadMulticast != t.hasMulticast(n.Prefix.Addr())
	return t.config.Global && (leadsToNextHop || switchesTables), taken
}

// countPaths counts the paths in a list that came from a peer, and those that name no PE.
func (t *Table) countPaths(candidates Paths, change int) {
	for _, c := range candidates {
		if !c.Attrs.Local {
			t.fromPeers += change
		}
		_, _, namesPE := c.Attrs.RouteImport()
		if namesPE {
			continue
		}
		nextHop := netip.PrefixFrom(c.Attrs.NextHop, c.Attrs.NextHop.BitLen())
		t.indirect.Modify(nextHop, func(count int, _ bool) (newCount int, isUnused bool) { return count + change, count+change == 0 })
	}
}

// WantsRoutes reports, once, that routes may have been turned away at a limit and that there is room now. The owner
// should then give all routes to SetPrefix again.
func (t *Table) WantsRoutes() bool {
	wants := t.hasRoomAgain
	t.hasRoomAgain = false
	return wants
}

func (t *Table) hasMulticast(family netip.Addr) bool {
	if family.Is4() {
		return t.multicast.Size4() > 0
	}
	return t.multicast.Size6() > 0
}

// HasPrefixesFromPeers is false if all imported prefixes are those of this gateway's other VPNs.
func (t *Table) HasPrefixesFromPeers() bool { return t.fromPeers > 0 }

// Prefixes returns the number of imported prefixes.
func (t *Table) Prefixes() int { return t.unicast.Size() + t.multicast.Size() }

// covering returns the candidates with the longest prefix that covers addr, among those that are eligible. Routes meant
// for multicast win over unicast ones: in a VPN at equal length, in the global table always (RFC 7716 section 2.3).
func (t *Table) covering(addr netip.Addr, eligible func(Path) bool) (prefix netip.Prefix, found Paths) {
	for _, trie := range []*bart.Table[Paths]{&t.multicast, &t.unicast} {
		for p, candidates := range trie.Supernets(netip.PrefixFrom(addr, addr.BitLen())) {
			if p.Bits() <= prefix.Bits() {
				break
			}
			// The redundant gateway's route leads back into our own site.
			candidates = slices.DeleteFunc(slices.Clone(candidates), func(c Path) bool {
				return t.config.SiteOfOrigin != rpec.Community{} && c.Attrs.Has(t.config.SiteOfOrigin) || !eligible(c)
			})
			if len(candidates) > 0 {
				prefix, found = p, candidates
			}
		}
		if t.config.Global && t.hasMulticast(addr) {
			break
		}
	}
	return prefix, found
}

func anyRoute(Path) bool { return true }

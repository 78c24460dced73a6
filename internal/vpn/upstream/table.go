// Package upstream answers, for one VPN, where a source or an RP is: behind a CE, or behind which PE (RFC 6513
// section 5.1, RFC 7716 section 2.3).
package upstream

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"sagw/internal/bgp/wire"
	"sagw/internal/host"
	"sagw/mvpnsa"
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

// maxCandidates bounds the paths of one prefix, which every lookup walks.
const maxCandidates = 256

// A candidate is one imported path of a prefix or I-PMSI route.
type candidate struct {
	family wire.Family
	rd     mvpnsa.RD
	attrs  *wire.Attrs
}

func (c candidate) isOf(n *wire.NLRI) bool { return c.family == n.Family && c.rd == n.RD }

// A Table holds a VPN's routes. It is not safe for concurrent use.
type Table struct {
	config             Config
	static             bart.Table[host.Route]
	kernel             *host.Routes
	fromPeers          int // paths of prefixes, less those of this gateway's other VPNs
	partners           []Member
	links              map[string]host.Link // those of config.Interfaces that can be used
	unicast, multicast bart.Table[[]candidate]
	indirect           bart.Table[int] // counts, by next hop, the paths of prefixes that name no PE themselves
	members            map[memberKey][]candidate
	memberCount        int  // of routes, whatever their paths
	thinned            bool // a list that was full has room again
}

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
	trie.Modify(n.Prefix, func(old []candidate, _ bool) (updated []candidate, empty bool) {
		t.countPaths(old, -1)
		updated, taken = t.replace(old, n, paths)
		t.countPaths(updated, +1)
		return updated, len(updated) == 0
	})

	leadsToNextHop := t.config.Fallback == Recursive && t.indirect.OverlapsPrefix(n.Prefix)
	switchesTables := hadMulticast != t.hasMulticast(n.Prefix.Addr())
	return t.config.Global && (leadsToNextHop || switchesTables), taken
}

// countPaths counts the paths in a list that came from a peer, and those that name no PE.
func (t *Table) countPaths(candidates []candidate, change int) {
	for _, c := range candidates {
		if !c.attrs.Local {
			t.fromPeers += change
		}
		_, _, namesPE := c.attrs.RouteImport()
		if namesPE {
			continue
		}
		nextHop := netip.PrefixFrom(c.attrs.NextHop, c.attrs.NextHop.BitLen())
		t.indirect.Modify(nextHop, func(count int, _ bool) (newCount int, isUnused bool) { return count + change, count+change == 0 })
	}
}

// replace swaps one route's paths in a list for the new ones, and reports whether there was room for all. A list that
// overflows loses its lowest paths, so every PE keeps the same ones, in whichever order they came.
func (t *Table) replace(old []candidate, n *wire.NLRI, paths []*wire.Attrs) (updated []candidate, taken bool) {
	wasFull := len(old) == maxCandidates
	var cutOff candidate // all that were turned away are lower
	if wasFull {
		cutOff = old[lowest(old)]
	}

	updated = slices.DeleteFunc(old, func(c candidate) bool { return c.isOf(n) })
	for _, attrs := range paths {
		updated = append(updated, candidate{n.Family, n.RD, attrs})
	}
	taken = len(updated) <= maxCandidates
	for len(updated) > maxCandidates {
		i := lowest(updated)
		updated = slices.Delete(updated, i, i+1)
	}

	if wasFull {
		hasRoom := len(updated) < maxCandidates || compareRank(updated[lowest(updated)], cutOff) < 0
		t.thinned = t.thinned || hasRoom
	}
	return updated, taken
}

func lowest(candidates []candidate) (index int) {
	for i, c := range candidates {
		if compareRank(c, candidates[index]) < 0 {
			index = i
		}
	}
	return index
}

// compareRank puts stale paths last, and then goes by the upstream PE, of which the highest is chosen by default (RFC 6513
// section 5.1.3).
func compareRank(a, b candidate) int {
	switch {
	case a.attrs.LongLivedStale && !b.attrs.LongLivedStale:
		return -1
	case b.attrs.LongLivedStale && !a.attrs.LongLivedStale:
		return +1
	}
	peA, _, _ := a.attrs.RouteImport()
	peB, _, _ := b.attrs.RouteImport()
	return cmp.Or(peA.Compare(peB), slices.Compare(a.rd[:], b.rd[:]), cmp.Compare(a.family, b.family), a.attrs.Peer.Compare(b.attrs.Peer))
}

// WantsRoutes reports, once, that routes may have been turned away at a limit and that there is room now. The owner
// should then give all routes to SetPrefix and SetMember again.
func (t *Table) WantsRoutes() bool {
	wants := t.thinned
	t.thinned = false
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

func best(candidates []candidate) candidate {
	if len(candidates) == 1 {
		return candidates[0]
	}
	routes := make([]mvpnsa.Route, len(candidates))
	for i, c := range candidates {
		routes[i] = mvpnsa.Route{RD: c.rd, Path: &c.attrs.Path}
	}
	i, _ := mvpnsa.Best(routes)
	return candidates[i]
}

// covering returns the candidates with the longest prefix that covers addr, among those that are eligible. Routes meant
// for multicast win over unicast ones: in a VPN at equal length, in the global table always (RFC 7716 section 2.3).
func (t *Table) covering(addr netip.Addr, eligible func(candidate) bool) (prefix netip.Prefix, found []candidate) {
	for _, trie := range []*bart.Table[[]candidate]{&t.multicast, &t.unicast} {
		for p, candidates := range trie.Supernets(netip.PrefixFrom(addr, addr.BitLen())) {
			if p.Bits() <= prefix.Bits() {
				break
			}
			// The redundant gateway's route leads back into our own site.
			candidates = slices.DeleteFunc(slices.Clone(candidates), func(c candidate) bool {
				return t.config.SiteOfOrigin != rpec.Community{} && c.attrs.Has(t.config.SiteOfOrigin) || !eligible(c)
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

func anyRoute(candidate) bool { return true }

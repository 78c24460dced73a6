package upstream

import (
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"sagw/internal/mcast"
)

// A Fitness says how likely a PE is to deliver a flow. Among the PEs that announce a prefix, only the fittest are chosen
// (RFC 9026 section 3).
type Fitness uint8

// The degrees, from the best.
const (
	Fit        Fitness = iota // nothing is known against it
	Impaired                  // its probes say that it cannot serve all of its site
	Unheard                   // it is new, and its probes have yet to come
	Unrouted                  // the host has no route to its next hop
	TunnelDown                // its probes have stopped
	NoTunnel                  // that we could take the flow from
)

// String returns the name used in JSON.
func (f Fitness) String() string {
	return [...]string{"", "impaired", "probes_unheard", "no_route", "tunnel_down", "unusable_tunnel"}[f]
}

// A Detour is the PE that a flow would be joined at if all were fit, and what is wrong with it. The flow stays there if no
// other is fitter. It is zero if that PE is fit, or the only one.
type Detour struct {
	From netip.Addr
	Why  Fitness
}

// Evidence is what is known of other PEs, besides their routes.
type Evidence struct {
	// HasRouteTo reports whether the host has a route to a next hop in the core.
	HasRouteTo func(nextHop netip.Addr) bool
	// Tunnel says how the tunnel of a hop's VRF fares, in the family of a group.
	Tunnel func(group netip.Addr, hop *Hop) Fitness
	// HasTunnel reports whether a hop's VRF has announced an inclusive tunnel in that family, if one is needed.
	HasTunnel func(group netip.Addr, hop *Hop) bool
}

// Connect gives the table its evidence. Without any, all PEs are fit.
func (t *Table) Connect(e Evidence) { t.evidence = &e }

// ForgetNextHops is for when HasRouteTo may give other answers.
func (t *Table) ForgetNextHops() { t.isRouted = nil }

// HasRouteTo asks the evidence, and keeps no answer.
func (t *Table) HasRouteTo(addr netip.Addr) bool {
	return t.evidence == nil || t.evidence.HasRouteTo(addr)
}

// maxNextHops bounds the answers of HasRouteTo that are kept.
const maxNextHops = 4096

func (t *Table) hasRouteTo(nextHop netip.Addr) bool {
	isRouted, isKnown := t.isRouted[nextHop]
	if isKnown {
		return isRouted
	}
	if t.isRouted == nil || len(t.isRouted) == maxNextHops {
		t.isRouted = map[netip.Addr]bool{}
	}
	t.isRouted[nextHop] = t.evidence.HasRouteTo(nextHop)
	return t.isRouted[nextHop]
}

func (t *Table) fitnessOf(group netip.Addr, c Path) Fitness {
	if t.evidence == nil || c.Attrs.Local {
		return Fit
	}
	fitness := t.evidence.Tunnel(group, new(t.hopOf(c)))
	if !t.hasRouteTo(c.Attrs.NextHop) {
		return max(fitness, Unrouted)
	}
	return fitness
}

// fitnessAsStandby does not prefer a PE without a tunnel, which may announce one once it is joined, to one that still delivers.
func (t *Table) fitnessAsStandby(group netip.Addr, c Path) Fitness {
	fitness := t.fitnessOf(group, c)
	if !c.Attrs.Local && !t.evidence.HasTunnel(group, new(t.hopOf(c))) {
		return max(fitness, Unheard)
	}
	return fitness
}

// chooseFittest leaves a flow with its usual PE unless another is fitter, so that one PE's trouble moves no other's flows.
func (t *Table) chooseFittest(sg mcast.SG, routes Paths) (Path, Detour) {
	usual := t.choose(sg, routes)
	if len(routes) == 1 {
		return usual, Detour{}
	}
	trouble := t.fitnessOf(sg.Group, usual)
	if trouble == Fit {
		return usual, Detour{}
	}

	best := trouble
	for _, c := range routes {
		best = min(best, t.fitnessAsStandby(sg.Group, c))
	}
	detour := Detour{t.hopOf(usual).PE, trouble}
	if best == trouble {
		return usual, detour
	}
	return t.choose(sg, slices.DeleteFunc(slices.Clone(routes), func(c Path) bool { return t.fitnessAsStandby(sg.Group, c) != best })), detour
}

// maxWalkedPrefixes bounds the work of StrandedPrefixes, which is done again for each batch of routes while a tunnel is down.
const maxWalkedPrefixes = 10_000

// StrandedPrefixes counts those of other sites that only PEs with a dead tunnel lead to. It is false for a large table.
func (t *Table) StrandedPrefixes() (count int, ok bool) {
	if t.Prefixes() > maxWalkedPrefixes {
		return 0, false
	}
	for _, trie := range []*bart.Table[Paths]{&t.multicast, &t.unicast} {
		for prefix, paths := range trie.All() {
			if t.isStranded(prefix, paths) {
				count++
			}
		}
	}
	return count, true
}

func (t *Table) isStranded(prefix netip.Prefix, paths Paths) (isStranded bool) {
	for _, c := range paths {
		hop := t.hopOf(c)
		if !hop.PE.IsValid() {
			continue
		}
		fitness := t.fitnessOf(prefix.Addr(), c)
		if fitness < TunnelDown || slices.Contains(t.partners, VRF{PE: hop.PE, RD: hop.RD}) {
			return false
		}
		isStranded = isStranded || fitness == TunnelDown
	}
	return isStranded
}

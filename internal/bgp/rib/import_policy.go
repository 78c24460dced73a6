package rib

import (
	"iter"
	"maps"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/rpec"
)

// The importPolicy is the one place that knows who imports a route. The table's lock guards it.
//
// It answers in two stages: an index by target gives the candidates for a set of attributes, and each candidate's
// Import decides on the route. While an Import changes, the VPN may hold routes by the old one and by the new, so the
// index has both, and the VPN hears of a change that concerns either.
type importPolicy struct {
	byTarget map[rpec.Community][]*Client
	global   []*Client // candidates for everything; two while the global table moves to another VPN
	changing []*Client
	latest   candidateCache
}

// importRules are one VPN's part of the policy.
type importRules struct {
	current  Import
	previous *Import // during a change
}

// A candidateCache remembers the first stage's last answer, since routes come in runs with the same attributes.
type candidateCache struct {
	attrs   *wire.Attrs
	clients []*Client
}

// candidates returns the VPNs that may import, or still hold, routes with these attributes. The next call overwrites
// the list.
func (p *importPolicy) candidates(set *AttrSet) []*Client {
	if p.latest.attrs != set.Attrs {
		p.latest = candidateCache{set.Attrs, p.lookUp(p.latest.clients[:0], set.Communities)}
	}
	return p.latest.clients
}

func (p *importPolicy) lookUp(clients []*Client, communities []rpec.Community) []*Client {
	clients = append(clients, p.global...)
	for _, community := range communities {
		clients = append(clients, p.byTarget[community]...)
	}
	slices.SortFunc(clients, func(a, b *Client) int { return a.serial - b.serial })
	return slices.Compact(clients)
}

// imports reports whether a VPN takes a path. It never takes its own.
func (p *importPolicy) imports(c *Client, route Class, set *AttrSet) bool {
	return set.Source != &c.source && c.rules.current.admits(route, &set.Path) && set.mayEnter(route, &c.rules.current)
}

// imported reports whether a VPN took a path before the change that it is undergoing.
func (p *importPolicy) imported(c *Client, route Class, set *AttrSet) bool {
	previous := c.rules.previous
	return previous != nil && set.Source != &c.source && previous.admits(route, &set.Path) && set.mayEnter(route, previous)
}

// concerns reports whether a VPN has to hear of changes to a path.
func (p *importPolicy) concerns(c *Client, route Class, set *AttrSet) bool {
	return p.imports(c, route, set) || p.imported(c, route, set)
}

// verdictChanges reports whether the change under way gives a VPN a path, or takes it away.
func (p *importPolicy) verdictChanges(c *Client, route Class, set *AttrSet) bool {
	return c.rules.previous != nil && p.imports(c, route, set) != p.imported(c, route, set)
}

func (p *importPolicy) hasImporter(route Class, set *AttrSet) bool {
	return slices.ContainsFunc(p.candidates(set), func(c *Client) bool { return p.imports(c, route, set) })
}

func (p *importPolicy) importerNames(route Class, set *AttrSet) (names []string) {
	for _, c := range p.candidates(set) {
		if p.imports(c, route, set) {
			names = append(names, c.source.name)
		}
	}
	return names
}

// targets yields every target that some VPN imports.
func (p *importPolicy) targets() iter.Seq[rpec.Community] { return maps.Keys(p.byTarget) }

// takesUntargeted reports whether some VPN imports MCAST-VPN routes that carry no target.
func (p *importPolicy) takesUntargeted() bool {
	return slices.ContainsFunc(p.global, func(c *Client) bool { return c.rules.current.takesUntargeted() })
}

// beginChange puts new imports in force. The old ones stay in the index until endChange.
func (p *importPolicy) beginChange(changes map[*Client]Import) {
	for c, imports := range changes {
		c.rules = importRules{current: imports, previous: new(c.rules.current)}
		p.index(c, &c.rules.current)
		p.changing = append(p.changing, c)
	}
	p.latest = candidateCache{}
}

// endChange forgets the old imports. Every route that a VPN holds by them alone must have been marked.
func (p *importPolicy) endChange() {
	for _, c := range p.changing {
		p.unindex(c, c.rules.previous)
		c.rules.previous = nil
	}
	p.changing = nil
	p.latest = candidateCache{}
}

// index lists a VPN once for each time that it names a target, and unindex takes as many off.
func (p *importPolicy) index(c *Client, imports *Import) {
	if p.byTarget == nil {
		p.byTarget = map[rpec.Community][]*Client{}
	}
	for _, target := range imports.allTargets() {
		p.byTarget[target] = append(p.byTarget[target], c)
	}
	if imports.Global {
		p.global = append(p.global, c)
	}
}

func (p *importPolicy) unindex(c *Client, imports *Import) {
	for _, target := range imports.allTargets() {
		p.byTarget[target] = removeOnce(p.byTarget[target], c)
		if len(p.byTarget[target]) == 0 {
			delete(p.byTarget, target)
		}
	}
	if imports.Global {
		p.global = removeOnce(p.global, c)
	}
}

func removeOnce(clients []*Client, c *Client) []*Client {
	i := slices.Index(clients, c)
	return slices.Delete(clients, i, i+1)
}

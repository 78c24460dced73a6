package simulation

import "slices"

// A site is split if its two gateways both have BGP, and one lacks routes that the other has. That one has nothing to compare
// an echo with, and announces it (docs/redundancy.md, "How long a dead source lasts").

// coreWires returns each BGP session twice.
func (n *network) coreWires() (wires []*cable) {
	for _, node := range n.nodes {
		for _, p := range node.corePorts {
			wires = append(wires, p.wire)
		}
	}
	return wires
}

// noOtherSiteIsSplit holds once no echo that a split site announced can be left. A single reflector splits none.
func (n *network) noOtherSiteIsSplit(site *customer) (needs []*condition) {
	mayBeSplit := func(c *customer) bool { return c != site && len(c.attachments) > 1 }
	if n.core == oneReflector || !slices.ContainsFunc(site.vpn.customers, mayBeSplit) {
		return nil
	}
	for _, c := range n.splitters() {
		if c.since.After(n.began) {
			needs = append(needs, c.settledAfter(n.vanishTime()))
		}
	}
	return needs
}

// splitters returns the conditions whose loss can split a site. One of two like reflectors cannot.
func (n *network) splitters() (all []*condition) {
	for _, w := range n.coreWires() {
		all = append(all, w.conditions()...)
	}
	for _, node := range n.nodes {
		isReflector := len(node.attachments) == 0
		if isReflector && n.core != twoReflectors {
			all = append(all, node.running)
		}
	}
	return all
}

// otherSitesImport is the like for the sites that may start without imports while their routers still repeat an SA.
func (n *network) otherSitesImport(site *customer) (needs []*condition) {
	for _, c := range site.vpn.customers {
		hasStarted := func(a *attachment) bool {
			return a.node.running.since.After(n.began) || a.configured.since.After(n.began)
		}
		namesNoRouter := c.attachments[0].originatorID.IsValid() // the others then know its echoes
		if c != site && c.imports.since.After(n.began) && slices.ContainsFunc(c.attachments, hasStarted) && !namesNoRouter {
			needs = append(needs, c.imports.settledAfter(n.vanishTime()))
		}
	}
	return needs
}

func (n *network) hasPath(from, to *speaker) bool {
	return from.running.holds && slices.ContainsFunc(append(n.corePaths(from, to), n.detours(from, to)...), func(path corePath) bool {
		_, isWhole := dueAt(path.needs)
		return isWhole
	})
}

func (n *network) isSplit(c *customer) bool {
	if len(c.attachments) < 2 {
		return false
	}
	a, b := &c.attachments[0].node.speaker, &c.attachments[1].node.speaker
	hasBGP := func(s *speaker) bool { return s.running.holds && n.hasPath(s, s) }
	differs := func(other *speaker) bool { return n.hasPath(other, a) != n.hasPath(other, b) }
	pes := []*speaker{&n.foreign.speaker}
	for other := range n.attachments {
		pes = append(pes, &other.node.speaker)
	}
	return hasBGP(a) && hasBGP(b) && slices.ContainsFunc(pes, differs)
}

// repairSplitSites mends the core, if its lasting faults have split a site.
func (n *network) repairSplitSites() {
	if !slices.ContainsFunc(slices.Collect(n.customers), n.isSplit) {
		return
	}
	for _, w := range n.coreWires() {
		n.set(w.intact, true)
	}
	for _, node := range n.nodes {
		n.set(node.running, true)
	}
}

package report

import (
	"fmt"
	"net/netip"
	"slices"

	"sagw/internal/bgp"
	"sagw/internal/bgp/wire"
	"sagw/internal/gateway"
	"sagw/internal/mcast"
	"sagw/internal/operator/api"
	"sagw/internal/vpn/inspect"
	"sagw/mvpnsa"
)

// maxExplained is the most sources of a group that are explained one by one.
const maxExplained = 32

// A sourceSample is the lowest few of the addresses that it is given, so that a huge group costs no memory.
type sourceSample struct {
	lowest  []netip.Addr
	hasMore bool
}

func (s *sourceSample) add(source netip.Addr) {
	i, isKnown := slices.BinarySearchFunc(s.lowest, source, netip.Addr.Compare)
	if isKnown || !source.IsValid() {
		return
	}
	s.lowest = slices.Insert(s.lowest, i, source)
	if len(s.lowest) > maxExplained {
		s.lowest, s.hasMore = s.lowest[:maxExplained], true
	}
}

// explainGroup returns what the VPNs know of a group as a whole, and then of each source that is active, was lately
// rejected or withdrawn, is joined, or is in BGP.
func (b *Backend) explainGroup(vpns []*gateway.VPN, group netip.Addr) (all []api.Explanation) {
	var sample sourceSample
	for _, v := range vpns {
		row, isConcerned := b.explainGroupIn(v, group, &sample)
		if isConcerned || len(vpns) == 1 {
			all = append(all, row)
		}
	}
	b.sampleUnimported(group, &sample)

	if len(all) == 0 {
		sg := mcast.SG{Group: group}
		e := inspect.Unheard(sg)
		all = append(all, b.concludeGroup(emptyExplanation("", sg), &e, 0))
	}
	if sample.hasMore {
		more := fmt.Sprintf("Only %d sources are explained below; sagw show sources --group %v lists all.", maxExplained, group)
		all[0].Hints = append(all[0].Hints, more)
	}

	routes := b.flowRoutes(func(n *wire.NLRI) bool {
		sg := flowOf(n)
		return sg.Group == group && slices.Contains(sample.lowest, sg.Source)
	})
	for _, source := range sample.lowest {
		own := slices.DeleteFunc(slices.Clone(routes), func(r bgp.Route) bool { return flowOf(&r.NLRI).Source != source })
		all = append(all, b.explainFlow(vpns, mcast.SG{Source: source, Group: group}, own)...)
	}
	return all
}

func (b *Backend) explainGroupIn(v *gateway.VPN, group netip.Addr, sample *sourceSample) (row api.Explanation, isConcerned bool) {
	filter := api.Filter{VPN: v.Name(), Group: hostPrefix(group)}
	active, others := 0, 0
	for s := range b.Sources(filter) {
		sample.add(s.Source)
		active++
	}
	for j := range b.Joins(filter) {
		sample.add(j.Source)
		others++
	}
	var e inspect.Explanation
	v.Inspect(func(view gateway.View) {
		for _, source := range view.PastSources(group) {
			sample.add(source)
			others++
		}
		row, e = b.explainIn(view, mcast.SG{Group: group}, false)
	})

	isConcerned = active+others+len(row.History)+len(row.Memberships) > 0
	return b.concludeGroup(row, &e, active), isConcerned
}

// sampleUnimported adds the sources that only BGP knows of.
func (b *Backend) sampleUnimported(group netip.Addr, sample *sourceSample) {
	for r := range b.Routes(api.Filter{Group: hostPrefix(group)}) {
		namesSource := r.Type == mvpnsa.SourceActive.String() || r.Type == mvpnsa.SourceTreeJoin.String()
		if namesSource && len(r.ImportedBy) == 0 && r.VPN == "" {
			sample.add(r.Source)
		}
	}
}

func (b *Backend) concludeGroup(row api.Explanation, e *inspect.Explanation, active int) api.Explanation {
	if e.StaysAtSite {
		row.Hints = []string{"The VPN's boundary keeps this group from crossing the core, unless a rule permits the source (see vpn.boundary)."}
	}
	switch {
	case row.SSM || e.Fate == inspect.Unfit:
		row.Summary = "has no announced sources: " + e.Reason.Text()
		return row
	case active == 1:
		row.Summary = "has 1 active source"
	default:
		row.Summary = fmt.Sprintf("has %d active sources", active)
	}
	if row.RP.IsValid() {
		row.Summary += fmt.Sprint(", and its RP is ", row.RP)
	}
	if active == 0 && !e.StaysAtSite {
		row.Hints = hintsForUnheard(&row)
	}
	return row
}

package wire

import (
	"net/netip"
	"slices"

	"sagw/mvpnsa"
	"sagw/rpec"
)

// MergedJoin returns a join with the targets of both, and with the clusters of both, so that no target can circle.
func MergedJoin(join, other *Attrs) *Attrs {
	if join.Local && !other.Local {
		join, other = other, join // only a reflected route is sent with a cluster list
	}
	merged := &Attrs{Path: join.Path, PMSI: join.PMSI}
	merged.Communities = slices.Clone(join.Communities)
	for _, c := range other.Communities {
		if c.IsTarget() && !merged.Has(c) {
			merged.Communities = append(merged.Communities, c)
		}
	}

	clusters := join.clusterList()
	for id := range slices.Chunk(other.clusterList(), clusterIDSize) {
		if !join.HasCrossedCluster(id) {
			clusters = append(clusters, id...)
		}
	}
	merged.setOthers(join.others().with(attribute{flagOptional, attrClusterList, clusters}))
	return merged
}

// nonTransitive is a bit in the type of an extended community (RFC 4360 section 2).
const nonTransitive = 0x40

// A Readvertisement is what a speaker changes when it passes a route on as its own.
type Readvertisement struct {
	NextHop     netip.Addr
	Communities []rpec.Community // which may be overwritten
	Scope       Scope
	LeavesAS    bool
}

// Of returns the attributes of the route, without what reflection has added.
func (r Readvertisement) Of(old *Attrs) *Attrs {
	a := &Attrs{PMSI: old.PMSI}
	a.Path = mvpnsa.Path{Local: true, LocalPref: old.LocalPref, Origin: old.Origin, MED: old.MED, NextHop: r.NextHop, Communities: r.Communities}
	if r.LeavesAS {
		a.Communities = slices.DeleteFunc(a.Communities, func(c rpec.Community) bool { return c.Append(nil)[0]&nonTransitive != 0 })
	}

	// CLUSTER_LIST stays among the encoded attributes, since it is not sent with a local route.
	others := otherAttrs{encoded: old.others().encoded, partial: old.others().partial, scope: r.Scope}
	isOthersMED := r.LeavesAS && old.ASPathLen > 0 // RFC 4271 section 5.1.4
	others.hasMED = old.others().hasMED && !isOthersMED
	a.setOthers(others)
	return a
}

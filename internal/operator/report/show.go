package report

import (
	"iter"
	"slices"

	"sagw/internal/bgp"
	"sagw/internal/bgp/wire"
	"sagw/internal/gateway"
	"sagw/internal/operator/api"
	"sagw/internal/vpn/joins"
	"sagw/meshgroup"
)

// Status returns the state of the gateway as a whole.
func (b *Backend) Status() api.Status {
	s := b.gateway.Status()
	drops, routes := b.gateway.Speaker().Drops()
	return api.Status{
		Version: b.version, RouterID: s.RouterID, ASN: s.ASN, Started: s.Started, Ready: s.Ready,
		HoldsEndOfRIB: s.HoldsEndOfRIB, Routes: routes, Drops: byReason(drops[:]),
		ReloadsApplied: s.ReloadsApplied, ReloadsRefused: s.ReloadsRefused, ReloadFailed: s.ReloadFailed,
		Confederation: b.gateway.Config().BGP.Confederation.ID, Border: b.border(),
	}
}

// VPNs yields the VPNs.
func (b *Backend) VPNs(f api.Filter) iter.Seq[api.VPN] {
	return batches(b.selected(f.VPN), func(v gateway.View, _ uint32, add func(api.VPN)) uint32 {
		add(vpnRow(v, v.Warnings(b.gateway.Speaker())))
		return 0
	})
}

// Sources yields the active sources. The RP and the peer of the filter may be those of any origin.
func (b *Backend) Sources(f api.Filter) iter.Seq[api.Source] {
	originPasses := func(o meshgroup.Origin) bool { return f.Via(o.RP, o.Peer) }
	all := batches(b.selected(f.VPN), func(v gateway.View, cursor uint32, add func(api.Source)) uint32 {
		reach := v.Reach(b.gateway.Speaker())
		return v.WalkSources(cursor, func(s *meshgroup.Source) {
			if f.Flow(s.Source, s.Group) && slices.ContainsFunc(s.Origins, originPasses) {
				add(sourceRow(v.Config().Name, reach, s))
			}
		})
	})
	return only(all, func(s *api.Source) bool {
		isWanted := !f.Differences || s.Only != ""
		return isWanted && f.Finds(s)
	})
}

// Routes yields the BGP table. A VPN's routes are those that it originates or imports.
func (b *Backend) Routes(f api.Filter) iter.Seq[api.Route] {
	match := func(n *wire.NLRI) bool { return nlriPasses(&f, n) }
	return func(yield func(api.Route) bool) {
		var routes []bgp.Route
		for cursor, more := uint32(0), true; more; more = cursor != 0 {
			routes, cursor = b.gateway.Speaker().Routes(routes[:0], cursor, match)
			for i := range routes {
				if routePasses(&f, &routes[i]) && !yield(routeRow(&routes[i])) {
					return
				}
			}
		}
	}
}

func nlriPasses(f *api.Filter, n *wire.NLRI) bool {
	if !n.Prefix.IsValid() {
		return f.Flow(n.Source, n.Group)
	}
	holdsSource := !f.Source.IsValid() || f.Source.Overlaps(n.Prefix)
	return holdsSource && !f.Group.IsValid()
}

func routePasses(f *api.Filter, r *bgp.Route) bool {
	inVPN := f.VPN == "" || r.VPN == f.VPN || slices.Contains(r.ImportedBy, f.VPN)
	rp, _ := r.Attrs.RP()
	return inVPN && f.Via(rp, r.Attrs.Peer)
}

// Joins yields each VPN's (*,G) state, and then its flows. The filter's peer is the upstream PE or neighbour.
func (b *Backend) Joins(f api.Filter) iter.Seq[api.Join] {
	return batches(b.selected(f.VPN), func(v gateway.View, cursor uint32, add func(api.Join)) uint32 {
		reach := v.Reach(b.gateway.Speaker())
		return v.WalkJoins(cursor, func(j *joins.Join) {
			rp, _ := v.RPFor(j.Group)
			upstreamPasses := f.Via(rp, j.Hop.PE) || f.Via(rp, j.Hop.NextHop)
			if upstreamPasses && f.Flow(j.Source, j.Group) {
				add(joinRow(v, reach, j))
			}
		})
	})
}

// Rejected yields the latest rejections: those of BGP connections, and then each VPN's.
func (b *Backend) Rejected(f api.Filter) iter.Seq[api.Record] {
	all := batches(b.selected(f.VPN), func(v gateway.View, _ uint32, add func(api.Record)) uint32 {
		for _, r := range v.Rejected() {
			add(recordRow(v.Config().Name, &r))
		}
		return 0
	})
	if f.VPN == "" {
		all = concat(slices.Values(b.bgpRejections()), all)
	}
	return only(all, func(r *api.Record) bool { return f.Flow(r.Source, r.Group) && f.Via(r.RP, r.Peer) })
}

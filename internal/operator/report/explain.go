package report

import (
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"strings"

	"sagw/internal/bgp"
	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/gateway"
	"sagw/internal/mcast"
	"sagw/internal/operator/api"
	"sagw/internal/vpn/inspect"
	"sagw/meshgroup"
	"sagw/mvpnsa"
)

// Explain yields what one VPN knows of an (S,G) or, without a name, what each VPN that has heard of it does. Without a
// source it does so for the group, and then for each of its sources.
func (b *Backend) Explain(name string, source, group netip.Addr) iter.Seq[api.Explanation] {
	sg := mcast.SG{Source: source.Unmap(), Group: group.Unmap()}
	if !sg.Source.IsValid() {
		return slices.Values(b.explainGroup(b.selected(name), sg.Group))
	}
	routes := b.flowRoutes(func(n *wire.NLRI) bool { return flowOf(n) == sg })
	return slices.Values(b.explainFlow(b.selected(name), sg, routes))
}

// flowRoutes returns the MCAST-VPN routes that match.
func (b *Backend) flowRoutes(match func(*wire.NLRI) bool) (routes []bgp.Route) {
	for cursor, more := uint32(0), true; more; more = cursor != 0 {
		routes, cursor = b.gateway.Speaker().Routes(routes, cursor, match)
	}
	return routes
}

func (b *Backend) explainFlow(vpns []*gateway.VPN, sg mcast.SG, routes []bgp.Route) (all []api.Explanation) {
	for _, v := range vpns {
		imported := slices.ContainsFunc(routes, func(r bgp.Route) bool {
			return r.Type == mvpnsa.SourceActive && slices.Contains(r.ImportedBy, v.Name())
		})
		var row api.Explanation
		var e inspect.Explanation
		var isConcerned bool
		v.Inspect(func(view gateway.View) {
			row, e = b.explainIn(view, sg, imported)
			hasHeard := row.Active || imported || len(row.History) > 0 || len(row.Joins) > 0 || len(row.Memberships) > 0
			isConcerned = hasHeard || len(vpns) == 1
			if isConcerned {
				row.Warnings = view.Warnings(b.gateway.Speaker()).Sentences
			}
		})
		if isConcerned {
			all = append(all, b.conclude(row, &e, routes))
		}
	}
	if len(all) == 0 {
		e := inspect.Unheard(sg)
		all = append(all, b.conclude(emptyExplanation("", sg), &e, routes))
	}
	return all
}

func emptyExplanation(vpnName string, sg mcast.SG) api.Explanation {
	return api.Explanation{
		VPN: vpnName, Source: sg.Source, Group: sg.Group, Origins: []api.Origin{}, Deliveries: []api.Delivery{}, Joins: []api.Join{},
		History: []api.Record{}, NotImported: []api.Route{}, PeersDown: []api.Peer{},
	}
}

func (b *Backend) explainIn(view gateway.View, sg mcast.SG, imported bool) (api.Explanation, inspect.Explanation) {
	name := view.Config().Name
	row := emptyExplanation(name, sg)
	e := view.Explain(sg, imported)
	describeVPN(&row, view)
	row.Memberships = membershipRows(view, sg)
	describeRP(&row, view)
	row.Active = e.Fate == inspect.Active
	if row.Active {
		row.TieBreak = e.Source.TieBreak
		row.Deliveries = append(row.Deliveries, b.deliveries(view, &e)...)
	}
	if e.Sender != nil {
		row.Sender = new(senderRow(view, e.Sender))
	}
	reach := view.Reach(b.gateway.Speaker())
	for i := range e.Joins {
		row.Joins = append(row.Joins, joinRow(view, reach, &e.Joins[i]))
	}

	row.RP, row.EchoUntil = e.RP, e.Source.EchoUntil
	for i := range e.Source.Origins {
		row.Origins = append(row.Origins, originRow(&e.Source.Origins[i]))
	}
	for i := range e.History {
		row.History = append(row.History, recordRow(name, &e.History[i]))
	}
	return row, e
}

func describeVPN(row *api.Explanation, view gateway.View) {
	c := view.Config()
	row.Problems = view.Problems()
	row.NextHop = c.Sources.NextHop
	row.SSM = c.Sources.IsSSM(row.Group)
	row.ImportTargets, row.ExportTargets = texts(c.Import.Targets), texts(view.ExportTargets())
	if c.Import.JoinTarget.IsTarget() {
		row.JoinTarget = c.Import.JoinTarget.String()
	}
}

func originRow(o *meshgroup.Origin) api.Origin {
	row := api.Origin{
		Origin: o.Kind.String(), Peer: o.Peer, RP: o.RP, AcceptedAs: o.Rule, Expires: o.Expires,
		Reason: api.ReasonOf(o.Reason), Marked: o.Marked,
	}
	if o.Route.Path != nil {
		row.RD = o.Route.RD.String()
		row.Originator = o.Route.Path.Originator()
	}
	return row
}

func (b *Backend) deliveries(v gateway.View, e *inspect.Explanation) (rows []api.Delivery) {
	route := e.Source.Route
	if route.Reason == drop.EchoWait {
		route.Reason = causeOfWait(v.Reach(b.gateway.Speaker()), e.Source.SG)
	}
	switch {
	case route.Reason != drop.None:
		rows = append(rows, deliveryRow(api.BGP, route))
	case !b.gateway.Speaker().HasPeers():
		rows = append(rows, deliveryRow(api.BGP, meshgroup.Delivery{Reason: drop.NoBGPPeer}))
	default:
		rows = b.bgpDeliveries(&e.Route, route.RP, texts(v.ExportTargets()))
	}
	for _, d := range e.Source.Peers {
		protocol := api.PIM
		if v.IsMSDPPeer(d.Peer) {
			protocol = api.MSDP
		}
		rows = append(rows, deliveryRow(protocol, d))
	}
	return rows
}

func (b *Backend) bgpDeliveries(route *wire.NLRI, rp netip.Addr, targets []string) (rows []api.Delivery) {
	speaker := b.gateway.Speaker()
	for _, d := range speaker.Deliveries(route) {
		row := deliveryRow(api.BGP, meshgroup.Delivery{Peer: d.Peer, RP: rp, Reason: d.Reason})
		if row.Sent {
			row.Targets = targets
		}
		if d.Reason == drop.NotRequested {
			row.Detail = "the route carries " + strings.Join(targets, " ")
			asked, listed := speaker.TargetsAskedBy(d.Peer)
			if listed {
				row.Detail += fmt.Sprint(", and the peer asks for ", inspect.TargetList(asked))
			}
		}
		rows = append(rows, row)
	}
	return rows
}

func deliveryRow(protocol string, d meshgroup.Delivery) api.Delivery {
	row := api.Delivery{Protocol: protocol, Peer: d.Peer, Sent: d.Reason == drop.None, Reason: api.ReasonOf(d.Reason)}
	if row.Sent {
		row.RP = d.RP
	}
	if d.PeersRP {
		row.Warning = "the peer will probably discard this SA, which seems to name its own RP address; " +
			"set vpn.msdp.originator_id or vpn.msdp.peer.rewrite_rp"
	}
	return row
}

func describeRP(row *api.Explanation, v gateway.View) {
	if row.SSM {
		return
	}
	row.RPMapping = decidingMapping(v, row.Group)
	if row.RPMapping == nil {
		row.RPHint = discoveryHint(v)
	}
}

// flowOf returns the flow that a route names. For a Leaf route it is that of the route which it answers.
func flowOf(n *wire.NLRI) mcast.SG {
	route := wire.Subject(&n.NLRI)
	return mcast.SG{Source: route.Source, Group: route.Group}
}

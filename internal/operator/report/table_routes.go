package report

import (
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"

	"sagw/internal/bgp"
	"sagw/internal/bgp/wire"
	"sagw/internal/operator/api"
	"sagw/internal/operator/text"
	"sagw/internal/tunnel"
	"sagw/internal/vpn/advert"
	"sagw/mvpnsa"
)

var routesTable = Table{
	Name:    "routes",
	Help:    "The BGP table",
	Filters: api.AllFilters,
	IsLarge: true,
	Rows:    RowsOf((*Backend).Routes, printRoutes),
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
	return inVPN && f.RPAndPeer(rp, r.Attrs.Peer)
}

func routeRow(r *bgp.Route) api.Route {
	row := api.Route{
		Family: r.Family.String(), Type: "prefix", RD: r.RD.String(), Source: r.Source, Group: r.Group, Prefix: r.Prefix,
		SourceAS: r.SourceAS, Originator: r.Originator, NextHop: r.Attrs.NextHop, LocalPref: r.Attrs.LocalPref,
		Communities: texts(r.Attrs.Communities), Tunnel: tunnel.Text(r.Attrs), Peer: r.Attrs.Peer, VPN: r.VPN,
		ImportedBy: append([]string{}, r.ImportedBy...), Stale: r.Stale, ASPath: r.Attrs.ASPath(), Passage: passageRow(r.Passage),
	}
	slices.Sort(row.ImportedBy) // the speaker lists them by age, which a reload changes
	row.RP, _ = r.Attrs.RP()
	if r.Family.IsMVPN() {
		row.Type = r.Type.String()
	}
	if r.Type == mvpnsa.Leaf {
		answered := wire.Subject(&r.NLRI.NLRI)
		row.RD, row.Source, row.Group, row.Root = answered.RD.String(), answered.Source, answered.Group, answered.Originator
		row.Answers = answered.Type.String()
	}
	if r.Type == mvpnsa.SourceActive {
		row.Originator = r.Attrs.Originator()
	}
	if advert.IsAddressRoute(&r.NLRI.NLRI) {
		row.GatewayAddress = gatewayAddress(r)
	}
	return row
}

func printRoutes(w io.Writer, rows iter.Seq[api.Route]) error {
	once := text.FirstOfEach()
	return text.Table(w, rows, func(r *api.Route) []string {
		return append(once(text.When(r.GatewayAddress != nil, addressRouteNote)), once(whyNotPassed(r))...)
	},
		text.Column("FAMILY", func(r *api.Route) string { return r.Family }),
		text.Column("TYPE", routeType),
		text.Column("RD", func(r *api.Route) string { return r.RD }),
		text.Column("ROUTE", routeKey),
		text.Column("NEXT HOP", func(r *api.Route) string { return text.Address(r.NextHop) }),
		text.Column("FROM", func(r *api.Route) string {
			return text.Words(text.Address(r.Peer), text.Labelled("VPN", r.VPN), text.When(r.Stale, "(stale)"))
		}),
		text.Column("IMPORTED BY", func(r *api.Route) string { return strings.Join(r.ImportedBy, ",") }),
		text.Column("ATTRIBUTES", func(r *api.Route) string {
			return text.Words(routeAttributes(r), text.Labelled("AS path", r.ASPath), passage(r.Passage))
		}),
	)
}

func routeType(r *api.Route) string {
	if r.GatewayAddress != nil {
		return addressRouteType
	}
	return r.Type
}

func routeAttributes(r *api.Route) string {
	if r.GatewayAddress != nil {
		return addressAttributes(r.GatewayAddress)
	}
	return text.Words(strings.Join(r.Communities, " "), r.Tunnel)
}

func routeKey(r *api.Route) string {
	if r.Prefix.IsValid() {
		return r.Prefix.String()
	}
	if r.GatewayAddress != nil {
		return text.Words(text.Address(r.GatewayAddress.Address), "of", text.Address(r.Originator))
	}
	if r.Answers == "intra_as_ipmsi" {
		return text.Words("I-PMSI of", text.Address(r.Root), "from", text.Address(r.Originator))
	}
	if r.Type == "spmsi" || r.Root.IsValid() {
		return text.Words(text.Flow(r.Source, r.Group), text.Labelled("of", text.Address(r.Root)), "from", text.Address(r.Originator))
	}
	return text.Words(text.When(r.Group.IsValid(), text.Flow(r.Source, r.Group)), text.When(!r.Group.IsValid(), text.Address(r.Originator)),
		text.When(r.SourceAS != 0, fmt.Sprint("AS ", r.SourceAS)))
}

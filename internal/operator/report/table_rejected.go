package report

import (
	"fmt"
	"io"
	"iter"
	"slices"

	"sagw/internal/drop"
	"sagw/internal/gateway"
	"sagw/internal/operator/api"
	"sagw/internal/operator/text"
	"sagw/internal/vpn/journal"
)

var rejectedTable = Table{
	Name:    "rejected",
	Help:    "The latest rejections and their reasons",
	Filters: api.AllFilters,
	Rows:    RowsOf((*Backend).rejected, printRejected),
}

// rejected yields the latest rejections: those of BGP connections, and then each VPN's.
func (b *Backend) rejected(f api.Filter) iter.Seq[api.Record] {
	all := batches(b.selected(f.VPN), func(v gateway.View, _ uint32, add func(api.Record)) uint32 {
		for _, r := range v.Rejected() {
			add(recordRow(v.Config().Name, &r))
		}
		return 0
	})
	if f.VPN == "" {
		all = concat(slices.Values(b.bgpRejections()), all)
	}
	return only(all, func(r *api.Record) bool { return f.Flow(r.Source, r.Group) && f.RPAndPeer(r.RP, r.Peer) })
}

func recordRow(vpnName string, r *journal.Record) api.Record {
	return api.Record{
		VPN: vpnName, Source: r.Source, Group: r.Group, Origin: journal.OriginName(r.Kind), Peer: r.Peer, RP: r.RP,
		Reason: api.ReasonOf(r.Reason), Detail: errorText(r.Detail), Last: r.Last, Count: r.Count,
	}
}

// bgpRejections returns the BGP connections that were turned away. They belong to no VPN.
func (b *Backend) bgpRejections() (records []api.Record) {
	for _, s := range b.gateway.Speaker().Strangers() {
		records = append(records, api.Record{
			Origin: api.BGP, Peer: s.Address, Reason: api.ReasonOf(drop.UnknownPeer), Count: s.Count, Last: s.Last,
			Detail: "no [[bgp.peer]] has this address",
		})
	}
	return records
}

func printRejected(w io.Writer, rows iter.Seq[api.Record]) error {
	once := text.FirstOfEach()
	return text.Table(w, rows, func(r *api.Record) []string { return once(text.Fix(r.Reason.Fix)) },
		text.Column("VPN", func(r *api.Record) string { return r.VPN }),
		text.Column("FLOW", func(r *api.Record) string { return text.When(r.Group.IsValid(), text.Flow(r.Source, r.Group)) }),
		text.Column("ORIGIN", func(r *api.Record) string {
			return text.Words(r.Origin, text.Address(r.Peer), text.Labelled("RP", text.Address(r.RP)))
		}),
		text.Column("COUNT", func(r *api.Record) string { return fmt.Sprint(r.Count) }),
		text.Column("AGO", func(r *api.Record) string { return text.Span(r.Last) }),
		text.Column("REASON", (*api.Record).Why),
	)
}

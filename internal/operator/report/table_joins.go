package report

import (
	"cmp"
	"fmt"
	"io"
	"iter"

	"sagw/internal/fib"
	"sagw/internal/gateway"
	"sagw/internal/mcast"
	"sagw/internal/operator/api"
	"sagw/internal/operator/text"
	"sagw/internal/vpn/inspect"
	"sagw/internal/vpn/tib"
)

var joinsTable = Table{
	Name:    "joins",
	Help:    "Join state, with packet counts where the gateway forwards",
	Filters: api.AllFilters,
	IsLarge: true,
	Rows:    RowsOf((*Backend).Joins, printJoins),
}

// Joins yields each VPN's (*,G) state, and then its flows. The filter's peer is the upstream PE or neighbour.
func (b *Backend) Joins(f api.Filter) iter.Seq[api.Join] {
	return batches(b.selected(f.VPN), func(v gateway.View, cursor uint32, add func(api.Join)) uint32 {
		reach := v.Reach(b.gateway.Speaker())
		return v.WalkJoins(cursor, func(j *tib.Join) {
			rp, _ := v.RPs().For(j.Group)
			upstreamPasses := f.RPAndPeer(rp, j.Hop.PE) || f.RPAndPeer(rp, j.Hop.NextHop)
			if upstreamPasses && f.Flow(j.Source, j.Group) {
				add(joinRow(v, reach, j))
			}
		})
	})
}

func joinRow(v gateway.View, reach *inspect.Reach, j *tib.Join) api.Join {
	reach.Correct(j)
	row := api.Join{
		VPN: v.Config().Name, Source: j.Source, Group: j.Group, State: string(j.State()), Reason: api.ReasonOf(j.Reason),
		Receivers: []string{}, RemoteJoins: j.RemoteJoins,
		Prefix: j.Hop.Prefix, PE: j.Hop.PE, Interface: j.Hop.Interface, Neighbor: j.Hop.NextHop,
		Forwarded: countsOf(v, j.SG), ByRegister: j.Forwarding.In.Kind == fib.Register, Selective: selectiveOf(v, j.SG),
	}
	for _, iface := range j.Receivers {
		row.Receivers = append(row.Receivers, cmp.Or(iface, "static"))
	}
	if j.Route != nil {
		row.RD = j.Route.RD.String()
		row.SourceAS = j.Route.SourceAS
		row.Targets = texts(j.Targets)
	}
	return row
}

// countsOf returns nil for a flow that the kernel has no entry for.
func countsOf(v gateway.View, sg mcast.SG) *api.Counts {
	if v.Forwarded == nil {
		return nil
	}
	counts, inKernel := v.Forwarded.FlowCounts(sg)
	if !inKernel {
		return nil
	}
	return new(api.Counts(counts))
}

func printJoins(w io.Writer, rows iter.Seq[api.Join]) error {
	count := func(of func(*api.Counts) uint64) func(*api.Join) string {
		return func(j *api.Join) string {
			if j.Forwarded == nil {
				return ""
			}
			return fmt.Sprint(of(j.Forwarded))
		}
	}
	once := text.FirstOfEach()
	joinNotes := func(j *api.Join) []string {
		if j.Selective == nil {
			return once(whyAndFix(j.Reason))
		}
		return append([]string{"Tunnel: " + j.Selective.Text()}, once(whyAndFix(j.Reason))...)
	}
	return text.Table(w, rows, joinNotes,
		text.Column("VPN", func(j *api.Join) string { return j.VPN }),
		text.Column("FLOW", func(j *api.Join) string { return text.Flow(j.Source, j.Group) }),
		text.Column("STATE", func(j *api.Join) string { return text.Words(j.State, j.Reason.Name) }),
		text.Column("RECEIVERS", (*api.Join).ReceiversText),
		text.Column("UPSTREAM", (*api.Join).UpstreamText),
		text.Column("PACKETS", count(func(c *api.Counts) uint64 { return c.Packets })),
		text.Column("BYTES", count(func(c *api.Counts) uint64 { return c.Bytes })),
	)
}

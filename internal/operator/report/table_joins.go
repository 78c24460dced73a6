package report

import (
	"cmp"
	"fmt"
	"io"
	"iter"
	"math"
	"time"

	"sagw/internal/drop"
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
	Help:    "Join state, with packet counts and rates where the gateway forwards",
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
		ByRegister: j.Forwarding.In.Kind == fib.Register, Selective: selectiveOf(v, j.SG), LeftToRival: j.LeftToRivalOn,
	}
	addTraffic(&row, v, j)
	if detour := j.Hop.Detour; detour.From.IsValid() && detour.From != j.Hop.PE {
		row.Avoids = &api.AvoidedPE{PE: detour.From, Why: detour.Why.String()}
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

// addTraffic adds nothing for a flow that the kernel has no entry for.
func addTraffic(row *api.Join, v gateway.View, j *tib.Join) {
	now := time.Now()
	traffic, inKernel := v.Traffic(now, j.SG)
	if !inKernel || v.Forwarded == nil {
		return
	}
	row.Forwarded = new(api.Counts(traffic.Counts))
	row.Traffic = &api.Traffic{
		PacketsPerSecond: math.Round(100*traffic.PacketsPerSecond) / 100, BitsPerSecond: math.Round(traffic.BitsPerSecond), LastPacket: traffic.LastPacket,
		WrongPackets: traffic.WrongPackets, LastWrongPacket: traffic.LastWrongPacket, WrongInterface: nameOf(traffic.WrongPort, v),
	}
	if complaint := inspect.Complaint(now, j, &traffic); complaint != drop.None {
		row.Reason = api.ReasonOf(complaint)
	}
}

func nameOf(port fib.Port, v gateway.View) string {
	switch port.Kind {
	case fib.Core:
		return v.Config().Forwarding.DeviceName()
	case fib.Register:
		return "the register interface"
	default:
		return port.Interface
	}
}

// countsOf returns nil for a flow that the kernel has no entry for.
func countsOf(v gateway.View, sg mcast.SG) *api.Counts {
	traffic, inKernel := v.Traffic(time.Now(), sg)
	if !inKernel || v.Forwarded == nil {
		return nil
	}
	return new(api.Counts(traffic.Counts))
}

func printJoins(w io.Writer, rows iter.Seq[api.Join]) error {
	inKernel := func(cell func(*api.Join) string) func(*api.Join) string {
		return func(j *api.Join) string {
			if j.Traffic == nil || j.Forwarded == nil {
				return ""
			}
			return cell(j)
		}
	}
	once := text.FirstOfEach()
	joinNotes := func(j *api.Join) (notes []string) {
		if j.Selective != nil {
			notes = append(notes, "Tunnel: "+j.Selective.Text())
		}
		if j.Avoids != nil {
			notes = append(notes, once("Avoids PE "+j.Avoids.Text())...)
		}
		if len(j.LeftToRival) > 0 {
			notes = append(notes, j.RivalText())
		}
		if j.Traffic != nil && time.Since(j.Traffic.LastWrongPacket) < fib.SilenceTime {
			notes = append(notes, "Wrong interface: "+j.Traffic.WrongText())
		}
		return append(notes, once(whyAndFix(j.Reason))...)
	}
	return text.Table(w, rows, joinNotes,
		text.Column("VPN", func(j *api.Join) string { return j.VPN }),
		text.Column("FLOW", func(j *api.Join) string { return text.Flow(j.Source, j.Group) }),
		text.Column("STATE", func(j *api.Join) string { return text.Words(j.State, j.Reason.Name) }),
		text.Column("RECEIVERS", (*api.Join).ReceiversText),
		text.Column("UPSTREAM", (*api.Join).UpstreamText),
		text.Column("PACKETS", inKernel(func(j *api.Join) string { return fmt.Sprint(j.Forwarded.Packets) })),
		text.Column("BYTES", inKernel(func(j *api.Join) string { return fmt.Sprint(j.Forwarded.Bytes) })),
		text.Column("PKT/S", inKernel(func(j *api.Join) string { return j.Traffic.PacketRate() })),
		text.Column("BIT/S", inKernel(func(j *api.Join) string { return j.Traffic.BitRate() })),
		text.Column("LAST", inKernel(func(j *api.Join) string { return j.Traffic.Age() })),
	)
}

package report

import (
	"cmp"
	"iter"

	"sagw/internal/gateway"
	"sagw/internal/mcast"
	"sagw/internal/operator/api"
	"sagw/internal/vpn/senders"
)

// Senders yields the hosts that send on the LANs whose DR the gateway is.
func (b *Backend) Senders(f api.Filter) iter.Seq[api.Sender] {
	return batches(b.selected(f.VPN), func(v gateway.View, _ uint32, add func(api.Sender)) uint32 {
		for _, s := range v.Senders() {
			if f.Flow(s.Source, s.Group) && f.Via(s.RP, s.RP) {
				add(senderRow(v, &s))
			}
		}
		return 0
	})
}

func senderRow(v gateway.View, s *senders.Sender) api.Sender {
	return api.Sender{
		VPN: v.Config().Name, Source: s.Source, Group: s.Group, Interface: s.Interface, RP: s.RP, State: s.State.String(),
		Reason: api.ReasonOf(s.Reason), Since: s.Since, Expires: s.Expires, Registers: s.Registers, Counts: countsOf(v, s.SG),
	}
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

// senderSummary is for a sender that is no active source: its RP is another router, or nothing has come of it.
func senderSummary(s *senders.Sender) string {
	switch s.State {
	case senders.Join:
		return "sends on " + s.Interface + ", and is being registered with RP " + s.RP.String() + ", which has neither stopped that nor announced it to this gateway"
	case senders.Prune, senders.JoinPending:
		return "sends on " + s.Interface + ", and is registered with RP " + s.RP.String() + ", which has not announced it to this gateway"
	default:
		return "sends on " + s.Interface + ", but is not announced: " + cmp.Or(s.Reason.Text(), "its first packet has only just come")
	}
}

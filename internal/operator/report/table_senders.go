package report

import (
	"fmt"
	"io"
	"iter"

	"sagw/internal/gateway"
	"sagw/internal/operator/api"
	"sagw/internal/operator/text"
	"sagw/internal/vpn/rp/senders"
)

var sendersTable = Table{
	Name:    "senders",
	Help:    "Hosts that send on the LANs whose DR the gateway is",
	Filters: []api.Parameter{api.ByVPN, api.BySource, api.ByGroup, api.ByRP},
	Rows:    RowsOf((*Backend).senders, printSenders),
}

// senders yields the hosts that send on the LANs whose DR the gateway is.
func (b *Backend) senders(f api.Filter) iter.Seq[api.Sender] {
	return batches(b.selected(f.VPN), func(v gateway.View, _ uint32, add func(api.Sender)) uint32 {
		for _, s := range v.Senders() {
			if f.Flow(s.Source, s.Group) && f.RPAndPeer(s.RP, s.RP) {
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

func printSenders(w io.Writer, rows iter.Seq[api.Sender]) error {
	once := text.FirstOfEach()
	return text.Table(w, rows, func(s *api.Sender) []string { return once(whyAndFix(s.Reason)) },
		text.Column("VPN", func(s *api.Sender) string { return s.VPN }),
		text.Column("FLOW", func(s *api.Sender) string { return text.Flow(s.Source, s.Group) }),
		text.Column("INTERFACE", func(s *api.Sender) string { return s.Interface }),
		text.Column("RP", func(s *api.Sender) string { return text.Address(s.RP) }),
		text.Column("STATE", func(s *api.Sender) string { return text.Words(s.State, s.Reason.Name) }),
		text.Column("PACKETS", (*api.Sender).PacketsText),
		text.Column("REGISTERS", func(s *api.Sender) string { return fmt.Sprint(s.Registers) }),
		text.Column("EXPIRES", func(s *api.Sender) string { return text.Span(s.Expires) }),
	)
}

package render

import (
	"fmt"
	"io"

	"sagw/internal/operator/api"
)

// Senders prints a list of api.Sender.
func Senders(w io.Writer, body io.Reader) error {
	type s = api.Sender
	once := firstOfEach()
	return annotatedTable(w, body, func(s *s) []string { return once(whyAndFix(s.Reason)) },
		column[s]{"VPN", func(s *s) string { return s.VPN }},
		column[s]{"FLOW", func(s *s) string { return flow(s.Source, s.Group) }},
		column[s]{"INTERFACE", func(s *s) string { return s.Interface }},
		column[s]{"RP", func(s *s) string { return address(s.RP) }},
		column[s]{"STATE", func(s *s) string { return words(s.State, s.Reason.Name) }},
		column[s]{"PACKETS", senderPackets},
		column[s]{"REGISTERS", func(s *s) string { return fmt.Sprint(s.Registers) }},
		column[s]{"EXPIRES", func(s *s) string { return span(s.Expires) }},
	)
}

func senderPackets(s *api.Sender) string {
	if s.Counts == nil {
		return ""
	}
	return fmt.Sprint(s.Counts.Packets)
}

func (o *outline) sender(s *api.Sender) {
	if s == nil {
		return
	}
	o.line("Sender on our LAN", "on", s.Interface, "for", span(s.Since)+",", labelled("with RP", address(s.RP)), "-", s.State,
		labelled("- packets:", senderPackets(s)), labelled("-", why(s.Reason)))
	o.fix(s.Reason.Fix)
}

package render

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"sagw/internal/operator/api"
)

// Sources prints a list of api.Source.
func Sources(w io.Writer, body io.Reader) error {
	type s = api.Source
	once := firstOfEach()
	return annotatedTable(w, body, func(s *s) []string { return once(whyAndFix(s.NotInBGP)) },
		column[s]{"VPN", func(s *s) string { return s.VPN }},
		column[s]{"SOURCE", func(s *s) string { return address(s.Source) }},
		column[s]{"GROUP", func(s *s) string { return address(s.Group) }},
		column[s]{"ORIGIN", func(s *s) string { return s.Origin + when(s.Origins > 1, fmt.Sprint(" +", s.Origins-1)) }},
		column[s]{"RP", func(s *s) string { return address(s.RP) }},
		column[s]{"FROM", func(s *s) string { return address(s.Peer) }},
		column[s]{"EXPIRES", func(s *s) string { return span(s.Expires) }},
		column[s]{"SENT TO", sentTo},
	)
}

func sentTo(s *api.Source) string {
	// A gateway of the first release says only whether it has made a route.
	isInBGP := s.Announced && s.NotInBGP.Name == ""
	return words(when(isInBGP, "bgp"), addresses(s.SentTo), when(s.NotInBGP.Name != "", "(not to BGP: "+s.NotInBGP.Name+")"))
}

func whyAndFix(r api.Reason) string { return when(r.Name != "", words(why(r)+".", fix(r.Fix))) }

// Differences prints a list of api.Source that one side does not know.
func Differences(w io.Writer, body io.Reader) error {
	type s = api.Source
	return table(w, body,
		column[s]{"VPN", func(s *s) string { return s.VPN }},
		column[s]{"ONLY IN", func(s *s) string { return s.Only }},
		column[s]{"FLOW", func(s *s) string { return flow(s.Source, s.Group) }},
		column[s]{"HEARD", func(s *s) string { return words(labelled("from", address(s.Peer)), labelled("with RP", address(s.RP))) }},
	)
}

// Routes prints a list of api.Route.
func Routes(w io.Writer, body io.Reader) error {
	type r = api.Route
	return table(w, body,
		column[r]{"FAMILY", func(r *r) string { return r.Family }},
		column[r]{"TYPE", func(r *r) string { return r.Type }},
		column[r]{"RD", func(r *r) string { return r.RD }},
		column[r]{"ROUTE", routeKey},
		column[r]{"NEXT HOP", func(r *r) string { return address(r.NextHop) }},
		column[r]{"FROM", func(r *r) string { return words(address(r.Peer), labelled("VPN", r.VPN), when(r.Stale, "(stale)")) }},
		column[r]{"IMPORTED BY", func(r *r) string { return strings.Join(r.ImportedBy, ",") }},
		column[r]{"ATTRIBUTES", func(r *r) string { return words(strings.Join(r.Communities, " "), r.Tunnel) }},
	)
}

func routeKey(r *api.Route) string {
	if r.Prefix.IsValid() {
		return r.Prefix.String()
	}
	if r.Type == "spmsi" || r.Root.IsValid() {
		tunnel := "(" + cmp.Or(address(r.Source), "*") + ", " + cmp.Or(address(r.Group), "*") + ")"
		return words(tunnel, labelled("of", address(r.Root)), "from", address(r.Originator))
	}
	return words(when(r.Group.IsValid(), flow(r.Source, r.Group)), when(!r.Group.IsValid(), address(r.Originator)),
		when(r.SourceAS != 0, fmt.Sprint("AS ", r.SourceAS)))
}

func receivers(j *api.Join) string {
	return words(strings.Join(j.Receivers, ","), when(j.RemoteJoins > 0, "core"))
}

func upstream(j *api.Join) string {
	return words(labelled("PE", address(j.PE)), labelled("RD", j.RD), address(j.Neighbor), labelled("on", j.Interface), when(j.ByRegister, "(by Register)"))
}

// Joins prints a list of api.Join.
func Joins(w io.Writer, body io.Reader) error {
	type j = api.Join
	count := func(of func(*api.Counts) uint64) func(*j) string {
		return func(j *j) string {
			if j.Forwarded == nil {
				return ""
			}
			return fmt.Sprint(of(j.Forwarded))
		}
	}
	once := firstOfEach()
	joinNotes := func(j *j) []string {
		if j.Selective == nil {
			return once(whyAndFix(j.Reason))
		}
		return append([]string{"Tunnel: " + selectiveTunnel(j.Selective)}, once(whyAndFix(j.Reason))...)
	}
	return annotatedTable(w, body, joinNotes,
		column[j]{"VPN", func(j *j) string { return j.VPN }},
		column[j]{"FLOW", func(j *j) string { return flow(j.Source, j.Group) }},
		column[j]{"STATE", func(j *j) string { return words(j.State, j.Reason.Name) }},
		column[j]{"RECEIVERS", receivers},
		column[j]{"UPSTREAM", upstream},
		column[j]{"PACKETS", count(func(c *api.Counts) uint64 { return c.Packets })},
		column[j]{"BYTES", count(func(c *api.Counts) uint64 { return c.Bytes })},
	)
}

// Rejected prints a list of api.Record.
func Rejected(w io.Writer, body io.Reader) error {
	type r = api.Record
	once := firstOfEach()
	return annotatedTable(w, body, func(r *r) []string { return once(fix(r.Reason.Fix)) },
		column[r]{"VPN", func(r *r) string { return r.VPN }},
		column[r]{"FLOW", func(r *r) string { return when(r.Group.IsValid(), flow(r.Source, r.Group)) }},
		column[r]{"ORIGIN", func(r *r) string { return words(r.Origin, address(r.Peer), labelled("RP", address(r.RP))) }},
		column[r]{"COUNT", func(r *r) string { return fmt.Sprint(r.Count) }},
		column[r]{"AGO", func(r *r) string { return span(r.Last) }},
		column[r]{"REASON", whyRejected},
	)
}

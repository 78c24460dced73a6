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
	return table(w, body,
		column[s]{"VPN", func(s *s) string { return s.VPN }},
		column[s]{"SOURCE", func(s *s) string { return address(s.Source) }},
		column[s]{"GROUP", func(s *s) string { return address(s.Group) }},
		column[s]{"ORIGIN", func(s *s) string { return s.Origin + when(s.Origins > 1, fmt.Sprint(" +", s.Origins-1)) }},
		column[s]{"RP", func(s *s) string { return address(s.RP) }},
		column[s]{"FROM", func(s *s) string { return address(s.Peer) }},
		column[s]{"EXPIRES", func(s *s) string { return span(s.Expires) }},
		column[s]{"SENT TO", func(s *s) string { return words(when(s.Announced, "bgp"), addresses(s.SentTo)) }},
	)
}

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
	return words(when(r.Group.IsValid(), flow(r.Source, r.Group)), when(!r.Group.IsValid(), address(r.Originator)),
		when(r.SourceAS != 0, fmt.Sprint("AS ", r.SourceAS)))
}

func receivers(j *api.Join) string {
	return words(strings.Join(j.Receivers, ","), when(j.RemoteJoins > 0, "core"))
}

func upstream(j *api.Join) string {
	return words(labelled("PE", address(j.PE)), labelled("RD", j.RD), address(j.Neighbor), labelled("on", j.Interface))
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
	return table(w, body,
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
	return table(w, body,
		column[r]{"VPN", func(r *r) string { return r.VPN }},
		column[r]{"FLOW", func(r *r) string { return flow(r.Source, r.Group) }},
		column[r]{"ORIGIN", func(r *r) string { return words(r.Origin, address(r.Peer), labelled("RP", address(r.RP))) }},
		column[r]{"COUNT", func(r *r) string { return fmt.Sprint(r.Count) }},
		column[r]{"AGO", func(r *r) string { return span(r.Last) }},
		column[r]{"REASON", func(r *r) string { return why(r.Reason) }},
	)
}

// VPNs prints a list of api.VPN.
func VPNs(w io.Writer, body io.Reader) error {
	type v = api.VPN
	return table(w, body,
		column[v]{"VPN", func(v *v) string { return v.Name }},
		column[v]{"RD", func(v *v) string { return cmp.Or(when(v.GlobalTable, "global"), v.RD) }},
		column[v]{"STATE", func(v *v) string { return cmp.Or(when(!v.Up, "incomplete"), when(v.ObserveOnly, "observing"), "up") }},
		column[v]{"SOURCES", func(v *v) string { return fmt.Sprint(v.Sources, "/", v.MaxSources) }},
		column[v]{"ROUTES", func(v *v) string { return fmt.Sprint(v.Routes) }},
		column[v]{"JOINS", func(v *v) string { return fmt.Sprint(v.Joins) }},
		column[v]{"NOTES", vpnNotes},
		column[v]{"DESCRIPTION", func(v *v) string { return words(v.Description) }},
	)
}

func vpnNotes(v *api.VPN) string {
	notes := v.Problems
	if v.CannotForward {
		notes = append(notes, "cannot forward, so it announces no tunnel or prefix and does not stand for DR")
	} else if v.YieldsDR {
		notes = append(notes, "has no routes from BGP, so it does not stand for DR")
	}
	if v.ObserveOnly {
		notes = append(notes, fmt.Sprintf("%d only in MSDP, %d only in BGP", v.OnlyMSDP, v.OnlyBGP))
	}
	if v.RoutesDelayed > 0 {
		notes = append(notes, fmt.Sprint(v.RoutesDelayed, " routes delayed"))
	}
	for _, a := range v.NearlyFull {
		notes = append(notes, words(a.ConfigKey, labelled("for", address(a.For)), fmt.Sprint("at ", a.Sources, "/", a.MaxSources)))
	}
	if v.NearlyFullCount > len(v.NearlyFull) {
		notes = append(notes, fmt.Sprint(v.NearlyFullCount-len(v.NearlyFull), " more near their limit"))
	}
	for _, m := range v.Members {
		if m.Problem != "" {
			notes = append(notes, fmt.Sprintf("member %v: %s", m.PE, m.Problem))
		}
	}
	return strings.Join(notes, "; ")
}

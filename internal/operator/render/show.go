package render

import (
	"fmt"
	"io"
	"iter"
	"strings"

	"sagw/internal/operator/api"
)

// LargeTables returns the printers with which a gateway makes the text of the tables that may have millions of rows.
func LargeTables() api.Printers {
	return api.Printers{
		Sources: func(w io.Writer, rows iter.Seq[api.Source]) error { return sourceLayout().printRows(w, rows) },
		Routes:  func(w io.Writer, rows iter.Seq[api.Route]) error { return routeLayout().printRows(w, rows) },
		Joins:   func(w io.Writer, rows iter.Seq[api.Join]) error { return joinLayout().printRows(w, rows) },
	}
}

// Sources prints a list of api.Source.
func Sources(w io.Writer, body io.Reader) error { return sourceLayout().printJSON(w, body) }

func sourceLayout() layout[api.Source] {
	type s = api.Source
	once := firstOfEachReason()
	return annotated(func(s *s) []string { return once(s.NotInBGP) },
		column[s]{"VPN", func(s *s) string { return s.VPN }},
		column[s]{"SOURCE", func(s *s) string { return address(s.Source) }},
		column[s]{"GROUP", func(s *s) string { return address(s.Group) }},
		column[s]{"ORIGIN", origins},
		column[s]{"RP", func(s *s) string { return address(s.RP) }},
		column[s]{"FROM", func(s *s) string { return address(s.Peer) }},
		column[s]{"EXPIRES", func(s *s) string { return span(s.Expires) }},
		column[s]{"SENT TO", sentTo},
	)
}

func origins(s *api.Source) string {
	if s.Origins > 1 {
		return fmt.Sprint(s.Origin, " +", s.Origins-1)
	}
	return s.Origin
}

func sentTo(s *api.Source) string {
	peers := addresses(s.SentTo)
	switch {
	case s.NotInBGP.Name != "":
		return words(peers, "(not to BGP: "+s.NotInBGP.Name+")")
	case s.Announced: // all that a gateway of the first release says
		return strings.TrimSpace("bgp " + peers)
	}
	return peers
}

func whyAndFix(r api.Reason) string {
	if r.Name == "" {
		return ""
	}
	return words(why(r)+".", fix(r.Fix))
}

// firstOfEachReason is firstOfEach for whyAndFix, which it spares the rows that repeat a reason.
func firstOfEachReason() func(api.Reason) []string {
	seen := map[string]bool{}
	return func(r api.Reason) []string {
		if r.Name == "" || seen[r.Name] {
			return nil
		}
		seen[r.Name] = true
		return []string{whyAndFix(r)}
	}
}

// Differences prints a list of api.Source that one side does not know.
func Differences(w io.Writer, body io.Reader) error {
	type s = api.Source
	return table(w, body,
		column[s]{"VPN", func(s *s) string { return s.VPN }},
		column[s]{"ONLY IN", func(s *s) string { return s.Only }},
		column[s]{"FLOW", func(s *s) string { return flow(s.Source, s.Group) }},
		column[s]{"HEARD", func(s *s) string {
			return words(labelled("from", address(s.Peer)), labelled("with RP", address(s.RP)), when(s.NotInBGP.Name == "boundary", "(the boundary keeps it in)"))
		}},
	)
}

// Routes prints a list of api.Route.
func Routes(w io.Writer, body io.Reader) error { return routeLayout().printJSON(w, body) }

func routeLayout() layout[api.Route] {
	type r = api.Route
	once := firstOfEach()
	return annotated(func(r *r) []string {
		return append(once(when(r.GatewayAddress != nil, addressRouteNote)), once(whyNotPassed(r))...)
	},
		column[r]{"FAMILY", func(r *r) string { return r.Family }},
		column[r]{"TYPE", routeType},
		column[r]{"RD", func(r *r) string { return r.RD }},
		column[r]{"ROUTE", routeKey},
		column[r]{"NEXT HOP", func(r *r) string { return address(r.NextHop) }},
		column[r]{"FROM", func(r *r) string { return words(address(r.Peer), labelled("VPN", r.VPN), when(r.Stale, "(stale)")) }},
		column[r]{"IMPORTED BY", func(r *r) string { return strings.Join(r.ImportedBy, ",") }},
		column[r]{"ATTRIBUTES", func(r *r) string { return words(routeAttributes(r), labelled("AS path", r.ASPath), passage(r.Passage)) }},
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
	return words(strings.Join(r.Communities, " "), r.Tunnel)
}

func routeKey(r *api.Route) string {
	if r.Prefix.IsValid() {
		return r.Prefix.String()
	}
	if r.GatewayAddress != nil {
		return words(address(r.GatewayAddress.Address), "of", address(r.Originator))
	}
	if r.Answers == "intra_as_ipmsi" {
		return words("I-PMSI of", address(r.Root), "from", address(r.Originator))
	}
	if r.Type == "spmsi" || r.Root.IsValid() {
		return words(flow(r.Source, r.Group), labelled("of", address(r.Root)), "from", address(r.Originator))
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
func Joins(w io.Writer, body io.Reader) error { return joinLayout().printJSON(w, body) }

func joinLayout() layout[api.Join] {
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
	return annotated(joinNotes,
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

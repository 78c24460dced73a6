package render

import (
	"fmt"
	"io"
	"net/netip"

	"sagw/internal/operator/api"
)

// shownSources is how many of a list a line has room for. The JSON has them all.
const shownSources = 4

// Groups prints a list of api.Group.
func Groups(w io.Writer, body io.Reader) error {
	type g = api.Group
	once := firstOfEach()
	return annotatedTable(w, body, func(g *g) []string { return once(whyAndFix(g.Reason)) },
		column[g]{"VPN", func(g *g) string { return g.VPN }},
		column[g]{"INTERFACE", func(g *g) string { return g.Interface }},
		column[g]{"GROUP", func(g *g) string { return address(g.Group) }},
		column[g]{"SOURCES", wantedSources},
		column[g]{"STATE", groupState},
		column[g]{"VERSION", func(g *g) string { return g.Version }},
		column[g]{"REPORTER", func(g *g) string { return address(g.Reporter) }},
		column[g]{"EXPIRES", func(g *g) string { return span(g.Expires) }},
		column[g]{"QUERIER", func(g *g) string { return words(address(g.Querier.Address), when(g.Querier.Self, "(this gateway)")) }},
	)
}

func groupState(g *api.Group) string {
	switch {
	case !g.Group.IsValid():
		return "no members"
	case g.Reason.Name != "":
		return g.Reason.Name
	}
	return "served"
}

func wantedSources(g *api.Group) string {
	if g.Mode == api.Exclude {
		return words("any", labelled("but", someAddresses(g.Excluded)))
	}
	return someAddresses(g.Sources)
}

func someAddresses(list []netip.Addr) string {
	if len(list) <= shownSources {
		return addresses(list)
	}
	return fmt.Sprintf("%s and %d more", addresses(list[:shownSources]), len(list)-shownSources)
}

func (o *outline) memberships(e *api.Explanation) {
	for _, g := range e.Memberships {
		wanted := "only " + someAddresses(g.Sources)
		if g.Mode == api.Exclude {
			wanted = words("any source", labelled("but", someAddresses(g.Excluded)))
		}
		o.line("Hosts", "on", g.Interface, "want", wanted+", by", g.Version+", last reported by", address(g.Reporter),
			labelled("- no join,", why(g.Reason)))
		o.fix(g.Reason.Fix)
	}
}

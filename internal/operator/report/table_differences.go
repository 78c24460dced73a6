package report

import (
	"io"
	"iter"

	"sagw/internal/operator/api"
	"sagw/internal/operator/text"
)

var differencesTable = Table{
	Name:    "differences",
	Help:    "Sources that MSDP carries and BGP does not, and the reverse",
	Filters: api.AllFilters,
	Rows:    RowsOf((*Backend).differences, printDifferences),
}

// differences yields the sources that one of MSDP and BGP does not know.
func (b *Backend) differences(f api.Filter) iter.Seq[api.Source] {
	return only(b.Sources(f), func(s *api.Source) bool { return s.Only != "" })
}

func printDifferences(w io.Writer, rows iter.Seq[api.Source]) error {
	return text.Table(w, rows, nil,
		text.Column("VPN", func(s *api.Source) string { return s.VPN }),
		text.Column("ONLY IN", func(s *api.Source) string { return s.Only }),
		text.Column("FLOW", func(s *api.Source) string { return text.Flow(s.Source, s.Group) }),
		text.Column("HEARD", func(s *api.Source) string {
			return text.Words(text.Labelled("from", text.Address(s.Peer)), text.Labelled("with RP", text.Address(s.RP)),
				text.When(s.NotInBGP.Name == "boundary", "(the boundary keeps it in)"))
		}),
	)
}

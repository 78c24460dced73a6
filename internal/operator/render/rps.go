package render

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"sagw/internal/operator/api"
)

// RPs prints a list of api.RPSet: a table of the mappings, and then what else there is to say of each VPN.
func RPs(w io.Writer, body io.Reader) error {
	g := newGrid(w, "VPN", "GROUPS", "RP", "ORIGIN", "FROM", "PRIORITY", "EXPIRES")
	var notes strings.Builder
	err := api.Rows(body, func(set *api.RPSet) {
		for i := range set.Mappings {
			g.addRow(mappingCells(set.VPN, &set.Mappings[i]))
		}
		for _, note := range rpNotes(set) {
			notes.WriteString(Plain(note) + "\n")
		}
	})
	g.flush()
	_, notesErr := io.WriteString(w, notes.String())
	return cmp.Or(err, g.err, notesErr)
}

func mappingCells(vpn string, m *api.RPMapping) []string {
	var priority string
	if m.Priority != nil {
		priority = fmt.Sprint(*m.Priority)
	}
	rp := words(address(m.RP), when(m.Mode != "sparse", "("+m.Mode+")"))
	return []string{vpn, m.Groups.String(), rp, m.Origin, address(m.From), priority, span(m.Expires)}
}

func rpNotes(set *api.RPSet) (notes []string) {
	add := func(parts ...string) { notes = append(notes, set.VPN+": "+words(parts...)) }
	for _, bsr := range set.BSRs {
		add("The elected BSR", when(bsr.Zone.IsValid(), "of zone "+bsr.Zone.String()),
			fmt.Sprintf("is %v, with priority %d, expiring in %s.", bsr.Address, bsr.Priority, span(bsr.Expires)))
	}
	switch {
	case set.Chosen != nil:
		add("Group", address(set.Group), "has", rpByMapping(set.Chosen)+".")
	case set.Group.IsValid():
		add("Group", address(set.Group), "has no RP.")
	}
	if set.Hint != "" {
		add(set.Hint)
	}
	return notes
}

func rpByMapping(m *api.RPMapping) string {
	mapping := words("by the", m.Origin, "mapping for", m.Groups.String(), labelled("from", address(m.From)))
	if m.Mode != "sparse" {
		return fmt.Sprintf("no RP, since it is in %s mode %s", m.Mode, mapping)
	}
	return fmt.Sprintf("RP %v, %s", m.RP, mapping)
}

// learnedRP says nothing of a static RP, which holds no surprise.
func (o *outline) learnedRP(e *api.Explanation) {
	if e.RPMapping != nil && e.RPMapping.From.IsValid() {
		o.line("RP of the group", rpByMapping(e.RPMapping))
	}
	if e.RPHint != "" {
		o.line("RP of the group", e.RPHint)
	}
}

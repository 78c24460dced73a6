package report

import (
	"cmp"
	"fmt"
	"io"
	"iter"
	"net/netip"
	"strings"
	"time"

	"sagw/internal/gateway"
	"sagw/internal/operator/api"
	"sagw/internal/operator/text"
	"sagw/internal/vpn/rp/rpmap"
)

var rpsTable = Table{
	Name:    "rps",
	Help:    "Which RP serves which groups, and the elected BSR",
	Filters: []api.Parameter{api.ByVPN, api.ByGroup, api.ByRP, api.ByPeer},
	Rows:    RowsOf((*Backend).rps, printRPs),
}

// An RPSet is one VPN's mapping of groups to RPs.
type RPSet struct {
	VPN       string          `json:"vpn"`
	Discovery []string        `json:"discovery"` // what it listens to: bsr and auto_rp
	BSRs      []BSR           `json:"bsrs"`
	Mappings  []api.RPMapping `json:"mappings"`
	Hint      string          `json:"hint,omitempty"`

	// If the filter is one group.
	Group  netip.Addr     `json:"group,omitzero"`
	RP     netip.Addr     `json:"rp,omitzero"`
	Chosen *api.RPMapping `json:"chosen,omitempty"` // the mapping that decides
}

// A BSR is the elected bootstrap router of a scope zone.
type BSR struct {
	Address  netip.Addr   `json:"address"`
	Priority uint8        `json:"priority"`      // the highest wins
	Zone     netip.Prefix `json:"zone,omitzero"` // absent for the global one
	Expires  time.Time    `json:"expires"`
}

// rps yields each VPN's mappings. The filter's peer is the BSR or the mapping agent.
func (b *Backend) rps(f api.Filter) iter.Seq[RPSet] {
	return batches(b.selected(f.VPN), func(v gateway.View, _ uint32, add func(RPSet)) uint32 {
		add(rpSetRow(v, &f))
		return 0
	})
}

func rpSetRow(v gateway.View, f *api.Filter) RPSet {
	row := RPSet{VPN: v.Config().Name, Discovery: []string{}, BSRs: []BSR{}, Mappings: []api.RPMapping{}, Hint: discoveryHint(v)}
	for _, origin := range v.RPs().Discovery() {
		row.Discovery = append(row.Discovery, origin.String())
	}
	for _, bsr := range v.RPs().BSRs() {
		row.BSRs = append(row.BSRs, BSR(bsr))
	}
	for _, m := range v.RPs().Mappings() {
		coversGroups := !f.Group.IsValid() || f.Group.Overlaps(m.Groups)
		if coversGroups && f.RPAndPeer(m.RP, m.From) {
			row.Mappings = append(row.Mappings, mappingRow(&m))
		}
	}

	if f.Group.IsSingleIP() {
		row.Group = f.Group.Addr()
		row.RP, _ = v.RPs().For(row.Group)
		row.Chosen = decidingMapping(v, row.Group)
	}
	return row
}

func decidingMapping(v gateway.View, group netip.Addr) *api.RPMapping {
	m, exists := v.RPs().DecidingMapping(group)
	if !exists {
		return nil
	}
	return new(mappingRow(&m))
}

func mappingRow(m *rpmap.Mapping) api.RPMapping {
	row := api.RPMapping{
		Groups: m.Groups, RP: m.RP, Mode: m.Mode.String(), Origin: m.Origin.String(), From: m.From, Expires: m.Expires, Zone: m.Zone,
	}
	if m.Origin == rpmap.FromBSR {
		row.Priority, row.HashMaskLength = new(m.Priority), new(m.HashMaskBits)
	}
	return row
}

// discoveryHint says what to do about a VPN that listens for RPs and has learned none.
func discoveryHint(v gateway.View) string {
	stats := v.RPs().Stats()
	learned := stats.Mappings[rpmap.FromBSR] + stats.Mappings[rpmap.FromAutoRP]
	switch {
	case len(v.RPs().Discovery()) == 0 || learned > 0:
		return ""
	case stats.BSRs > 0:
		return "The BSR names no RP; see that a candidate RP reaches it."
	}
	return "No RP has been learned, which can take a minute. If it lasts, run sagw show rejected, and see that the " +
		"neighbour sends Bootstrap messages or 224.0.1.40 to this link."
}

// A vpnMapping is a line of the table.
type vpnMapping struct {
	vpn string
	api.RPMapping
}

// printRPs prints a table of the mappings, and then what else there is to say of each VPN.
func printRPs(w io.Writer, sets iter.Seq[RPSet]) error {
	var notes strings.Builder
	mappings := func(yield func(vpnMapping) bool) {
		for set := range sets {
			for _, m := range set.Mappings {
				if !yield(vpnMapping{set.VPN, m}) {
					return
				}
			}
			for _, note := range rpNotes(&set) {
				notes.WriteString(text.Plain(note) + "\n")
			}
		}
	}
	err := text.Table(w, mappings, nil,
		text.Column("VPN", func(m *vpnMapping) string { return m.vpn }),
		text.Column("GROUPS", func(m *vpnMapping) string { return m.Groups.String() }),
		text.Column("RP", func(m *vpnMapping) string {
			return text.Words(text.Address(m.RP), text.When(m.Mode != "sparse", "("+m.Mode+")"))
		}),
		text.Column("ORIGIN", func(m *vpnMapping) string { return m.Origin }),
		text.Column("FROM", func(m *vpnMapping) string { return text.Address(m.From) }),
		text.Column("PRIORITY", mappingPriority),
		text.Column("EXPIRES", func(m *vpnMapping) string { return text.Span(m.Expires) }),
	)
	_, notesErr := io.WriteString(w, notes.String())
	return cmp.Or(err, notesErr)
}

func mappingPriority(m *vpnMapping) string {
	if m.Priority == nil {
		return ""
	}
	return fmt.Sprint(*m.Priority)
}

func rpNotes(set *RPSet) (notes []string) {
	add := func(parts ...string) { notes = append(notes, set.VPN+": "+text.Words(parts...)) }
	for _, bsr := range set.BSRs {
		add("The elected BSR", text.When(bsr.Zone.IsValid(), "of zone "+bsr.Zone.String()),
			fmt.Sprintf("is %v, with priority %d, expiring in %s.", bsr.Address, bsr.Priority, text.Span(bsr.Expires)))
	}
	switch {
	case set.Chosen != nil:
		add("Group", text.Address(set.Group), "has", set.Chosen.Text()+".")
	case set.Group.IsValid():
		add("Group", text.Address(set.Group), "has no RP.")
	}
	if set.Hint != "" {
		add(set.Hint)
	}
	return notes
}

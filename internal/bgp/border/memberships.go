package border

import (
	"slices"

	"sagw/internal/bgp/rib"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// Targets returns what an ASBR asks a peer for (RFC 4684): the requests that name it, and the targets of that peer's list
// or, inside the AS, of all lists.
func (b *ASBR) Targets(of *rib.Source) []rpec.Community {
	targets := []rpec.Community{b.target}
	for _, neighbor := range b.neighbors {
		if !isNeighbor(of) || of == neighbor {
			targets = slices.AppendSeq(targets, neighbor.Allowed().All())
		}
	}
	return targets
}

// Exported asks a peer for the joins to a PE while we pass it an I-PMSI route of that PE, since such a join need not name
// us (RFC 6514 section 11.1.3).
func (b *ASBR) Exported(to *rib.Session, e rib.Entry, sent rib.Advert) {
	if e.Kind != mvpnsa.IntraASIPMSI {
		return
	}
	var member mvpnsa.NLRI
	_ = member.UnmarshalBinary(b.table.Bytes(e.ID)) // the table holds no malformed route
	if member.Originator.Is4() && member.Originator != b.nextHop {
		b.table.AskForJoins(to, member.Originator, e.ID, sent.IsRewritten())
	}
}

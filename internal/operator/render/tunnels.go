package render

import (
	"fmt"

	"sagw/internal/operator/api"
	"sagw/internal/tunnel"
)

// maxListedLeaves keeps a row of a table short.
const maxListedLeaves = 4

// selectiveTunnel says in a few words where a flow goes in the core, or how it comes.
func selectiveTunnel(s *api.Selective) string {
	switch {
	case s == nil:
		return ""
	case s.Role == api.Leaf && s.Problem != "":
		return "S-PMSI " + s.Route + ": " + s.Problem
	case s.Role == api.Leaf:
		return words("leaf of S-PMSI", s.Route, labelled("on tree", address(s.Tree)))
	case !s.Switched:
		return "inclusive until it switches"
	case s.Tree.IsValid():
		return "selective on tree " + address(s.Tree)
	case len(s.Leaves) == 0:
		return "selective, with no leaf"
	case len(s.Leaves) > maxListedLeaves:
		return fmt.Sprint("selective to ", len(s.Leaves), " leaves")
	}
	return "selective to " + addresses(s.Leaves)
}

func (o *outline) selectiveTunnel(s *api.Selective) {
	if s == nil {
		return
	}
	o.line("Joins", "tunnel:", selectiveTunnel(s), when(s.Answered, "- we announce a Leaf route"),
		when(len(s.Leaves) > maxListedLeaves, "- "+addresses(s.Leaves)))
}

// tunnelLines are for a tunnel that is not the default one.
func tunnelLines(t *api.Tunnel) []string {
	isDefault := t == nil || t.Kind == tunnel.DefaultKind.String() && !t.Selective
	if isDefault {
		return nil
	}
	return []string{words("Tunnel:", t.Own+when(t.Selective, ", selective")+when(t.Method != "", ": "+t.Method))}
}

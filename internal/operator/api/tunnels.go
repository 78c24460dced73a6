package api

import (
	"fmt"
	"net/netip"

	"sagw/internal/operator/text"
)

// A Tunnel is a VPN's provider tunnel.
type Tunnel struct {
	Kind      string `json:"kind"` // vxlan, mpls_udp or pim_ssm
	Own       string `json:"own"`  // this gateway's end of the inclusive tunnel
	Selective bool   `json:"selective"`
	Method    string `json:"method,omitempty"` // by which the kernel sends a flow to its leaves only

	SPMSIOriginated int `json:"spmsi_originated"`
	SPMSIReceived   int `json:"spmsi_received"`
	LeavesReceived  int `json:"leaves_received"`
}

// The roles of a gateway in a selective tunnel.
const (
	Root = "root"
	Leaf = "leaf"
)

// Selective is one flow's selective tunnel.
type Selective struct {
	Role  string     `json:"role"`
	Route string     `json:"route"`         // the source and group of the S-PMSI route, perhaps with wildcards
	Tree  netip.Addr `json:"tree,omitzero"` // the provider's group

	// Of a root.
	Switched bool         `json:"switched,omitempty"` // the flow has left the inclusive tunnel
	Leaves   []netip.Addr `json:"leaves,omitempty"`

	// Of a leaf.
	Answered bool   `json:"answered,omitempty"` // it announces a Leaf route
	Problem  string `json:"problem,omitempty"`
}

// MaxListedLeaves keeps a row of a table short.
const MaxListedLeaves = 4

// Text says in a few words where a flow goes in the core, or how it comes.
func (s *Selective) Text() string {
	switch {
	case s.Role == Leaf && s.Problem != "":
		return "S-PMSI " + s.Route + ": " + s.Problem
	case s.Role == Leaf:
		return text.Words("leaf of S-PMSI", s.Route, text.Labelled("on tree", text.Address(s.Tree)))
	case !s.Switched:
		return "inclusive until it switches"
	case s.Tree.IsValid():
		return "selective on tree " + text.Address(s.Tree)
	case len(s.Leaves) == 0:
		return "selective, with no leaf"
	case len(s.Leaves) > MaxListedLeaves:
		return fmt.Sprint("selective to ", len(s.Leaves), " leaves")
	}
	return "selective to " + text.Addresses(s.Leaves)
}

package tunnel

import (
	"encoding/binary"
	"slices"

	"sagw/internal/bgp"
	"sagw/internal/private"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// A PE has one Leaf A-D route for a tunnel, however many of its VPNs take it (RFC 7900 section 8). With MPLS its label
// stands for the root's VRF, and the PE copies each packet to those VPNs. A VNI leads into one VPN, so the route lists
// one for each, and the root makes the copies.

const (
	// MaxVNIsInLeaf leaves room for the other attributes in an UPDATE.
	MaxVNIsInLeaf = 400
	// leafBlock has a label for each VRF number, type of route and family.
	leafBlock      = 1 << 18
	firstLeafLabel = 1<<20 - leafBlock
	maxVNI         = 1<<24 - 1
)

// LeafLabels gives each VRF of a root its own labels (RFC 7988 section 7.1). The outer source address tells the roots
// apart, so a label follows from the VRF's number and is the same in each run. They are the highest labels. The map has
// the stand-ins for those that the gateway's VPNs are configured with.
type LeafLabels map[uint32]uint32

// NewLeafLabels is false if there is no stand-in for one of the configured labels.
func NewLeafLabels(configured map[uint32]bool) (labels LeafLabels, ok bool) {
	for label := range configured {
		if label < firstLeafLabel {
			continue
		}
		standIn := label
		for configured[standIn] && standIn >= leafBlock {
			standIn -= leafBlock
		}
		if configured[standIn] || standIn < mplsInUDP.lowestLabel {
			return nil, false
		}
		if labels == nil {
			labels = LeafLabels{}
		}
		labels[label] = standIn
	}
	return labels, true
}

// For returns the label for the answer to an A-D route of the VRF with a number. Its inclusive tunnel has its own, which
// another VPN may take although it gets the same packets under its own label.
func (l LeafLabels) For(vrf uint16, route *bgp.NLRI) uint32 {
	label := firstLeafLabel + 4*uint32(vrf)
	if route.Type == mvpnsa.SPMSI {
		label += 2
	}
	if route.Family == bgp.MVPN6 {
		label++
	}
	standIn, isTaken := l[label]
	if isTaken {
		return standIn
	}
	return label
}

// MergeLeaves returns the attributes of a Leaf route with which several VPNs answer. It is false if they do not all fit.
func MergeLeaves(answers []*bgp.Attrs) (merged *bgp.Attrs, isWhole bool) {
	var further []rpec.Community
	for _, answer := range answers[1:] {
		if answer.Has(vxlan.encapsulation) {
			c := private.Community{Subtype: private.FurtherVNI}
			binary.BigEndian.PutUint32(c.Value[:], answer.PMSI.Label)
			further = append(further, c.Encode())
		}
	}
	if len(further) == 0 {
		return answers[0], true
	}
	merged = new(*answers[0])
	merged.Communities = slices.Concat(merged.Communities, further[:min(len(further), MaxVNIsInLeaf-1)])
	return merged, len(further) < MaxVNIsInLeaf
}

// LeavesOf returns where a Leaf route asks for copies.
func (c *Config) LeavesOf(attrs *bgp.Attrs) ([]Endpoint, error) {
	first, err := c.receiverOf(attrs)
	if !first.Address.IsValid() {
		return nil, err
	}
	leaves := []Endpoint{first}
	for _, community := range attrs.Communities {
		further := private.Decode(community)
		if further.Subtype == private.FurtherVNI && c.Kind == VXLAN && len(leaves) < MaxVNIsInLeaf {
			leaves = append(leaves, Endpoint{Address: first.Address, Label: binary.BigEndian.Uint32(further.Value[:]) & maxVNI})
		}
	}
	return leaves, nil
}

package tunnel

import (
	"encoding/binary"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/private"
	"sagw/rpec"
)

// A PE has one Leaf A-D route for a tunnel, however many of its VPNs take it (RFC 7900 section 8). With MPLS its label
// stands for the root's VRF, and the PE copies each packet to those VPNs. A VNI leads into one VPN, so the route lists
// one for each, and the root makes the copies.

// MaxVNIsInLeaf leaves room for the other attributes in an UPDATE.
const MaxVNIsInLeaf = 400

// MergeLeaves returns the attributes of a Leaf route with which several VPNs answer. It is false if they do not all fit.
func MergeLeaves(answers []*wire.Attrs) (merged *wire.Attrs, isWhole bool) {
	var further []rpec.Community
	for _, answer := range answers[1:] {
		kind, _, isKnown := kindOf(answer)
		if isKnown && kind.labelNamesVPN() {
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
func (c *Config) LeavesOf(attrs *wire.Attrs) ([]Endpoint, error) {
	first, err := c.receiverOf(attrs)
	if !first.Address.IsValid() {
		return nil, err
	}
	leaves := []Endpoint{first}
	for _, community := range attrs.Communities {
		further := private.Decode(community)
		if further.Subtype == private.FurtherVNI && c.Kind.labelNamesVPN() && len(leaves) < MaxVNIsInLeaf {
			leaves = append(leaves, Endpoint{Address: first.Address, Label: binary.BigEndian.Uint32(further.Value[:]) & maxLabelField})
		}
	}
	return leaves, nil
}

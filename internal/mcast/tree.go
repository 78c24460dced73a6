package mcast

import "net/netip"

// A TreeKind is one of the three kinds of state that a router keeps (RFC 7761 section 4.1).
type TreeKind uint8

// The kinds of tree.
const (
	SourceTree         TreeKind = iota // (S,G)
	SharedTree                         // (*,G)
	SourceOnSharedTree                 // (S,G,rpt)
)

// A Tree is what a Join or a Prune is about. A shared tree has no source.
type Tree struct {
	SG
	Kind TreeKind
}

// Tree returns (S,G).
func (sg SG) Tree() Tree { return Tree{SG: sg, Kind: SourceTree} }

// OnSharedTree returns (S,G,rpt).
func (sg SG) OnSharedTree() Tree { return Tree{SG: sg, Kind: SourceOnSharedTree} }

// SharedTreeOf returns (*,G).
func SharedTreeOf(group netip.Addr) Tree { return Tree{SG: SG{Group: group}, Kind: SharedTree} }

// TreeOf reads the form that the public packages and the operator use, in which (*,G) is a group without a source.
func TreeOf(sg SG) Tree {
	if sg.Source.IsValid() {
		return sg.Tree()
	}
	return SharedTreeOf(sg.Group)
}

// IsShared reports whether the tree is (*,G).
func (t Tree) IsShared() bool { return t.Kind == SharedTree }

// Package border makes a speaker an ASBR for non-segmented tunnels (RFC 6514 sections 9.1 and 11.2). It is the table's
// relay, and stores no routes: it picks a path, and rewrites its attributes as a session is sent it.
//
// It passes on two kinds of route. An announcement goes to every peer on the other side. A request, which is a join or a
// Leaf route, goes back the way that its root's announcement came.
package border

import (
	"net/netip"
	"slices"

	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/wire"
	"sagw/internal/slab"
	"sagw/rpec"
)

// An ASBR passes MCAST-VPN routes between ASes, as far as each neighbour's list of targets allows. The table's lock
// guards it.
type ASBR struct {
	table   rib.View
	localAS wire.LocalAS
	nextHop netip.Addr
	target  rpec.Community // the ASBR Import RT

	neighbors []*rib.Source
	rewrites  map[*rib.Source]rewriteCache
	// requests counts the paths of each entry that follow an announcement, whether or not the table has that.
	requests map[awaited]map[slab.ID]int

	before []crossingState // from Changing to Changed
	offers []rib.Option    // the memory of Offers
}

// New attaches an ASBR to a table that has no routes yet.
func New(table *rib.Table, localAS wire.LocalAS, nextHop netip.Addr) *ASBR {
	b := &ASBR{
		localAS: localAS, nextHop: nextHop, target: rpec.AddressTarget(nextHop, 0),
		rewrites: map[*rib.Source]rewriteCache{}, requests: map[awaited]map[slab.ID]int{},
	}
	b.table = table.SetRelay(wire.MVPNFamilies, b)
	return b
}

// isNeighbor reports whether a source is a peer in another AS.
func isNeighbor(p *rib.Source) bool { return p.Role.External }

func (b *ASBR) isOurAS(asn uint32) bool {
	return asn == b.localAS.ASN || b.localAS.Confederation.Covers(asn)
}

// AddPeer must come before a peer's first session. The list binds it if it is in another AS.
func (b *ASBR) AddPeer(p *rib.Source, list wire.TargetList) {
	if !isNeighbor(p) {
		return
	}
	b.table.Locked(func() {
		b.neighbors = append(b.neighbors, p)
		b.table.Restrict(p, list)
	})
}

// WidenTargets gives a peer a list that includes its old one.
func (b *ASBR) WidenTargets(p *rib.Source, list wire.TargetList) {
	if isNeighbor(p) {
		b.table.Widen(p, list)
	}
}

// RemovePeer undoes AddPeer.
func (b *ASBR) RemovePeer(p *rib.Source) {
	b.table.Locked(func() {
		delete(b.rewrites, p)
		if isNeighbor(p) {
			b.neighbors = slices.DeleteFunc(b.neighbors, func(other *rib.Source) bool { return other == p })
			b.table.TargetsChanged()
		}
	})
}

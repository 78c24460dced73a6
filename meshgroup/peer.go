package meshgroup

import (
	"cmp"
	"net/netip"
	"slices"

	"sagw/internal/slab"
)

type peer struct {
	Peer
	anycast  bool // an Anycast-RP member that is fed Null-Registers in place of SAs
	up       bool
	removed  bool
	sources  int
	position int // in Table.peers

	pending slab.Set // entries to send
	dump    slab.ID  // cursor of the pass that sends the whole cache
}

// peering is what follows from the settings of all peers together.
type peering struct {
	ownAddresses                      []netip.Addr
	somePeerRewrites, allPeersRewrite bool
}

func (t *Table) summarizePeers() {
	c := &t.config
	t.peering = peering{allPeersRewrite: len(c.Peers) > 0}
	own := []netip.Addr{c.OriginatorID}
	for _, p := range c.Peers {
		own = append(own, p.LocalAddress)
		t.somePeerRewrites = t.somePeerRewrites || p.RewriteRP
		t.allPeersRewrite = t.allPeersRewrite && p.RewriteRP
	}
	own = slices.DeleteFunc(own, func(addr netip.Addr) bool { return !addr.IsValid() })
	t.ownAddresses = slices.Compact(own)
}

// configurePeers keeps the state of the peers that stay.
func (t *Table) configurePeers() {
	old := t.peers
	t.peers = nil
	keep := func(config Peer, anycast bool) {
		p := &peer{anycast: anycast, up: anycast}
		if i := slices.IndexFunc(old, func(p *peer) bool { return p.Address == config.Address && p.anycast == anycast }); i >= 0 {
			p = old[i]
			old = slices.Delete(old, i, i+1)
		}
		config.MaxSources = cmp.Or(config.MaxSources, t.config.MaxSources)
		p.Peer = config
		p.position = len(t.peers)
		t.peers = append(t.peers, p)
	}
	for _, config := range t.config.Peers {
		keep(config, false)
	}
	for _, rp := range t.config.RPs {
		for _, member := range rp.Anycast {
			if t.peer(member) == nil { // a member with an MSDP session is told by that, RFC 4610 section 5.1
				keep(Peer{Address: member}, true)
			}
		}
	}
	for _, p := range old {
		p.removed, p.up, p.pending = true, false, slab.Set{}
	}
	t.sendAllAgain() // the new policy may let through what the old one held back
}

// sendAllAgain is for a change that may bear on any SA.
func (t *Table) sendAllAgain() {
	for _, p := range t.peers {
		if p.up {
			p.dump = 1
		}
	}
}

func (t *Table) peer(addr netip.Addr) *peer {
	for _, p := range t.peers {
		if p.Address == addr {
			return p
		}
	}
	return nil
}

// SetPeerUp records whether an MSDP session is established. A new session is sent the whole cache (RFC 3618
// section 5.2). What a lost session taught stays until it expires.
func (t *Table) SetPeerUp(addr netip.Addr, up bool) {
	p := t.peer(addr)
	if p == nil || p.anycast {
		return
	}
	t.forgetPrecedent()
	p.up, p.pending, p.dump = up, slab.Set{}, 0
	if up {
		p.dump = 1
	}
}

// Pending reports whether NextSAs has work for a peer.
func (t *Table) Pending(addr netip.Addr) bool {
	p := t.peer(addr)
	return p != nil && (p.dump != 0 || p.pending.Len() > 0)
}

package simulation

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"sagw/internal/bgp"
)

const (
	usualAS         = 65000
	confederationID = 64496
)

// A coreShape is how the BGP speakers are joined.
type coreShape int

const (
	flatCore   coreShape = iota // a full mesh, or reflectors that have every gateway as a client
	twoLevels                   // two reflectors that are clients of a third
	memberASes                  // three member ASes in a ring, each with a reflector as its border router
)

func shapeOf(seed uint64) coreShape {
	switch seed % 8 {
	case 3:
		return twoLevels
	case 7:
		return memberASes
	}
	return flatCore
}

func (s *speaker) as() uint32 { return cmp.Or(s.memberAS, usualAS) }

func (n *node) hasClient(addr netip.Addr) bool { return slices.Contains(n.clients, addr) }

// addLargeCore gives each PE one of three reflectors. The foreign PE is in the first one's AS.
func (n *network) addLargeCore(pes []*speaker, peer func(a, b *speaker)) {
	for i := range uint32(3) {
		hub := n.addNode(fmt.Sprint("rr", i+1))
		hub.hasGlobal, hub.hub = false, hub
		if n.shape == memberASes {
			hub.memberAS = usualAS + i
		}
		n.hubs = append(n.hubs, hub)
	}

	top := n.hubs[0]
	for _, hub := range n.hubs[1:] {
		peer(&hub.speaker, &top.speaker)
		if n.shape == twoLevels {
			top.clients = append(top.clients, hub.address)
		}
	}
	if n.shape == memberASes {
		peer(&n.hubs[1].speaker, &n.hubs[2].speaker)
	}

	for _, pe := range pes {
		pe.hub = either(pe == &n.foreign.speaker, top, pick(n, n.hubs))
		pe.memberAS = pe.hub.memberAS
		pe.hub.clients = append(pe.hub.clients, pe.address)
		peer(pe, &pe.hub.speaker)
	}
}

func (n *network) confederation() bgp.Confederation {
	if n.shape != memberASes {
		return bgp.Confederation{}
	}
	return bgp.Confederation{ID: confederationID, Members: []uint32{usualAS, usualAS + 1, usualAS + 2}}
}

func (n *network) confederationConfig() string {
	if n.shape != memberASes {
		return ""
	}
	return fmt.Sprintf("confederation_id = %d\nconfederation_members = [%d, %d, %d]\n", confederationID, usualAS, usualAS+1, usualAS+2)
}

// pathThroughHubs is the shortest way between two PEs of a large core.
func (n *network) pathThroughHubs(from, to *speaker) corePath {
	if n.shape == twoLevels && from.hub != to.hub {
		return pathOver(from, &from.hub.speaker, &n.hubs[0].speaker, &to.hub.speaker, to)
	}
	return pathOver(from, &from.hub.speaker, &to.hub.speaker, to)
}

// detours returns the way between two member ASes that leads through the third.
func (n *network) detours(from, to *speaker) (paths []corePath) {
	if n.shape != memberASes || from.hub == to.hub {
		return nil
	}
	for _, third := range n.hubs {
		if third != from.hub && third != to.hub {
			paths = append(paths, pathOver(from, &from.hub.speaker, &third.speaker, &to.hub.speaker, to))
		}
	}
	return paths
}

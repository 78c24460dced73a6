package simulation

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"sagw/internal/bgp/wire"
)

const (
	usualAS         = 65000
	confederationID = 64496
)

func (s *speaker) as() uint32 { return cmp.Or(s.memberAS, usualAS) }

func (n *node) hasClient(addr netip.Addr) bool { return slices.Contains(n.clients, addr) }

// addLargeCore adds three reflectors, and gives each PE one. The foreign PE is in the first one's AS.
func (n *network) addLargeCore() {
	gateways := n.nodes
	for i := range uint32(3) {
		hub := n.addNode(fmt.Sprint("rr", i+1), nodeLayout{})
		hub.hub = hub
		if n.core == memberASes {
			hub.memberAS = usualAS + i
		}
		n.hubs = append(n.hubs, hub)
	}

	top := n.hubs[0]
	for _, hub := range n.hubs[1:] {
		n.peer(&hub.speaker, &top.speaker)
		if n.core == twoLevels {
			top.clients = append(top.clients, hub.address)
		}
	}
	if n.core == memberASes {
		n.peer(&n.hubs[1].speaker, &n.hubs[2].speaker)
	}

	attach := func(pe *speaker, hub *node) {
		pe.hub, pe.memberAS = hub, hub.memberAS
		n.addClient(hub, pe)
	}
	attach(&n.foreign.speaker, top)
	for _, pe := range gateways {
		attach(&pe.speaker, n.hubs[pe.reflector])
	}
}

func (n *network) confederation() wire.Confederation {
	if n.core != memberASes {
		return wire.Confederation{}
	}
	return wire.Confederation{ID: confederationID, Members: []uint32{usualAS, usualAS + 1, usualAS + 2}}
}

func (n *network) confederationConfig() string {
	if n.core != memberASes {
		return ""
	}
	return fmt.Sprintf("confederation_id = %d\nconfederation_members = [%d, %d, %d]\n", confederationID, usualAS, usualAS+1, usualAS+2)
}

// pathThroughHubs is the shortest way between two PEs of a large core.
func (n *network) pathThroughHubs(from, to *speaker) corePath {
	if n.core == twoLevels && from.hub != to.hub {
		return pathOver(from, &from.hub.speaker, &n.hubs[0].speaker, &to.hub.speaker, to)
	}
	return pathOver(from, &from.hub.speaker, &to.hub.speaker, to)
}

// detours returns the way between two member ASes that leads through the third.
func (n *network) detours(from, to *speaker) (paths []corePath) {
	if n.core != memberASes || from.hub == to.hub {
		return nil
	}
	for _, third := range n.hubs {
		if third != from.hub && third != to.hub {
			paths = append(paths, pathOver(from, &from.hub.speaker, &third.speaker, &to.hub.speaker, to))
		}
	}
	return paths
}

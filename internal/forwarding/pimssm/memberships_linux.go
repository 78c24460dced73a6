package pimssm

import (
	"fmt"
	"io"
	"maps"
	"slices"

	"sagw/internal/forwarding/kernel"
	"sagw/internal/tunnel"
)

// maxTrees bounds the sockets of a VPN, and the state that its peers can make it ask of the core.
const maxTrees = 1024

// memberships are the trees that the kernel reports by IGMPv3 on one interface. Each has a socket of its own, since by
// default a socket may have only 20 groups, and 10 sources in each.
type memberships struct {
	kernel  kernel.Kernel
	ifIndex int                           // zero while there is no interface
	sockets map[tunnel.Endpoint]io.Closer // nil for a tree that is not joined on the interface yet
}

func (m *memberships) trees() []tunnel.Endpoint { return slices.Collect(maps.Keys(m.sockets)) }

// moveTo leaves every tree if the interface is another one. They must then be joined again.
func (m *memberships) moveTo(ifIndex int) {
	if ifIndex == m.ifIndex {
		return
	}
	m.ifIndex = ifIndex
	for _, tree := range m.trees() {
		m.leave(tree)
		m.sockets[tree] = nil
	}
}

func (m *memberships) join(tree tunnel.Endpoint) error {
	socket, isListed := m.sockets[tree]
	if !isListed && len(m.sockets) >= maxTrees {
		return fmt.Errorf("the VPN has its limit of %d trees", maxTrees)
	}
	m.sockets[tree] = socket
	if socket != nil || m.ifIndex == 0 {
		return nil
	}

	socket, err := m.kernel.JoinTree(m.ifIndex, tree.Address, tree.Group)
	if err != nil {
		return err
	}
	m.sockets[tree] = socket
	return nil
}

func (m *memberships) leave(tree tunnel.Endpoint) {
	socket := m.sockets[tree]
	if socket != nil {
		_ = socket.Close()
	}
	delete(m.sockets, tree)
}

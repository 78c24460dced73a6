package site

import (
	"net/netip"
	"slices"

	"sagw/pim"
)

// A Socket names one family on one interface. Without an interface it is the socket for Registers.
type Socket struct {
	Interface string
	IPv6      bool
}

// Sockets are those of one protocol, each with the index of its interface.
type Sockets map[Socket]int

func socketOn(iface string, family netip.Addr) Socket {
	return Socket{Interface: iface, IPv6: family.Is6()}
}

// SocketOf returns the socket by which a PIM packet comes or leaves.
func SocketOf(p *pim.Packet) Socket { return socketOn(p.Interface, p.Source) }

// Indexes returns the index of each usable interface.
func (l *Links) Indexes() map[string]int {
	indexes := map[string]int{}
	for name, iface := range l.Usable {
		indexes[name] = iface.Index
	}
	return indexes
}

// Sockets returns one for each link that passes a test.
func (l *Links) Sockets(isWanted func(Socket) bool) Sockets {
	sockets := Sockets{}
	for _, link := range l.PIM {
		socket := socketOn(link.Interface, link.Address)
		if isWanted(socket) {
			sockets[socket] = l.Usable[link.Interface].Index
		}
	}
	return sockets
}

// With returns the links that have one of some sockets.
func (l *Links) With(open []Socket) []pim.Link {
	lacksSocket := func(link pim.Link) bool { return !slices.Contains(open, socketOn(link.Interface, link.Address)) }
	return slices.DeleteFunc(slices.Clone(l.PIM), lacksSocket)
}

// FamilyName returns "IPv4" or "IPv6".
func (s Socket) FamilyName() string {
	if s.IPv6 {
		return "IPv6"
	}
	return "IPv4"
}

func (s Socket) family() netip.Addr {
	if s.IPv6 {
		return netip.IPv6Unspecified()
	}
	return netip.IPv4Unspecified()
}

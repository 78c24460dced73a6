package pim

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
)

const (
	nullBit        = 1 << 30
	ipv4HeaderSize = 20
	ipv6HeaderSize = 40
)

// A Register tells the RP of a source (section 4.9.3).
type Register struct {
	Null          bool
	Source, Group netip.Addr
	// Packet is the encapsulated packet; on receipt it points into the parsed bytes. If it is nil, a dummy header is sent.
	Packet []byte
}

func (*Register) kind() byte { return typeRegister }

func (m *Register) write(w *writer) {
	var flags uint32
	if m.Null {
		flags = nullBit
	}
	w.uint32(flags)
	addresses := append(m.Source.AsSlice(), m.Group.AsSlice()...)
	switch {
	case m.Packet != nil:
		w.b = append(w.b, m.Packet...)
	case m.Source.Is4() && m.Group.Is4():
		header := append([]byte{0x45, 0, 0, ipv4HeaderSize, 0, 0, 0, 0, 1, protocol, 0, 0}, addresses...)
		binary.BigEndian.PutUint16(header[10:], checksum(header, m.Source, m.Group))
		w.b = append(w.b, header...)
	case m.Source.Is6() && m.Group.Is6():
		w.b = append(w.b, 0x60, 0, 0, 0, 0, headerSize, protocol, 1)
		w.b = append(w.b, addresses...)
		w.uint32(uint32(checksum(make([]byte, headerSize), m.Source, m.Group)))
	default:
		w.err = errors.New("source and group are not of one family")
	}
}

// read takes only the two addresses from a Null-Register's dummy header, since routers fill in the rest carelessly.
func (m *Register) read(r *reader) {
	m.Null = r.Uint32()&nullBit != 0
	m.Packet = r.Rest
	ipVersion, size, before := byte(4), 4, ipv4HeaderSize-8
	if !r.ipv4 {
		ipVersion, size, before = 6, 16, ipv6HeaderSize-32
	}
	header := r.Bytes(before)
	if !m.Null && header[0]>>4 != ipVersion {
		r.Fail(errors.New("the encapsulated packet is of another IP version"))
	}
	m.Source, m.Group = r.Address(size), r.Address(size)
}

// A RegisterStop tells a DR to stop encapsulating (section 4.9.4).
type RegisterStop struct {
	Source, Group netip.Addr
}

func (*RegisterStop) kind() byte { return typeRegisterStop }

func (m *RegisterStop) write(w *writer) {
	w.masked(m.Group, 0)
	w.address(m.Source)
}

func (m *RegisterStop) read(r *reader) {
	m.Group, _, _ = r.masked()
	m.Source = r.unicast()
}

// An RP is the rendezvous point of a group and, with Anycast-RP (RFC 4610), the set that shares its address.
type RP struct {
	Address netip.Addr
	Self    netip.Addr   // our own address in the set
	Members []netip.Addr // the others
}

// Takes reports whether a Register that reached this host was meant for it as the RP (section 4.4.2).
func (rp *RP) Takes(p Packet) bool {
	return p.Destination == rp.Address || p.Destination == rp.Self && rp.Relayed(p)
}

// Relayed reports whether a Register comes from another member of the set.
func (rp *RP) Relayed(p Packet) bool { return slices.Contains(rp.Members, p.Source) }

// Copies returns the copies of an accepted Register for the other members (RFC 4610 sections 3 and 4).
func (rp *RP) Copies(p Packet) (copies []Packet) {
	if rp.Relayed(p) {
		return nil
	}
	for _, member := range rp.Members {
		copies = append(copies, Packet{Source: rp.Self, Destination: member, TTL: p.TTL, Message: p.Message})
	}
	return copies
}

// Stop returns the answer to a Register. An RP that never forwards from the register tunnel gives it to every
// Register, accepted or not, from the address that the Register was sent to.
func (m *Register) Stop(p Packet) Packet {
	return Packet{Source: p.Destination, Destination: p.Source, Message: &RegisterStop{Source: m.Source, Group: m.Group}}
}

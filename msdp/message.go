// Package msdp implements the messages and the peer connection of the Multicast Source Discovery Protocol
// (RFC 3618). It keeps no cache and makes no RPF decision; package meshgroup does.
package msdp

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"sagw/internal/mcast"
	"slices"
)

// Port is the well-known TCP port.
const Port = 639

// EntriesPerMessage is the most entries sent in one message. The format allows 255, but some peers read far fewer.
const EntriesPerMessage = 120

const (
	typeSourceActive = 1
	typeKeepAlive    = 4

	headerSize   = 3
	saHeaderSize = 8
	entrySize    = 12
	hostPrefix   = 32
)

var keepAlive = []byte{typeKeepAlive, 0, headerSize}

// An Entry is one active source of one group. It has the fields Source and Group.
type Entry = mcast.SG

// SourceActive is a list of sources that one RP announces.
type SourceActive struct {
	RP      netip.Addr
	Entries []Entry
	// NotHosts holds received entries whose source prefix length is not 32. They are never sent.
	NotHosts []Entry
}

// AppendBinary appends as many Source-Active messages as the entries need.
func (sa *SourceActive) AppendBinary(b []byte) ([]byte, error) {
	if !sa.RP.Is4() {
		return b, fmt.Errorf("msdp: RP %v is not an IPv4 address", sa.RP)
	}
	start, rp := len(b), sa.RP.As4()
	for entries := range slices.Chunk(sa.Entries, EntriesPerMessage) {
		size := saHeaderSize + entrySize*len(entries)
		b = append(b, typeSourceActive, byte(size>>8), byte(size), byte(len(entries)), rp[0], rp[1], rp[2], rp[3])
		for _, e := range entries {
			if !e.Source.Is4() || !e.Group.Is4() {
				return b[:start], fmt.Errorf("msdp: (%v, %v) is not an IPv4 source and group", e.Source, e.Group)
			}
			g, s := e.Group.As4(), e.Source.As4()
			b = append(b, 0, 0, 0, hostPrefix, g[0], g[1], g[2], g[3], s[0], s[1], s[2], s[3])
		}
	}
	return b, nil
}

// UnmarshalBinary decodes one whole Source-Active message, reusing the slices in sa. It steps over encapsulated data.
func (sa *SourceActive) UnmarshalBinary(b []byte) error {
	if len(b) < saHeaderSize || b[0] != typeSourceActive || int(binary.BigEndian.Uint16(b[1:])) != len(b) {
		return fmt.Errorf("msdp: %d bytes are not a whole Source-Active message", len(b))
	}
	count := int(b[3])
	if saHeaderSize+entrySize*count > len(b) {
		return fmt.Errorf("msdp: Source-Active message of %d bytes cannot hold its %d entries", len(b), count)
	}
	sa.RP, sa.Entries, sa.NotHosts = netip.AddrFrom4([4]byte(b[4:])), sa.Entries[:0], sa.NotHosts[:0]
	for b = b[saHeaderSize:]; count > 0; count, b = count-1, b[entrySize:] {
		e := Entry{Group: netip.AddrFrom4([4]byte(b[4:])), Source: netip.AddrFrom4([4]byte(b[8:]))}
		if b[3] == hostPrefix {
			sa.Entries = append(sa.Entries, e)
		} else {
			sa.NotHosts = append(sa.NotHosts, e)
		}
	}
	return nil
}

// split cuts the first message from b. It returns none while that message is incomplete. Messages longer than the
// 9192 bytes that a peer may send are accepted all the same (RFC 3618 section 12).
func split(b []byte) (message []byte, err error) {
	if len(b) < headerSize {
		return nil, nil
	}
	size := int(binary.BigEndian.Uint16(b[1:]))
	if size < headerSize {
		return nil, fmt.Errorf("msdp: message of type %d has the impossible length %d", b[0], size)
	}
	if size > len(b) {
		return nil, nil
	}
	return b[:size], nil
}

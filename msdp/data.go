package msdp

import (
	"encoding/binary"
	"fmt"
	"net/netip"
)

// MaxData is the longest packet that fits in a Source-Active message with one entry (RFC 3618 section 12).
const MaxData = 9192 - saHeaderSize - entrySize

// A DataHandler is a Handler that also takes the packets encapsulated in Source-Active messages (RFC 3618 section 8).
type DataHandler interface {
	Handler
	// ReceiveData is called in place of Receive for a message with a packet, which belongs to the last of its Entries.
	// Both are valid only during the call.
	ReceiveData(sa *SourceActive, packet []byte)
}

// AppendData appends a Source-Active message with one entry, and a packet of that flow.
func AppendData(b []byte, rp netip.Addr, entry Entry, packet []byte) ([]byte, error) {
	if len(packet) > MaxData {
		return b, fmt.Errorf("msdp: a packet of %d bytes does not fit in a message", len(packet))
	}
	start := len(b)
	sa := SourceActive{RP: rp, Entries: []Entry{entry}}
	b, err := sa.AppendBinary(b)
	if err != nil {
		return b, err
	}
	b = append(b, packet...)
	binary.BigEndian.PutUint16(b[start+1:], uint16(len(b)-start))
	return b, nil
}

// dataOf returns the packet in a Source-Active message that has been decoded, if its last entry is that of a host.
func dataOf(message []byte) []byte {
	count := int(message[3])
	end := saHeaderSize + entrySize*count
	if count == 0 || end == len(message) || message[end-entrySize+3] != hostPrefix {
		return nil
	}
	return message[end:]
}

func (s *session) deliverSA(sa *SourceActive, message []byte) {
	packet := dataOf(message)
	handler, takesData := s.peer.handler.(DataHandler)
	if takesData && packet != nil {
		handler.ReceiveData(sa, packet)
	} else {
		s.peer.handler.Receive(sa)
	}
}

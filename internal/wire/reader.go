// Package wire holds what the codecs of PIM, Auto-RP, IGMP, MLD and forwarded packets share.
package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
)

// A Reader remembers its first error and returns zeros from then on, so that a message reads as a list of its fields.
type Reader struct {
	Rest []byte
	Err  error
}

// Fail ends the message.
func (r *Reader) Fail(err error) {
	r.Rest = nil
	if r.Err == nil {
		r.Err = err
	}
}

// Bytes returns the next n bytes, which it does not copy.
func (r *Reader) Bytes(n int) []byte {
	if len(r.Rest) < n {
		r.Fail(errors.New("it ends in the middle of a field"))
		return make([]byte, n)
	}
	field := r.Rest[:n]
	r.Rest = r.Rest[n:]
	return field
}

// Uint8 reads one byte.
func (r *Reader) Uint8() uint8 { return r.Bytes(1)[0] }

// Uint16 reads two bytes in network order.
func (r *Reader) Uint16() uint16 { return binary.BigEndian.Uint16(r.Bytes(2)) }

// Uint32 reads four bytes in network order.
func (r *Reader) Uint32() uint32 { return binary.BigEndian.Uint32(r.Bytes(4)) }

// Address reads an address of 4 or 16 bytes.
func (r *Reader) Address(size int) netip.Addr {
	addr, _ := netip.AddrFromSlice(r.Bytes(size))
	return addr
}

// HasOnlyPadding reports whether nothing is left but zeros, with which some routers fill a message up.
func (r *Reader) HasOnlyPadding() bool { return len(bytes.TrimLeft(r.Rest, "\x00")) == 0 }

package rpmap

import (
	"errors"
	"fmt"
	"net/netip"
	"time"
)

// Auto-RP has no RFC. This is the format that Wireshark and FRR read.
const (
	autoRPMapping = 0x12 // version 1, type 2
	negativeBit   = 0x01
	pimVersions   = 0x03
)

// AutoRPGroup is where mapping agents send.
var AutoRPGroup = netip.MustParseAddrPort("224.0.1.40:496")

// An AutoRP is a mapping agent's message.
type AutoRP struct {
	HoldTime time.Duration // zero is for ever
	RPs      []AutoRPEntry
}

// An AutoRPEntry is one RP and its groups.
type AutoRPEntry struct {
	Address     netip.Addr
	PIMVersions uint8
	Ranges      []AutoRPRange
}

// An AutoRPRange is some groups. Negative ones are for dense mode, and have no RP.
type AutoRPRange struct {
	Groups   netip.Prefix
	Negative bool
}

// ParseAutoRP decodes a mapping message.
func ParseAutoRP(b []byte) (*AutoRP, error) {
	r := newReader(b, false)
	kind := r.Uint8()
	if kind != autoRPMapping {
		r.Fail(fmt.Errorf("version %d and type %d are not those of a mapping", kind>>4, kind&0x0f))
	}
	count := int(r.Uint8())
	m := &AutoRP{HoldTime: time.Duration(r.Uint16()) * time.Second}
	r.Bytes(4) // reserved

	for len(m.RPs) < count && r.Err == nil {
		m.RPs = append(m.RPs, r.autoRPEntry())
	}
	if !r.HasOnlyPadding() {
		r.Fail(errors.New("it goes on after its last RP"))
	}
	if r.Err != nil {
		return nil, fmt.Errorf("an Auto-RP message: %w", r.Err)
	}
	return m, nil
}

func (r *reader) autoRPEntry() AutoRPEntry {
	e := AutoRPEntry{Address: r.address(), PIMVersions: r.Uint8() & pimVersions}
	count := int(r.Uint8())
	for len(e.Ranges) < count && r.Err == nil {
		e.Ranges = append(e.Ranges, AutoRPRange{Negative: r.Uint8()&negativeBit != 0, Groups: r.prefix()})
	}
	return e
}

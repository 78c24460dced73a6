package wire

import (
	"hash/maphash"
	"net/netip"
	"slices"

	"sagw/mvpnsa"
	"sagw/rpec"
)

// plainFields are the parts of an Attrs that == can compare. The others follow from these.
type plainFields struct {
	localPref, med          uint32
	origin                  uint8
	routerID, peer, nextHop netip.Addr
	others                  otherAttrs
}

func (a *Attrs) plainFields() plainFields {
	return plainFields{a.LocalPref, a.MED, a.Origin, a.RouterID, a.Peer, a.NextHop, *a.others()}
}

// Equal reports whether two sets of attributes say the same, and came the same way.
func (a *Attrs) Equal(b *Attrs) bool {
	return a == b || a.plainFields() == b.plainFields() && slices.Equal(a.Communities, b.Communities) && samePMSI(a.PMSI, b.PMSI)
}

func samePMSI(a, b *mvpnsa.PMSI) bool {
	if a == nil || b == nil {
		return a == b
	}
	return a.Flags == b.Flags && a.Type == b.Type && a.Label == b.Label && slices.Equal(a.ID, b.ID)
}

// AddToHash writes the same for equal attributes.
func (a *Attrs) AddToHash(h *maphash.Hash) {
	maphash.WriteComparable(h, a.plainFields())

	buffer := make([]byte, 0, 4*rpec.Size)
	for _, c := range a.Communities {
		buffer = c.Append(buffer)
	}
	if a.PMSI != nil {
		buffer, _ = a.PMSI.AppendBinary(buffer) // Equal tells apart those that cannot be encoded
	}
	_, _ = h.Write(buffer)
}

// Cost is roughly the memory that a set of attributes takes.
func (a *Attrs) Cost() int64 {
	const (
		fixed        = 256
		perCommunity = 16
		perIPv6      = 128 // the address in a wide community is stored apart
	)
	bytes := fixed + len(a.others().encoded) + perCommunity*cap(a.Communities)
	for _, c := range a.Communities {
		if c.Wide() {
			bytes += perIPv6
		}
	}
	if a.PMSI != nil {
		bytes += cap(a.PMSI.ID)
	}
	return int64(bytes)
}

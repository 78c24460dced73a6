package upstream

import (
	"bytes"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/private"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// A Match says how sure it is that one of the upstream PE's A-D routes is from the VRF that a hop leads to.
type Match uint8

// The matches, the surest last.
const (
	NoMatch  Match = iota
	ByTarget       // RFC 7900 section 7.4, for a PE that gives a VRF's extranet routes another RD
	ByNumber       // a gateway's route has the VRF's number, and its RD is changing
	ByRD           // RFC 6514 section 12.1
)

// Match compares an A-D route with the route to the source.
func (t *Table) Match(hop *Hop, rd mvpnsa.RD, attrs *wire.Attrs) Match {
	number, isMarked := private.VRFNumber(attrs.Communities)
	switch {
	case rd == hop.RD:
		return ByRD
	case isMarked && number == hop.VRF:
		return ByNumber
	case !isMarked && t.shareImportTarget(hop.Attrs, attrs) && isSeparated(hop.Attrs) == isSeparated(attrs):
		return ByTarget
	}
	return NoMatch
}

func (t *Table) shareImportTarget(a, b *wire.Attrs) bool {
	return slices.ContainsFunc(a.Communities, func(c rpec.Community) bool { return b.Has(c) && slices.Contains(t.config.Targets, c) })
}

// isSeparated looks for the Extranet Separation community, whose value means nothing (RFC 7900 section 4.5).
func isSeparated(attrs *wire.Attrs) bool {
	return slices.ContainsFunc(attrs.Communities, func(c rpec.Community) bool {
		return !c.Wide() && bytes.HasPrefix(c.Append(nil), []byte{0x03, 0x05})
	})
}

package wire

import "encoding/binary"

// A Label is the three bytes of an MPLS label in an NLRI. In the table its bottom-of-stack bit is clear only if it is
// the top of a stack, whose other labels are not kept.
type Label [labelSize]byte

const (
	labelSize = 3
	labelBits = 8 * labelSize
	bottomBit = 1
)

// ImplicitNull is the label of the prefixes that we originate.
var ImplicitNull = Label{0, 0, 0x31}

var withdrawnLabel = Label{0x80, 0, 0} // RFC 8277 section 2.4

// Number returns all three bytes as one.
func (l Label) Number() uint32 { return uint32(l[0])<<16 | uint32(l[1])<<8 | uint32(l[2]) }

func (l Label) isBottom() bool { return l[2]&bottomBit != 0 }

// IsStack reports whether a stored route of the family came with more labels than this one.
func (l Label) IsStack(f Family) bool { return familyTable[f].label && !l.isBottom() }

// A labeledPrefix is a received NLRI after its length byte: labels, an RD in the VPN families, and a prefix.
type labeledPrefix struct {
	family Family
	bits   int
	bytes  []byte
}

// labelCount says how many labels come first. No field gives that number. RFC 8277 section 2.2 allows one, and has its
// bottom-of-stack bit ignored; but routers that follow RFC 3107 send a stack that ends at that bit, and may repeat it
// in the withdrawal. So where the length permits either, the bytes that would follow decide.
func (p labeledPrefix) labelCount(withdrawn bool) int {
	depth := p.stackDepth()
	if depth <= 1 || !p.fits(depth) {
		return 1
	}
	if !p.fits(1) {
		return depth
	}

	top := Label(p.bytes)
	isPlaceholder := withdrawn && (top == withdrawnLabel || top == Label{}) // RFC 8277 section 2.4
	onlyOneIsLikely := p.isLikely(1) && !p.isLikely(depth)
	if isPlaceholder || onlyOneIsLikely {
		return 1
	}
	return depth
}

// stackDepth counts the labels up to the first with the bottom-of-stack bit. It is zero if none has it.
func (p labeledPrefix) stackDepth() int {
	for depth := 1; depth*labelBits <= p.bits; depth++ {
		if Label(p.bytes[(depth-1)*labelSize:]).isBottom() {
			return depth
		}
	}
	return 0
}

func (p labeledPrefix) fits(labels int) bool { return p.family.allowsLength(p.bits - labels*labelBits) }

// isLikely reports whether what follows so many labels looks like a route that a network would carry. They must fit.
func (p labeledPrefix) isLikely(labels int) bool {
	rest, info := p.bytes[labels*labelSize:], &familyTable[p.family]
	switch {
	case info.rd:
		return binary.BigEndian.Uint16(rest) <= 2 // the types of RFC 4364 section 4.2
	case len(rest) < 2: // a /8 or shorter
		return false
	case info.afi == afiIPv4:
		return rest[0] != 0
	}
	return rest[0]&0xe0 == 0x20 || rest[0]&0xfe == 0xfc // 2000::/3 or fc00::/7
}

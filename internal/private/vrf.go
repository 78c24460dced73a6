package private

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"sagw/rpec"
)

// A gateway's VRF marks its A-D routes with the number in its VRF Route Import community, which ties them to its
// prefixes whatever their RDs and targets are. The marks also name its intranets: the targets that it both exports and
// imports. Two VRFs that share an intranet are sure to import each other's routes, and no others are.

const maxIntranets = 8

// An intranet is the hash of a target, or zero in the mark of a VRF that has none.
type intranet [4]byte

// VRFMarks returns the communities for a VRF's A-D routes.
func VRFMarks(number uint16, exported, imported []rpec.Community) (marks []rpec.Community) {
	for _, target := range exported {
		if slices.Contains(imported, target) && len(marks) < maxIntranets {
			sum := sha256.Sum256(target.Append(nil))
			marks = append(marks, vrfMark(number, intranet(sum[:])))
		}
	}
	if len(marks) == 0 {
		return []rpec.Community{vrfMark(number, intranet{})}
	}
	return marks
}

func vrfMark(number uint16, in intranet) rpec.Community {
	mark := Community{Subtype: VRF}
	binary.BigEndian.PutUint16(mark.Value[:], number)
	copy(mark.Value[2:], in[:])
	return mark.Encode()
}

// VRFNumber returns the number in a route's marks. It is false for the routes of other makers' PEs.
func VRFNumber(communities []rpec.Community) (number uint16, isMarked bool) {
	for _, c := range communities {
		if mark := Decode(c); mark.Subtype == VRF {
			return binary.BigEndian.Uint16(mark.Value[:]), true
		}
	}
	return 0, false
}

// ShareIntranet reports whether the marks of two VRFs name a common intranet.
func ShareIntranet(ours, theirs []rpec.Community) bool {
	return slices.ContainsFunc(ours, func(own rpec.Community) bool {
		in := intranetOf(own)
		return in != intranet{} && slices.ContainsFunc(theirs, func(other rpec.Community) bool { return intranetOf(other) == in })
	})
}

func intranetOf(c rpec.Community) intranet {
	mark := Decode(c)
	if mark.Subtype != VRF {
		return intranet{}
	}
	return intranet(mark.Value[2:])
}

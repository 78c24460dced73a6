package private

import (
	"slices"

	"sagw/rpec"
)

// StaysInAS reports whether a community describes a gateway's links or MSDP peers. Gateways know their partners by these,
// so they are neither sent to another AS nor taken from one.
func StaysInAS(c rpec.Community) bool {
	switch Decode(c).Subtype {
	case LinkID, Peer:
		return true
	default:
		return false
	}
}

// ForPartner returns the community that marks a target as the partner's.
func ForPartner(target rpec.Community) rpec.Community { return partnerTarget(target).Encode() }

// IsForPartner reports whether a route's communities mark a target as the partner's.
func IsForPartner(target rpec.Community, communities []rpec.Community) bool {
	mark := partnerTarget(target)
	return slices.ContainsFunc(communities, func(c rpec.Community) bool { return Decode(c) == mark })
}

// partnerTarget has room for the target's last six bytes.
func partnerTarget(target rpec.Community) Community {
	var buffer [rpec.WideSize]byte
	wire := target.Append(buffer[:0])
	return Community{PartnerTarget, [6]byte(wire[len(wire)-6:])}
}

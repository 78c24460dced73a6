package wire

import "net/netip"

// A Scope limits where a local route goes. The zero value is everywhere.
type Scope struct {
	InternalOnly bool
	OnlyPeer     netip.Addr
}

// Scope returns that of a local route.
func (a *Attrs) Scope() Scope { return a.others().scope }

// A Confinement is how far the well-known communities let a route go (RFC 1997).
type Confinement uint8

// Each is narrower than the one before.
const (
	Unconfined Confinement = iota
	NoExport
	NoExportSubconfed
	NoAdvertise
)

// Confinement returns the narrowest that the route has.
func (a *Attrs) Confinement() Confinement { return a.others().confinement }

// MayBeReflected applies a received route's communities, and spares a member AS what has been there. NO_EXPORT does not
// stop a route within a confederation.
func (a *Attrs) MayBeReflected(to *Audience) bool {
	if to.OtherMember {
		return a.Confinement() < NoExportSubconfed && !a.asPath().hasCrossedMember(to.PeerAS)
	}
	return a.Confinement() < NoAdvertise
}

// HasCrossedAS reports whether an AS is on the path. The member ASes of a confederation do not count.
func (a *Attrs) HasCrossedAS(asn uint32) bool {
	return a.asPath().withoutConfederations().contains(func(crossed uint32) bool { return crossed == asn })
}

// IsReflectionOf reports whether a route began at a router of our own AS with this ID (RFC 4456 section 8).
func (a *Attrs) IsReflectionOf(routerID netip.Addr) bool {
	return !a.External && !a.others().fromMember && a.RouterID == routerID
}

// OfMembership reports whether the attributes came with RT Constraint routes.
func (a *Attrs) OfMembership() bool { return a.others().ofMembership }

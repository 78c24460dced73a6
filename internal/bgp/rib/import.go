package rib

import (
	"encoding/binary"
	"math"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// An Import says which routes a VPN takes.
type Import struct {
	Targets []rpec.Community
	// JoinTarget is the C-multicast Import RT (RFC 6514 section 7). It is zero if the VPN takes no joins.
	JoinTarget rpec.Community
	// LeafTarget is on the Leaf A-D routes that answer the VPN's A-D routes (RFC 6514 section 12.1). Every VPN of a PE
	// has the same, so the RD in the route's key tells them apart. It is zero if the VPN's tunnel has no leaves.
	LeafTarget rpec.Community
	LeafRD     mvpnsa.RD
	Global     bool
}

// A Class is what the policies read of a route's NLRI.
type Class struct {
	Family wire.Family
	Kind   mvpnsa.RouteType
	rd     uint64 // as a number, so that the class stays in registers
}

func rdNumber(rd []byte) uint64 { return binary.BigEndian.Uint64(rd) }

// IsGlobal reports whether it has the RD that marks the routes of the global table (RFC 7716 section 2.1).
func (c Class) IsGlobal() bool { return c.rd == 0 }

// classOf reads the class from a route's canonical bytes.
func classOf(f wire.Family, route []byte) Class {
	if !f.IsMVPN() {
		return Class{Family: f}
	}
	kind := mvpnsa.RouteType(route[0])
	if kind == mvpnsa.Leaf {
		route = route[wire.MVPNHeaderSize:] // its RD is that of the route which it answers
	}
	return Class{f, kind, rdOf(route)}
}

// rdOf returns an RD that no table has for a route that is too short to have one.
func rdOf(route []byte) uint64 {
	if len(route) < wire.MVPNHeaderSize+wire.RDSize {
		return math.MaxUint64
	}
	return rdNumber(route[wire.MVPNHeaderSize:])
}

// admits reports whether the VPN imports a route with these attributes.
func (i *Import) admits(route Class, p *mvpnsa.Path) bool {
	switch {
	case wire.GlobalFamilies.Has(route.Family):
		return i.Global
	case !route.Family.IsMVPN():
		return !i.Global && i.hasImportTarget(p)
	case route.Kind == mvpnsa.SourceTreeJoin || route.Kind == mvpnsa.SharedTreeJoin:
		return i.admitsJoin(route, p)
	case route.Kind == mvpnsa.Leaf:
		return i.admitsLeaf(route, p)
	case i.hasImportTarget(p): // whatever its RD: that is how an extranet is set up, RFC 7716 section 2.2
		return true
	case i.Global && route.IsGlobal():
		untargetedOnBothSides := i.takesUntargeted() && !hasAnyTarget(p)
		return untargetedOnBothSides || i.namesUs(p) // RFC 7716 section 2.2
	}
	return false
}

// admitsJoin applies RFC 6514 section 11.3. The target alone cannot tell, because a VPN's join from another AS names an
// ASBR in just the form that names a global table (section 11.1.3).
func (i *Import) admitsJoin(route Class, p *mvpnsa.Path) bool {
	forThisKindOfTable := route.IsGlobal() == i.Global
	return forThisKindOfTable && i.namesUs(p)
}

// admitsLeaf takes only a route that names us (RFC 7988 section 9).
func (i *Import) admitsLeaf(route Class, p *mvpnsa.Path) bool {
	answersUs := i.LeafTarget.IsTarget() && route.rd == rdNumber(i.LeafRD[:]) && p.Has(i.LeafTarget)
	return answersUs || i.Global && route.IsGlobal() && i.namesUs(p)
}

func (i *Import) hasImportTarget(p *mvpnsa.Path) bool { return slices.ContainsFunc(i.Targets, p.Has) }

func (i *Import) namesUs(p *mvpnsa.Path) bool { return i.JoinTarget.IsTarget() && p.Has(i.JoinTarget) }

// takesUntargeted reports whether it imports MCAST-VPN routes that carry no target.
func (i *Import) takesUntargeted() bool { return i.Global && len(i.Targets) == 0 }

func hasAnyTarget(p *mvpnsa.Path) bool {
	return slices.ContainsFunc(p.Communities, rpec.Community.IsTarget)
}

func (i *Import) allTargets() []rpec.Community {
	own := slices.DeleteFunc([]rpec.Community{i.JoinTarget, i.LeafTarget}, func(c rpec.Community) bool { return !c.IsTarget() })
	return slices.Concat(i.Targets, own)
}

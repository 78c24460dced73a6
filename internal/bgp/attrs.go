package bgp

import (
	"cmp"
	"encoding/binary"
	"math"
	"net/netip"
	"slices"

	"sagw/mvpnsa"
	"sagw/rpec"
)

const (
	flagOptional   = 0x80
	flagTransitive = 0x40
	flagPartial    = 0x20
	flagLong       = 0x10

	wellKnown          = flagTransitive
	optionalTransitive = flagOptional | flagTransitive
)

const (
	attrOrigin           = 1
	attrASPath           = 2
	attrNextHop          = 3
	attrMED              = 4
	attrLocalPref        = 5
	attrAtomicAggregate  = 6
	attrAggregator       = 7
	attrCommunities      = 8
	attrOriginatorID     = 9
	attrClusterList      = 10
	attrMPReach          = 14
	attrMPUnreach        = 15
	attrExtCommunities   = 16
	attrAS4Path          = 17
	attrAS4Aggregator    = 18
	attrPMSI             = 22
	attrWideCommunities  = 25
	attrLargeCommunities = 32
)

const (
	communityNoExport          = 0xffffff01
	communityNoAdvertise       = 0xffffff02
	communityNoExportSubconfed = 0xffffff03

	defaultLocalPref = 100
)

type attribute struct {
	flags, code byte
	value       []byte
}

func (a attribute) append(b []byte) []byte {
	if len(a.value) > math.MaxUint8 {
		b = binary.BigEndian.AppendUint16(append(b, a.flags|flagLong, a.code), uint16(len(a.value)))
	} else {
		b = append(b, a.flags&^flagLong, a.code, byte(len(a.value)))
	}
	return append(b, a.value...)
}

// Attrs are the path attributes that many routes share. They never change.
type Attrs struct {
	mvpnsa.Path
	PMSI *mvpnsa.PMSI

	scope         Scope
	noAdvertise   bool
	staysInMember bool // it has NO_EXPORT_SUBCONFED
	fromMember    bool // a peer in another member AS sent it
	asPath        asPath
	aggregator    []byte // in the four-octet form
	clusterList   []byte
	passed        []attribute // sent on as they came
	identity      string      // of a local route's attributes: equal ones have equal identities
}

// A Scope limits where a local route goes. The zero value is everywhere.
type Scope struct {
	InternalOnly bool
	OnlyPeer     netip.Addr
}

// Local describes the attributes of a route that this router originates.
type Local struct {
	NextHop     netip.Addr
	Communities []rpec.Community
	NoExport    bool
	PMSI        *mvpnsa.PMSI
	Scope       Scope
}

// Attrs returns the attributes.
func (l Local) Attrs() *Attrs {
	a := &Attrs{
		Path: mvpnsa.Path{LocalPref: defaultLocalPref, Local: true, NextHop: l.NextHop, Communities: l.Communities},
		PMSI: l.PMSI, scope: l.Scope,
	}
	add := func(flags, code byte, value []byte) {
		if len(value) > 0 {
			a.passed = append(a.passed, attribute{flags, code, value})
		}
	}
	add(wellKnown, attrOrigin, []byte{0})
	if l.NoExport {
		a.scope.InternalOnly = true
		add(optionalTransitive, attrCommunities, binary.BigEndian.AppendUint32(nil, communityNoExport))
	}
	var narrow, wide []byte
	for _, c := range l.Communities {
		if c.Wide() {
			wide = c.Append(wide)
		} else {
			narrow = c.Append(narrow)
		}
	}
	add(optionalTransitive, attrExtCommunities, narrow)
	add(optionalTransitive, attrWideCommunities, wide)
	if l.PMSI != nil {
		value, _ := l.PMSI.AppendBinary(nil) // the config has checked the label
		add(optionalTransitive, attrPMSI, value)
	}
	identity := a.scope.OnlyPeer.AppendTo(append(l.NextHop.AppendTo(nil), ' '))
	if a.scope.InternalOnly {
		identity = append(identity, " internal"...)
	}
	for _, attr := range a.passed {
		identity = attr.append(identity)
	}
	a.identity = string(identity)
	return a
}

// An audience is what the encoding of attributes depends on, besides the attributes.
type audience struct {
	localAS     uint32
	clusterID   netip.Addr
	external    bool
	otherMember bool // of our confederation
	fourOctet   bool
}

// encode appends every attribute but MP_REACH_NLRI, in rising order.
func (a *Attrs) encode(b []byte, to audience) []byte {
	all, path := slices.Clone(a.passed), a.asPath
	add := func(flags, code byte, value []byte) { all = append(all, attribute{flags, code, value}) }
	if to.external {
		path = path.leaving(to.localAS)
	} else {
		add(wellKnown, attrLocalPref, binary.BigEndian.AppendUint32(nil, a.LocalPref))
	}
	if to.otherMember {
		path = path.throughMember(to.localAS)
	}
	add(wellKnown, attrASPath, path.encode(to.fourOctet))
	if !to.fourOctet && path.withoutConfederations().contains(func(asn uint32) bool { return asn > math.MaxUint16 }) {
		add(optionalTransitive, attrAS4Path, path.withoutConfederations().encode(true))
	}
	if a.aggregator != nil {
		asn := readAS(a.aggregator[:4])
		add(optionalTransitive, attrAggregator, append(appendAS(nil, asn, to.fourOctet), a.aggregator[4:]...))
		if !to.fourOctet && asn > math.MaxUint16 {
			add(optionalTransitive, attrAS4Aggregator, a.aggregator)
		}
	}
	isReflected := !a.Local && !a.fromMember && !to.otherMember
	if isReflected { // RFC 4456 section 8
		add(flagOptional, attrOriginatorID, a.RouterID.AsSlice())
		add(flagOptional, attrClusterList, append(to.clusterID.AsSlice(), a.clusterList...))
	}
	slices.SortFunc(all, func(x, y attribute) int { return cmp.Compare(x.code, y.code) })
	for _, attr := range all {
		b = attr.append(b)
	}
	return b
}

func (a *Attrs) hasWideTarget() bool {
	return slices.ContainsFunc(a.Communities, func(c rpec.Community) bool { return c.Wide() && c.IsTarget() })
}

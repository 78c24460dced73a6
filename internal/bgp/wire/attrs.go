package wire

import (
	"cmp"
	"encoding/binary"
	"iter"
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
	attrPELabels         = 27
	attrLargeCommunities = 32
	attrBFD              = 38
)

const (
	communityLLGRStale         = 0xffff0006
	communityNoExport          = 0xffffff01
	communityNoAdvertise       = 0xffffff02
	communityNoExportSubconfed = 0xffffff03

	defaultLocalPref = 100
	clusterIDSize    = 4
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

	rest *otherAttrs // nil stands for the zero value
}

// otherAttrs is what a VPN does not read of a route. It is apart so that routes which differ in their RP or their
// targets can still share it.
type otherAttrs struct {
	// encoded has the attributes that are passed on as they came, CLUSTER_LIST, and the four-octet forms of AS_PATH and
	// AGGREGATOR. An empty AS_PATH is left out.
	encoded string
	scope   Scope
	partial partialBits

	confinement  Confinement
	hasMED       bool
	hasPELabels  bool
	fromMember   bool // a peer in another member AS sent it
	ofMembership bool // it came with RT Constraint routes
}

// partialBits says, by code, which of the attributes that are kept as fields had the Partial bit. It must stay as it came
// (RFC 4271 section 5).
type partialBits uint32

func (p *partialBits) note(attr attribute) {
	if attr.flags&flagPartial != 0 {
		*p |= 1 << attr.code
	}
}

func (p partialBits) flagOf(code byte) byte {
	if p&(1<<code) != 0 {
		return flagPartial
	}
	return 0
}

var noOtherAttrs otherAttrs

// others returns a value that must not be changed.
func (a *Attrs) others() *otherAttrs { return cmp.Or(a.rest, &noOtherAttrs) }

func (a *Attrs) setOthers(others otherAttrs) {
	if others != noOtherAttrs {
		a.rest = new(others)
	}
}

func (o *otherAttrs) all() iter.Seq[attribute] {
	return func(yield func(attribute) bool) {
		attr, rest, ok := cutAttribute([]byte(o.encoded))
		for ok && yield(attr) {
			attr, rest, ok = cutAttribute(rest)
		}
	}
}

func (o *otherAttrs) value(code byte) []byte {
	for attr := range o.all() {
		if attr.code == code {
			return attr.value
		}
	}
	return nil
}

// with returns a copy in which one encoded attribute is replaced.
func (o *otherAttrs) with(replacement attribute) otherAttrs {
	all := attrList{replacement}
	for attr := range o.all() {
		if attr.code != replacement.code {
			all = append(all, attr)
		}
	}
	changed := *o
	changed.encoded = string(all.appendTo(nil))
	return changed
}

func (a *Attrs) asPath() asPath {
	path, _ := parseASPath(a.others().value(attrASPath), true) // we encoded it
	return path
}

func (a *Attrs) clusterList() []byte { return a.others().value(attrClusterList) }

// LastCluster returns the ID of the reflector that a route came through last, or nothing.
func (a *Attrs) LastCluster() []byte {
	list := a.clusterList()
	return list[:min(clusterIDSize, len(list))]
}

// HasCrossedCluster reports whether an ID is in the CLUSTER_LIST.
func (a *Attrs) HasCrossedCluster(id []byte) bool {
	for crossed := range slices.Chunk(a.clusterList(), clusterIDSize) {
		if slices.Equal(crossed, id) {
			return true
		}
	}
	return false
}

// Local describes the attributes of a route that this router originates.
type Local struct {
	NextHop     netip.Addr
	Communities []rpec.Community
	NoExport    bool
	PMSI        *mvpnsa.PMSI
	BFD         MultipointBFD
	Scope       Scope
}

// Attrs returns the attributes.
func (l Local) Attrs() *Attrs {
	others := otherAttrs{scope: l.Scope}
	if l.NoExport {
		noExport := attribute{optionalTransitive, attrCommunities, binary.BigEndian.AppendUint32(nil, communityNoExport)}
		others.encoded = string(noExport.append(nil))
		others.scope.InternalOnly, others.confinement = true, NoExport
	}

	if l.BFD.IsSet() {
		others = others.with(l.BFD.attribute())
	}
	a := &Attrs{Path: mvpnsa.Path{LocalPref: defaultLocalPref, Local: true, NextHop: l.NextHop, Communities: l.Communities}, PMSI: l.PMSI}
	a.setOthers(others)
	return a
}

// HasWideTarget reports whether some route target is made of an IPv6 address.
func (a *Attrs) HasWideTarget() bool {
	return slices.ContainsFunc(a.Communities, func(c rpec.Community) bool { return c.Wide() && c.IsTarget() })
}

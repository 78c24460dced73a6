package bgp

import (
	"cmp"
	"encoding/binary"
	"math"
	"net/netip"
	"slices"

	"sagw/internal/private"
	"sagw/rpec"
)

// An audience is what the encoding of attributes depends on, besides the attributes.
type audience struct {
	localAS     uint32
	clusterID   netip.Addr
	external    bool
	otherMember bool // of our confederation
	fourOctet   bool
}

// An attrList collects attributes in any order.
type attrList []attribute

func (l *attrList) add(flags, code byte, value []byte) {
	*l = append(*l, attribute{flags, code, value})
}

// appendTo appends the attributes in rising order.
func (l attrList) appendTo(b []byte) []byte {
	slices.SortFunc(l, func(x, y attribute) int { return cmp.Compare(x.code, y.code) })
	for _, attr := range l {
		b = attr.append(b)
	}
	return b
}

// encode appends every attribute but MP_REACH_NLRI.
func (a *Attrs) encode(b []byte, to audience) []byte {
	all := make(attrList, 0, 12)
	a.listDecoded(&all, to)
	all.addASPath(a.asPath(), to)
	for attr := range a.others().all() {
		switch attr.code {
		case attrASPath, attrClusterList:
		case attrAggregator:
			all.addAggregator(attr.value, to)
		default:
			all = append(all, attr)
		}
	}

	isReflected := !a.Local && !a.others().fromMember && !to.otherMember
	if isReflected { // RFC 4456 section 8
		all.add(flagOptional, attrOriginatorID, a.RouterID.AsSlice())
		all.add(flagOptional, attrClusterList, append(to.clusterID.AsSlice(), a.clusterList()...))
	}
	return all.appendTo(b)
}

// listDecoded adds the attributes that are kept only as fields.
func (a *Attrs) listDecoded(all *attrList, to audience) {
	others := a.others()
	all.add(wellKnown, attrOrigin, []byte{a.Origin})
	if others.hasMED {
		all.add(flagOptional, attrMED, binary.BigEndian.AppendUint32(nil, a.MED))
	}
	if !to.external {
		all.add(wellKnown, attrLocalPref, binary.BigEndian.AppendUint32(nil, a.LocalPref))
	}

	addTransitive := func(code byte, value []byte) {
		if len(value) > 0 {
			all.add(optionalTransitive|others.partial.flagOf(code), code, value)
		}
	}
	communities := a.Communities
	if to.external {
		communities = slices.DeleteFunc(slices.Clone(communities), private.StaysInAS)
	}
	narrow, wide := encodeCommunities(communities)
	addTransitive(attrExtCommunities, narrow)
	addTransitive(attrWideCommunities, wide)
	if a.PMSI != nil {
		value, _ := a.PMSI.AppendBinary(nil) // the label was read from the wire, or the config has checked it
		addTransitive(attrPMSI, value)
	}
}

func encodeCommunities(communities []rpec.Community) (narrow, wide []byte) {
	narrow = make([]byte, 0, rpec.Size*len(communities))
	for _, c := range communities {
		if c.Wide() {
			wide = c.Append(wide)
		} else {
			narrow = c.Append(narrow)
		}
	}
	return narrow, wide
}

func (l *attrList) addASPath(path asPath, to audience) {
	if to.external {
		path = path.leaving(to.localAS)
	}
	if to.otherMember {
		path = path.throughMember(to.localAS)
	}
	l.add(wellKnown, attrASPath, path.encode(to.fourOctet))

	needsAS4Path := !to.fourOctet && path.withoutConfederations().contains(func(asn uint32) bool { return asn > math.MaxUint16 })
	if needsAS4Path {
		l.add(optionalTransitive, attrAS4Path, path.withoutConfederations().encode(true))
	}
}

// addAggregator takes the value in its four-octet form.
func (l *attrList) addAggregator(value []byte, to audience) {
	asn := readAS(value[:4])
	l.add(optionalTransitive, attrAggregator, append(appendAS(nil, asn, to.fourOctet), value[4:]...))
	if !to.fourOctet && asn > math.MaxUint16 {
		l.add(optionalTransitive, attrAS4Aggregator, value)
	}
}

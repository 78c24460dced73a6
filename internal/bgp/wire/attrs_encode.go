package wire

import (
	"cmp"
	"encoding/binary"
	"math"
	"net/netip"
	"slices"

	"sagw/internal/private"
	"sagw/rpec"
)

// An Audience is what the encoding of attributes depends on, besides the attributes.
type Audience struct {
	LocalAS, PeerAS uint32
	ClusterID       netip.Addr
	External        bool
	OtherMember     bool // of our confederation
	FourOctet       bool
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
func (a *Attrs) encode(b []byte, to Audience) []byte {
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

	isReflected := !a.Local && !a.others().fromMember && !to.OtherMember
	if isReflected { // RFC 4456 section 8
		all.add(flagOptional, attrOriginatorID, a.RouterID.AsSlice())
		all.add(flagOptional, attrClusterList, append(to.ClusterID.AsSlice(), a.clusterList()...))
	}
	return all.appendTo(b)
}

// listDecoded adds the attributes that are kept only as fields.
func (a *Attrs) listDecoded(all *attrList, to Audience) {
	others := a.others()
	all.add(wellKnown, attrOrigin, []byte{a.Origin})
	if others.hasMED {
		all.add(flagOptional, attrMED, binary.BigEndian.AppendUint32(nil, a.MED))
	}
	if !to.External {
		all.add(wellKnown, attrLocalPref, binary.BigEndian.AppendUint32(nil, a.LocalPref))
	}

	addTransitive := func(code byte, value []byte) {
		if len(value) > 0 {
			all.add(optionalTransitive|others.partial.flagOf(code), code, value)
		}
	}
	communities := a.Communities
	if to.External {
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

func (l *attrList) addASPath(path asPath, to Audience) {
	if to.External {
		path = path.leaving(to.LocalAS)
	}
	if to.OtherMember {
		path = path.throughMember(to.LocalAS)
	}
	l.add(wellKnown, attrASPath, path.encode(to.FourOctet))

	needsAS4Path := !to.FourOctet && path.withoutConfederations().contains(func(asn uint32) bool { return asn > math.MaxUint16 })
	if needsAS4Path {
		l.add(optionalTransitive, attrAS4Path, path.withoutConfederations().encode(true))
	}
}

// addAggregator takes the value in its four-octet form.
func (l *attrList) addAggregator(value []byte, to Audience) {
	asn := readAS(value[:4])
	l.add(optionalTransitive, attrAggregator, append(appendAS(nil, asn, to.FourOctet), value[4:]...))
	if !to.FourOctet && asn > math.MaxUint16 {
		l.add(optionalTransitive, attrAS4Aggregator, value)
	}
}

// EncodedSize returns how many bytes the attributes take in an UPDATE, without MP_REACH_NLRI.
func (a *Attrs) EncodedSize(to Audience) int { return len(a.encode(nil, to)) }

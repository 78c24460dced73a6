package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"sagw/internal/private"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// An attrRule says how to check one known attribute (RFC 7606 section 7).
type attrRule struct {
	name         string
	flags        byte
	size, unit   int  // its length is exactly size, or a non-zero multiple of unit; both zero leaves it to the parser
	discard      bool // if malformed it is left out, and the routes stay
	internalOnly bool
	rebuilt      bool // its encoding depends on the peer that is sent it
}

var attrRules = map[byte]attrRule{
	attrOrigin:           {name: "ORIGIN", flags: wellKnown, size: 1},
	attrASPath:           {name: "AS_PATH", flags: wellKnown, rebuilt: true},
	attrNextHop:          {name: "NEXT_HOP", flags: wellKnown, size: 4, rebuilt: true},
	attrMED:              {name: "MULTI_EXIT_DISC", flags: flagOptional, size: 4},
	attrLocalPref:        {name: "LOCAL_PREF", flags: wellKnown, size: 4, internalOnly: true, rebuilt: true},
	attrAtomicAggregate:  {name: "ATOMIC_AGGREGATE", flags: wellKnown, discard: true},
	attrAggregator:       {name: "AGGREGATOR", flags: optionalTransitive, discard: true, rebuilt: true},
	attrCommunities:      {name: "COMMUNITIES", flags: optionalTransitive, unit: 4},
	attrOriginatorID:     {name: "ORIGINATOR_ID", flags: flagOptional, size: 4, internalOnly: true, rebuilt: true},
	attrClusterList:      {name: "CLUSTER_LIST", flags: flagOptional, unit: 4, internalOnly: true, rebuilt: true},
	attrExtCommunities:   {name: "EXTENDED_COMMUNITIES", flags: optionalTransitive},
	attrAS4Path:          {name: "AS4_PATH", flags: optionalTransitive, discard: true, rebuilt: true},
	attrAS4Aggregator:    {name: "AS4_AGGREGATOR", flags: optionalTransitive, size: 8, discard: true, rebuilt: true},
	attrPMSI:             {name: "PMSI_TUNNEL", flags: optionalTransitive},
	attrWideCommunities:  {name: "IPv6 extended communities", flags: optionalTransitive},
	attrPELabels:         {name: "PE Distinguisher Labels", flags: optionalTransitive},
	attrLargeCommunities: {name: "LARGE_COMMUNITY", flags: optionalTransitive, unit: 12},
	attrBFD:              {name: "BFD Discriminator", flags: optionalTransitive, discard: true},
}

var (
	errMissingAttribute = errors.New("ORIGIN, AS_PATH or NEXT_HOP is missing")
	errFirstAS          = errors.New("AS_PATH: it does not begin with the peer's AS")
)

// A Sender is what the reading of attributes depends on, besides the bytes.
type Sender struct {
	Address, RouterID netip.Addr
	External          bool
	FourOctet         bool
	OtherMember       bool   // of our confederation
	FirstAS           uint32 // if not zero, that with which the path from an external peer must begin
}

type attrParser struct {
	mvpnsa.Path
	PMSI *mvpnsa.PMSI
	from Sender

	other                     otherAttrs // all but encoded, which is made of passed
	passed                    attrList
	path, as4Path             asPath
	aggregator, as4Aggregator []byte // in the four-octet form

	seen                [256]bool
	withdraw, discarded error
}

// cutAttribute cuts the first attribute from b.
func cutAttribute(b []byte) (attr attribute, rest []byte, ok bool) {
	if len(b) < 3 || b[0]&flagLong != 0 && len(b) < 4 {
		return attr, nil, false
	}
	start, size := 3, int(b[2])
	if b[0]&flagLong != 0 {
		start, size = 4, int(binary.BigEndian.Uint16(b[2:]))
	}
	if start+size > len(b) {
		return attribute{code: b[1]}, nil, false
	}
	return attribute{b[0], b[1], b[start : start+size]}, b[start+size:], true
}

// EncodedAttrs are the attributes of some routes of an UPDATE, as they came.
type EncodedAttrs struct {
	Bytes        []byte     // whole attributes other than MP_REACH_NLRI and MP_UNREACH_NLRI
	NextHop      netip.Addr // invalid for routes in the UPDATE's own NLRI field, which take it from NEXT_HOP
	OfMembership bool       // the routes are those of RT Constraint
}

// ParsedAttrs are what RFC 7606 makes of some attributes.
type ParsedAttrs struct {
	*Attrs          // nil if the routes are withdrawn
	Withdraw  error // why the routes must be taken as withdrawn
	Discarded error // why an attribute was left out
}

// Parse returns attributes that share what they can with some earlier ones, if those are not nil.
func (e *EncodedAttrs) Parse(from Sender, earlier *Attrs) ParsedAttrs {
	p := attrParser{from: from, other: otherAttrs{ofMembership: e.OfMembership}}
	p.parse(e.Bytes, e.NextHop)
	if p.withdraw != nil {
		return ParsedAttrs{Withdraw: p.withdraw}
	}
	return ParsedAttrs{Attrs: p.result(earlier), Discarded: p.discarded}
}

func (p *attrParser) parse(b []byte, nextHop netip.Addr) {
	from := p.from
	p.Path = mvpnsa.Path{
		LocalPref: defaultLocalPref, External: from.External, RouterID: from.RouterID, Peer: from.Address, NextHop: nextHop,
	}
	for attr, rest, ok := cutAttribute(b); ok; attr, rest, ok = cutAttribute(rest) {
		if !p.seen[attr.code] { // only the first of each type counts, RFC 7606 section 3 (g)
			p.seen[attr.code] = true
			p.take(attr)
		}
	}
	if p.withdraw == nil && (!p.seen[attrOrigin] || !p.seen[attrASPath] || !p.NextHop.IsValid()) {
		p.withdraw = errMissingAttribute
	}
	// An AGGREGATOR with a real two-octet number voids both AS4 attributes (RFC 6793 section 4.2.3).
	if !from.FourOctet && (p.aggregator == nil || p.as4Aggregator == nil || readAS(p.aggregator[:4]) == asTrans) {
		p.path = p.path.merge(p.as4Path)
		if p.aggregator != nil && p.as4Aggregator != nil {
			p.aggregator = p.as4Aggregator
		}
	}
	p.ASPathLen, p.NeighborAS = p.path.length(), p.path.first()
	p.Distance = from.distance(p.path)
	if from.External {
		p.applyExternalRules()
	}
	p.packOthers()
}

// applyExternalRules keeps a peer in another AS from posing as a partner, or as another AS (RFC 4271 section 6.3).
func (p *attrParser) applyExternalRules() {
	p.Communities = slices.DeleteFunc(p.Communities, private.StaysInAS)
	hidesItsAS := p.from.FirstAS != 0 && p.NeighborAS != p.from.FirstAS
	if p.withdraw == nil && hidesItsAS {
		p.withdraw = errFirstAS
	}
}

func (p *attrParser) packOthers() {
	if len(p.path) > 0 {
		p.passed.add(wellKnown, attrASPath, p.path.encode(true))
	}
	if p.aggregator != nil {
		p.passed.add(optionalTransitive, attrAggregator, p.aggregator)
	}
	p.other.encoded = string(p.passed.appendTo(nil))
	p.other.fromMember = p.from.OtherMember
}

func (p *attrParser) result(earlier *Attrs) *Attrs {
	a := &Attrs{Path: p.Path, PMSI: p.PMSI}
	if earlier != nil && *earlier.others() == p.other {
		a.rest = earlier.rest
	} else {
		a.setOthers(p.other)
	}
	return a
}

func (p *attrParser) take(attr attribute) {
	rule, known := attrRules[attr.code]
	if !known {
		p.takeUnknown(attr)
		return
	}

	isOfReflection := attr.code == attrOriginatorID || attr.code == attrClusterList // which ends with the member AS
	notForThisPeer := rule.internalOnly && p.from.External || isOfReflection && p.from.OtherMember
	needless := attr.code == attrNextHop && p.NextHop.IsValid() // beside MP_REACH_NLRI, RFC 4760 section 3
	switch {
	case notForThisPeer || needless:
	case attr.flags&optionalTransitive != rule.flags:
		isAS4 := attr.code == attrAS4Path || attr.code == attrAS4Aggregator
		p.fail(rule, isAS4, fmt.Errorf("flags %#02x are wrong", attr.flags))
	case !rule.allowsLength(len(attr.value)):
		p.fail(rule, rule.discard, errLength(attr))
	default:
		p.takeValue(rule, attr)
	}
}

func (p *attrParser) takeUnknown(attr attribute) {
	switch {
	case attr.flags&flagOptional == 0:
		p.withdraw = fmt.Errorf("attribute %d claims to be well-known", attr.code)
	case attr.flags&flagTransitive != 0:
		attr.flags |= flagPartial // RFC 4271 section 5
		p.passed = append(p.passed, attr)
	}
}

func (p *attrParser) takeValue(rule attrRule, attr attribute) {
	var err error
	if rule.rebuilt {
		err = p.readRebuilt(attr)
	} else {
		err = p.readPassed(attr)
	}

	if err != nil {
		p.fail(rule, rule.discard, err)
	}
}

func (r attrRule) allowsLength(length int) bool {
	switch {
	case r.size != 0:
		return length == r.size
	case r.unit != 0:
		return length > 0 && length%r.unit == 0
	}
	return true
}

func errLength(attr attribute) error { return fmt.Errorf("length %d is wrong", len(attr.value)) }

func (p *attrParser) fail(rule attrRule, discard bool, err error) {
	err = fmt.Errorf("%s: %w", rule.name, err)
	if discard {
		p.discarded = err
	} else {
		p.withdraw = err
	}
}

// readPassed reads an attribute that a reflector passes on unchanged.
func (p *attrParser) readPassed(attr attribute) (err error) {
	switch v := attr.value; attr.code {
	case attrOrigin:
		p.Origin = v[0]
		if p.Origin > 2 {
			return fmt.Errorf("value %d is undefined", p.Origin)
		}
	case attrMED:
		p.MED, p.other.hasMED = binary.BigEndian.Uint32(v), true
	case attrExtCommunities, attrWideCommunities:
		p.other.partial.note(attr)
		p.Communities, err = rpec.Decode(p.Communities, v, attr.code == attrWideCommunities)
	case attrPMSI:
		p.other.partial.note(attr)
		return p.readPMSI(v)
	case attrAtomicAggregate:
		if len(v) != 0 {
			return errLength(attr)
		}
		p.passed = append(p.passed, attr)
	case attrCommunities:
		p.readCommunities(v)
		p.passed = append(p.passed, attr)
	case attrBFD:
		_, err = parseBFD(v)
		if err == nil {
			p.passed = append(p.passed, attr)
		}
	case attrPELabels:
		p.other.hasPELabels = true // for CheckAgainst
		p.passed = append(p.passed, attr)
	default:
		p.passed = append(p.passed, attr)
	}
	return err
}

func (p *attrParser) readCommunities(v []byte) {
	for c := range slices.Chunk(v, 4) {
		switch binary.BigEndian.Uint32(c) {
		case communityLLGRStale:
			p.LongLivedStale = true
		case communityNoAdvertise:
			p.confine(NoAdvertise)
		case communityNoExport:
			p.confine(NoExport)
		case communityNoExportSubconfed:
			p.confine(NoExportSubconfed)
		}
	}
}

func (p *attrParser) confine(to Confinement) { p.other.confinement = max(p.other.confinement, to) }

func (p *attrParser) readPMSI(v []byte) error {
	p.PMSI = new(mvpnsa.PMSI)
	if err := p.PMSI.UnmarshalBinary(v); err != nil {
		return err
	}
	endpoint, hasEndpoint := p.PMSI.Endpoint()
	bothAreKnown := hasEndpoint && p.NextHop.IsValid()
	if bothAreKnown && endpoint.Is4() != p.NextHop.Is4() {
		return errors.New("the tunnel endpoint and the next hop differ in family") // RFC 6515 section 4.2
	}
	return nil
}

// readRebuilt reads an attribute that is encoded anew for each peer.
func (p *attrParser) readRebuilt(attr attribute) (err error) {
	switch v := attr.value; attr.code {
	case attrASPath:
		p.path, err = parseASPath(v, p.from.FourOctet)
		if err == nil {
			err = p.from.checkSegments(p.path)
		}
	case attrAS4Path:
		p.as4Path, err = parseASPath(v, true)
	case attrNextHop:
		p.NextHop = netip.AddrFrom4([4]byte(v))
	case attrLocalPref:
		p.LocalPref = binary.BigEndian.Uint32(v)
	case attrAggregator:
		width := len(appendAS(nil, 0, p.from.FourOctet))
		if len(v) != width+4 {
			return errLength(attr)
		}
		if readAS(v[:width]) == 0 {
			return errAS0
		}
		p.aggregator = append(appendAS(nil, readAS(v[:width]), true), v[width:]...)
	case attrAS4Aggregator:
		if readAS(v[:4]) == 0 {
			return errAS0
		}
		p.as4Aggregator = v
	case attrOriginatorID:
		p.RouterID = netip.AddrFrom4([4]byte(v))
	case attrClusterList:
		p.ClusterLen = len(v) / 4
		p.passed = append(p.passed, attr)
	}
	return err
}

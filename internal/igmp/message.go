// Package igmp is the router side of IGMP (RFC 3376) and of MLD (RFC 3810), with the rules for source-specific groups
// (RFC 4604). The two protocols differ only on the wire, so one state machine runs both, in the words of IGMP.
package igmp

import (
	"fmt"
	"net/netip"
	"time"
)

// A Version is one of IGMP, or the version of MLD that was derived from it.
type Version uint8

// The versions.
const (
	V1 Version = 1 + iota
	V2         // and MLDv1
	V3         // and MLDv2
)

// Name returns the name of the version in the family of an address.
func (v Version) Name(family netip.Addr) string {
	if family.Is4() {
		return fmt.Sprint("IGMPv", uint8(v))
	}
	return fmt.Sprint("MLDv", uint8(v)-1)
}

// A Packet is a message with its sender, whose family tells IGMP from MLD.
type Packet struct {
	Interface string
	Source    netip.Addr
	Message   Message
}

// A Message is a *Query, *Report, *OldReport, *Leave, *Advertisement or *Solicitation.
type Message interface{ isMessage() }

// A Query asks hosts for their memberships. Before V3 it has only a group and a time.
type Query struct {
	Version     Version
	Group       netip.Addr // invalid in a General Query
	MaxResponse time.Duration

	Suppress   bool // the S flag: routers leave their timers alone
	Robustness uint8
	Interval   time.Duration
	Sources    []netip.Addr
}

// A Report is a Membership Report of V3.
type Report struct{ Records []Record }

// A Record is what a Report says of one group.
type Record struct {
	Type    RecordType
	Group   netip.Addr
	Sources []netip.Addr
}

// A RecordType says what a Record's sources mean (RFC 3376 section 4.2.12).
type RecordType uint8

// The types of record.
const (
	IsInclude RecordType = 1 + iota
	IsExclude
	ToInclude
	ToExclude
	Allow
	Block
)

// An OldReport is a Membership Report of V1 or V2, which asks for every source.
type OldReport struct {
	Version Version
	Group   netip.Addr
}

// A Leave is an IGMPv2 Leave Group or an MLDv1 Done.
type Leave struct{ Group netip.Addr }

// An Advertisement tells switches that a multicast router is on the link (RFC 4286 section 3.2).
type Advertisement struct {
	Interval time.Duration
	// These are zero on a link without IGMP or MLD.
	QueryInterval time.Duration
	Robustness    uint16
}

// A Solicitation asks for an Advertisement (RFC 4286 section 4.1).
type Solicitation struct{}

func (*Advertisement) isMessage() {}
func (*Solicitation) isMessage()  {}
func (*Query) isMessage()         {}
func (*Report) isMessage()        {}
func (*OldReport) isMessage()     {}
func (*Leave) isMessage()         {}

// The types of message on the wire.
const (
	igmpQuery    = 0x11
	igmpV1Report = 0x12
	igmpV2Report = 0x16
	igmpLeave    = 0x17
	igmpV3Report = 0x22

	igmpAdvertisement = 0x30
	igmpSolicitation  = 0x31
	igmpTermination   = 0x32

	mldQuery    = 130
	mldV1Report = 131
	mldDone     = 132
	mldV2Report = 143

	mldAdvertisement = 151
	mldSolicitation  = 152
)

// The lengths of the messages before V3. A Query of V3 begins in the same way.
const oldIGMPLength, oldMLDLength = 8, 24

const solicitationLength = 4

// The units of the maximum response time.
const igmpTick, mldTick = 100 * time.Millisecond, time.Millisecond

const suppressFlag, robustnessMask = 0x08, 0x07

type addressPair struct{ v4, v6 netip.Addr }

var (
	allSystems   = addressPair{netip.MustParseAddr("224.0.0.1"), netip.MustParseAddr("ff02::1")}
	allRouters   = addressPair{netip.MustParseAddr("224.0.0.2"), netip.MustParseAddr("ff02::2")}
	allV3Routers = addressPair{netip.MustParseAddr("224.0.0.22"), netip.MustParseAddr("ff02::16")}
	allSnoopers  = addressPair{netip.MustParseAddr("224.0.0.106"), netip.MustParseAddr("ff02::6a")}
	unspecified  = addressPair{netip.IPv4Unspecified(), netip.IPv6Unspecified()}
)

func (p addressPair) in(family netip.Addr) netip.Addr {
	if family.Is4() {
		return p.v4
	}
	return p.v6
}

// Destination returns the address to which the packet is sent.
func (p *Packet) Destination() netip.Addr {
	switch m := p.Message.(type) {
	case *Query:
		if m.Group.IsValid() {
			return m.Group
		}
		return allSystems.in(p.Source)
	case *OldReport:
		return m.Group
	case *Leave, *Solicitation:
		return allRouters.in(p.Source)
	case *Advertisement:
		return allSnoopers.in(p.Source)
	default:
		return allV3Routers.in(p.Source)
	}
}

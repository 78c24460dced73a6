package meshgroup

import (
	"net/netip"
	"slices"
	"time"

	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/rpec"
)

// The values that zero fields of Config take.
const (
	DefaultMaxSources        = 250_000
	DefaultAdvertiseInterval = 60 * time.Second // RFC 3618 section 5.1
	DefaultHoldTime          = 150 * time.Second
	DefaultEchoHoldTime      = 360 * time.Second // longer than a C-RP's cache: 210 s on FRR, up to 300 s on Junos
	DefaultRegisterHoldTime  = 210 * time.Second // RFC 7761 section 4.4.2 with erratum 5342
)

// A Reason says why a source did not go on. Its String method returns a stable name, which is empty for the zero
// Reason, and its Text method a sentence.
type Reason = drop.Reason

// An SG has the fields Source and Group, both IPv4 or both IPv6. Its Check method returns the Reason why it cannot be a
// routed multicast flow, or zero if it can.
type SG = mcast.SG

// Config is the policy of one VPN.
type Config struct {
	Groups
	Peers      []Peer
	MaxSources int
	Limits     []Limit
	// WarnPercent is how full the VPN, a peer or a Limit is when it counts as nearly full. Zero is never.
	WarnPercent int

	// OriginatorID is the RP field for Registers and for routes that name no RP (RFC 3446 section 3.1.3).
	OriginatorID netip.Addr
	In, Out      Filter // of every peer, besides its own

	AdvertiseInterval time.Duration
	HoldTime          time.Duration // of an SA that is not refreshed
	RegisterHoldTime  time.Duration
	EchoHoldTime      time.Duration // how long an SA that repeats a withdrawn route may be its echo

	SiteOfOrigin rpec.Community // shared with the site's other gateway, if it has one
	NextHop      netip.Addr     // of our routes; it stands in marks for want of an MSDP address

	// Boundary says what may cross the core. What it denies is not announced, and its routes are not taken. It is asked
	// without an RP.
	Boundary Filter

	NoMSDPToBGP, NoBGPToMSDP  bool
	FilterToBGP, FilterToMSDP Filter
	AllRoutes                 bool // send an SA for the RP of every route, not only of the best one
	ObserveOnly               bool // learn from both sides and tell neither
	MaxRoutes                 int  // originated; zero is no bound
	RouteRate                 int  // new routes a second; zero is no bound
}

// A Peer is an MSDP peer's policy.
type Peer struct {
	Address    netip.Addr
	MeshGroup  string
	ASN        uint32         // for peer-RPF rule (iv); zero if unknown
	RPFFor     []netip.Prefix // the RPs for which it is the static RPF peer; 0.0.0.0/0 makes it a default peer
	In, Out    Filter
	MaxSources int           // zero is the VPN's
	HoldTime   time.Duration // of its SAs; zero is the VPN's

	LocalAddress netip.Addr // ours on this session
	RewriteRP    bool       // routes and Registers go to it under OriginatorID, or else LocalAddress
}

// A Limit bounds the sources that the site may have within some prefixes. An empty list matches all.
type Limit struct {
	Sources, Groups []netip.Prefix
	Per             Per
	MaxSources      int
}

// Per says what has an allowance of its own under a Limit.
type Per uint8

// The ways to share out a Limit.
const (
	PerLimit  Per = iota // all that it matches, together
	PerSource            // each source address
	PerGroup             // each group address
)

// An RP is the rendezvous point for some groups.
type RP struct {
	Address netip.Addr
	Groups  []netip.Prefix
	Anycast []netip.Addr // the other members of its Anycast-RP set (RFC 4610)
}

// Groups says how a VPN divides the multicast address space.
type Groups struct {
	RPs []RP
	SSM []netip.Prefix // in addition to the ranges of RFC 4607
}

// RPFor returns the RP with the longest prefix that covers group.
func (g *Groups) RPFor(group netip.Addr) (rp netip.Addr, ok bool) {
	longest := -1
	for i := range g.RPs {
		if bits := longestMatch(g.RPs[i].Groups, group); bits > longest {
			longest, rp = bits, g.RPs[i].Address
		}
	}
	return rp, longest >= 0
}

func (g *Groups) hasRP(addr netip.Addr) bool {
	return slices.ContainsFunc(g.RPs, func(rp RP) bool { return rp.Address == addr })
}

// IsSSM reports whether group is source-specific.
func (g *Groups) IsSSM(group netip.Addr) bool {
	return mcast.IsInSSMRange(group) || longestMatch(g.SSM, group) >= 0
}

// longestMatch returns the length of the longest prefix that covers addr, or -1.
func longestMatch(prefixes []netip.Prefix, addr netip.Addr) int {
	longest := -1
	for _, p := range prefixes {
		if p.Contains(addr) {
			longest = max(longest, p.Bits())
		}
	}
	return longest
}

// A Filter is a list of rules of which the first that matches decides. What no rule matches is permitted.
type Filter []Rule

// A Rule matches an entry whose source, group and RP each lie in one of its prefixes. An empty list matches all.
type Rule struct {
	Deny                 bool
	Sources, Groups, RPs []netip.Prefix
}

// Permits reports whether the entry passes.
func (f Filter) Permits(sg SG, rp netip.Addr) bool {
	for i := range f {
		r := &f[i]
		if covers(r.Sources, sg.Source) && covers(r.Groups, sg.Group) && covers(r.RPs, rp) {
			return !r.Deny
		}
	}
	return true
}

// covers takes an empty list for all addresses.
func covers(prefixes []netip.Prefix, addr netip.Addr) bool {
	return len(prefixes) == 0 || longestMatch(prefixes, addr) >= 0
}

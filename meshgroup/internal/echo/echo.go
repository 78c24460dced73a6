// Package echo decides whether a source that a site announces may become a Source Active route.
//
// At a site with two gateways, the SA that one makes of a route reaches the other through the customer's routers. If
// that echo became an ordinary route, a dead source would stay alive for ever. But a source that has moved to the site
// looks the same, and a gap is worse than a ghost. Decide is the table in docs/dev/protocol.md.
package echo

import "net/netip"

// A Verdict says what becomes of an SA. The later ones are the stricter.
type Verdict uint8

// The verdicts.
const (
	Announce Verdict = iota
	Mark             // announce it with a mark, so that no gateway sends its RP on and an echo of it dies out
	Hold             // keep it, to be marked as soon as the reason has gone
	Drop
)

// A Sender is what the gateway knows of the router that an SA names as its RP.
type Sender uint8

// The senders, the most credible first. A Null-Register from an Anycast-RP member names no RP, and has two of its own.
const (
	PeerRP         Sender = iota // an MSDP peer of the gateway
	SiteRP                       // configured or learned as an RP of the site
	MemberWithData               // a Null-Register for a source that a Register with data has shown to be real
	UnknownRP
	Member        // any other Null-Register
	FormerGateway // an address that a gateway had until lately
	Gateway       // another gateway of the VPN, which is in BGP
)

// IsAtSite reports whether no gateway is expected to have made the SA of a route.
func (s Sender) IsAtSite() bool { return s < UnknownRP }

// fitsAnyRoute reports whether the SA has no router's RP by which to compare it.
func (s Sender) fitsAnyRoute() bool { return s >= Member }

// A Site is what the gateway knows of itself and of the others.
type Site struct {
	Mark       netip.Addr // the address in its own marks
	HasPartner bool       // another gateway is known to serve the site
	KeepsRPs   bool       // some gateway of the VPN sends a route's RP on unchanged
	// LacksAddresses says that the gateway may have a partner whose address it does not know. That one's SAs have an UnknownRP.
	LacksAddresses bool
}

// An SA is one source as one peer announces it.
type SA struct {
	RP     netip.Addr
	Sender Sender
	// MayStandIn says that a gateway may use this RP for a route that names none (RFC 9081 section 3).
	MayStandIn bool
	// PartnerAnnounces says that the gateway with our Site of Origin has an unmarked route for the source.
	PartnerAnnounces bool

	Was         Verdict // Announce for a new SA
	IsAnnounced bool    // the gateway's route for the source has this RP
	WasUnmarked bool    // that route is marked, and lately was not
	JustCame    bool    // otherwise it is judged because something else has changed
}

// A Route is another gateway's route for the same source, live or lately withdrawn.
type Route struct {
	RP          netip.Addr // invalid if it names none
	IsLive      bool
	Mark        netip.Addr // invalid if it has none
	WasUnmarked bool       // its mark says so
	IsRenamed   bool       // this gateway sends it under its own address, and a partner probably does the same
}

// A likeness says how an SA compares with a route. The later ones weigh more.
type likeness uint8

const (
	unlike    likeness = iota
	outranked          // a gateway with a higher address has marked the same RP
	mayRepeat          // some gateway could have made it of the route
	expected           // this VPN's gateways are sending it just now, for a live route without a mark
	repeatsMarked
)

// Decide returns the verdict on an SA. The first case that applies decides.
func Decide(site Site, sa SA, routes []Route) Verdict {
	closest := unlike
	for _, route := range routes {
		closest = max(closest, compare(site, sa, route))
	}

	switch {
	case closest == repeatsMarked:
		return Drop
	case sa.Sender == Gateway && !sa.PartnerAnnounces:
		return Hold
	case closest == expected && !sa.keepsItsRoute():
		return Hold
	case closest == expected, sa.Was != Announce && !sa.JustCame:
		return Mark
	case sa.Sender.IsAtSite() && !site.HasPartner:
		return Announce
	case closest >= mayRepeat || sa.Sender >= FormerGateway:
		return Mark
	case sa.Was != Announce && closest == outranked:
		return Mark // two gateways that removed their marks together would have to set them again, for ever
	}
	return Announce
}

// keepsItsRoute is true for a while after another gateway's route has come. Two gateways that each held back for the
// other's route at once would leave none.
func (sa *SA) keepsItsRoute() bool {
	return sa.IsAnnounced && sa.Was != Hold && (sa.Was == Announce || sa.WasUnmarked || !sa.JustCame)
}

func compare(site Site, sa SA, route Route) likeness {
	like := compareWithUnmarked(site, sa, route)
	if route.Mark.IsValid() {
		like = compareWithMarked(site, sa, route)
	}
	mayNamePartner := site.LacksAddresses && route.IsRenamed && sa.Sender == UnknownRP && sa.RP != route.RP
	if mayNamePartner {
		return max(like, mayRepeat)
	}
	return like
}

func compareWithUnmarked(site Site, sa SA, route Route) likeness {
	namesNoRP := !route.RP.IsValid()
	hasItsRP := sa.RP == route.RP || namesNoRP && sa.MayStandIn || sa.Sender == MemberWithData
	// Gateways do not send a site its own RP, except for a route that names none.
	isSentOn := site.KeepsRPs && (sa.Sender == UnknownRP || sa.Sender == SiteRP && namesNoRP)
	switch {
	case !sa.Sender.fitsAnyRoute() && !hasItsRP:
		return unlike
	case route.IsLive && (sa.Sender.fitsAnyRoute() || isSentOn):
		return expected
	}
	return mayRepeat
}

func compareWithMarked(site Site, sa SA, route Route) likeness {
	isNew := sa.Was == Announce && !sa.IsAnnounced
	switch {
	case sa.Sender.fitsAnyRoute() || sa.RP == route.Mark:
		return repeatsMarked
	case !route.IsLive || sa.RP != route.RP:
		return unlike
	case route.WasUnmarked && isNew:
		return mayRepeat // that gateway may just have tried without its mark, and BGP be slower than the echo
	case route.Mark.Less(site.Mark):
		return unlike
	}
	return outranked
}

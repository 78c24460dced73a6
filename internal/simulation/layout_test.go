package simulation

import (
	"net/netip"
	"time"

	"sagw/internal/tunnel"
	"sagw/internal/vpn/rp/rpmap"
)

// A layout is all that never changes about a network. The zero value of each field is the plainest choice.
type layout struct {
	core              coreShape
	probing           probing
	lacksRTConstraint bool
	isDualStack       bool // the sites also have IPv6, whose RP is each gateway; the core stays IPv4

	extranet *extranetLayout // in place of the sites, and of blue and red
	sites    []siteLayout    // at least two; all have VPN blue

	blue, red  vpnLayout
	redSites   int  // how many of the last sites also have VPN red, mostly with the same addresses
	isExtranet bool // blue imports red, which then has addresses of its own and blue's kind of tunnel

	delays cycle // of the wires, in the order of making; 10 ms without any
	phases cycle // of the routers' periodic messages
}

// A coreShape is how the BGP speakers are joined.
type coreShape int

const (
	oneReflector  coreShape = iota
	twoReflectors           // each has every gateway as a client
	fullMesh
	twoLevels  // two reflectors that are clients of a third
	memberASes // three member ASes in a ring, each with a reflector as its border router
)

// A siteLayout is site 1 with the gateways gw1a and gw1b, site 2 with gw2a and gw2b, and so on.
type siteLayout struct {
	isDualHomed bool
	nodes       [2]nodeLayout
	blue, red   customerLayout
}

type nodeLayout struct {
	reflector   int  // which of the three reflectors of a large core it peers with, from 0
	hasGlobal   bool // it also has the global table, in which nothing ever happens
	isImpatient bool // it stops waiting for its peers before a late session is up
}

// A vpnLayout counts the sites of its VPN from 0.
type vpnLayout struct {
	tunnel      tunnel.Kind
	sharesRP    bool // all its sites have one RP address
	hasBackDoor bool // its first two sites have an MSDP session from before the gateways

	roamerHome    int  // the source that moves starts here, and moves to the next site
	foreignTarget int  // the site at which the foreign PE aims its odd routes
	mayBeCrowded  bool // those include more routes for the site's prefix than a VPN keeps
}

// A customerLayout is one VPN at one site.
type customerLayout struct {
	inner    []routerLayout // from the RP outwards; without any, the outer router is the RP
	outer    routerLayout   // the edge router
	gateways [2]attachmentLayout

	registers       bool // the one gateway is the IPv4 RP, and learns the site's sources by Register
	hasSiteOfOrigin bool
	hidesRP         bool         // its SAs name an address that the gateways do not know, as FRR's can
	learnsRP        rpmap.Origin // by which method it also has an RP for learnedGroups; none if Static

	moreFlows   int            // besides the one from 10.site.1.1
	routed      receiverLayout // behind the CE
	hosts       receiverLayout // on the gateways' own LANs
	hasOldHost  bool           // the host of the group speaks IGMPv2 or MLDv1
	hasExcluder bool           // else it may exclude the first source at the site of its channel
}

// A receiverLayout is one receiver of a group, and one of another site's channel.
type receiverLayout struct {
	wantsSecondGroup bool
	channelSite      int // counted as in vpnLayout; a site never joins its own channel
}

type routerLayout struct {
	cacheTime       time.Duration // 210 s if zero
	repeats         bool          // it advertises its cache on its own timer, rather than passing refreshes on
	replaysToSender bool          // a new session gets the whole cache, even what came from that peer
	meshedWith      bool          // it has both gateways in one mesh group

	believesOnlyRPs bool // it has no peer-RPF setting, so a gateway must name itself as the RP
	acceptsOwnRP    bool // from a gateway, as RFC 9081 section 3 asks
	hasOneRPFPeer   bool // it believes the first gateway that is up, and not both
}

type attachmentLayout struct {
	listens      bool // it has the higher address of its MSDP session (RFC 3618 section 11)
	allRoutes    bool
	rewrites     bool
	originator   int // 1 or 2 gives it one of the site's two originator_id addresses
	peerSettings peerSettings
}

// peerSettings are further keys of a gateway's MSDP peer.
type peerSettings string

const (
	inMeshGroup peerSettings = ", mesh_group = 'site'"
	defaultPeer peerSettings = ", default_peer = true"
)

func (r receiverLayout) group() netip.Addr {
	return either(r.wantsSecondGroup, secondGroup, firstGroup)
}

// A cycle gives out its durations in turn, again and again.
type cycle []time.Duration

func (c *cycle) next(byDefault time.Duration) time.Duration {
	if len(*c) == 0 {
		return byDefault
	}
	first := (*c)[0]
	*c = append((*c)[1:len(*c):len(*c)], first)
	return first
}

package meshgroup

import (
	"fmt"
	"net/netip"
	"time"

	"sagw/rpec"
)

const (
	maxSites    = 3
	maxGateways = 5
	sharedRP    = label(60)
)

// A layout is how a site's gateways are attached.
type layout string

const (
	single     layout = "single"
	pair       layout = "pair"       // two gateways with one router
	twoRouters layout = "twoRouters" // each gateway has a router, and those are peers of each other
)

// An rpPlan says which address the sites' SAs name, and whether the gateways have it under [[vpn.rp]].
type rpPlan string

const (
	peerIsRP       rpPlan = "peerIsRP"
	ownUnlisted    rpPlan = "ownUnlisted"
	ownListed      rpPlan = "ownListed"
	sharedUnlisted rpPlan = "sharedUnlisted"
	sharedListed   rpPlan = "sharedListed"
)

// A design is a network with one source.
type design struct {
	Sites        []layout
	RPs          rpPlan
	SiteOfOrigin bool
	Rewriting    int  // how many gateways of each site have rewrite_rp
	MeshGroup    bool // on the gateways only, so the routers still flood
	// Lenient routers take the site's own RP from a gateway, and repeat their cache every minute. All routers replay their
	// cache to a new session, even what they learned from that very peer.
	Lenient bool
}

// A network is what does not change.
type network struct {
	design
	gateways []attached
	routers  []router
}

type attached struct {
	*machine
	site, router int
}

type router struct {
	site     int
	rp       label // of its site
	isRP     bool
	neighbor int   // another router, or -1
	cacheFor uint8 // in half minutes
}

func newNetwork(d design) *network {
	n := &network{design: d}
	for site, l := range d.Sites {
		first := len(n.routers)
		n.routers = append(n.routers, router{site: site, rp: d.rpAt(site, first), isRP: true, neighbor: -1, cacheFor: 7})
		n.attach(site, first, d.Rewriting > 0)
		if l == twoRouters {
			n.routers = append(n.routers, router{site: site, rp: n.routers[first].rp, neighbor: first, cacheFor: 7})
			n.routers[first].neighbor = first + 1
		}
		if l == twoRouters && d.Lenient { // the two caches add up, and must stay within echo_hold_time
			n.routers[first].cacheFor, n.routers[first+1].cacheFor = 5, 5
		}
		if l != single {
			n.attach(site, len(n.routers)-1, d.Rewriting > 1)
		}
	}
	for _, g := range n.gateways {
		for _, other := range n.gateways {
			g.all = append(g.all, other.machine)
		}
	}
	return n
}

func routerLabel(router int) label { return label(20 + router) }

func (d design) rpAt(site, firstRouter int) label {
	switch d.RPs {
	case peerIsRP:
		return routerLabel(firstRouter)
	case sharedListed, sharedUnlisted:
		return sharedRP
	case ownListed, ownUnlisted:
	}
	return label(40 + site)
}

func (n *network) attach(site, router int, rewrites bool) {
	own := label(1 + len(n.gateways))
	c := Config{
		Peers:             []Peer{{Address: routerLabel(router).addr(), LocalAddress: own.addr(), RewriteRP: rewrites}},
		NextHop:           netip.AddrFrom4([4]byte{192, 0, 2, byte(own)}),
		AdvertiseInterval: 24 * time.Hour, // the explorer asks for the periodic SAs
	}
	if n.MeshGroup {
		c.Peers[0].MeshGroup = "site"
	}
	if n.SiteOfOrigin {
		c.SiteOfOrigin, _ = rpec.ParseSiteOfOrigin(fmt.Sprint("65000:", site+1))
	}
	if n.RPs == ownListed || n.RPs == sharedListed {
		c.RPs = []RP{{Address: n.routers[router].rp.addr(), Groups: prefixes("224.0.0.0/4")}}
	}
	n.gateways = append(n.gateways, attached{newMachine(c), site, router})
}

// A cached is one SA in a router's cache.
type cached struct {
	rp           label
	fromNeighbor bool
	gateway      uint8 // that it came from otherwise
	left         uint8 // half minutes
}

// A world is the state of a network at a full minute.
type world struct {
	sends    [maxSites]bool
	state    [maxGateways]stateID
	isDown   [maxGateways]bool
	lacksBGP [maxGateways]bool
	stale    [maxGateways]advert              // what its BGP peers keep during a graceful restart
	heard    [maxGateways][maxGateways]advert // by the first, of the second
	caches   [maxGateways][8]cached           // sorted, with the free ones last
}

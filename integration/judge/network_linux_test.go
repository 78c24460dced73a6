package judge

import (
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"testing"

	"sagw/integration/lab"
)

// A network is a trial as it runs.
type network struct {
	*trial
	t        *testing.T
	core     *box
	lans     []*box // the bridges; nil for a point-to-point link
	gateways [][]*gateway
	routers  []*router // nil where a site has none
	nodes    map[place]*node
	stranger *node
	streams  []*stream

	boxes []*box // in the order in which they are set up
	links int

	mu sync.Mutex // for the conditions of gateways and streams, which the routers read
}

// A box is a network namespace, and the commands that set it up.
type box struct {
	lab.Host
	commands strings.Builder
}

func (b *box) ip(command string, args ...any) { fmt.Fprintf(&b.commands, command+"\n", args...) }

func (n *network) newBox() *box {
	b := &box{Host: lab.NameHost(n.t)}
	b.ip("link set lo up")
	n.boxes = append(n.boxes, b)
	return b
}

// A plan holds the commands that make the namespaces and the cables between them.
type plan struct{ namespaces, cables strings.Builder }

// build makes all namespaces and links with one process for each, since a process is slow to start in a guest.
func (n *network) build() {
	var p plan
	n.nodes = map[place]*node{}
	n.core = n.newBox()
	n.core.ip("link add core up type bridge mcast_snooping 0")
	for site := range n.sites {
		n.planSite(&p, site)
	}
	if n.trial.stranger {
		n.planStranger(&p)
	}

	for _, b := range n.boxes {
		fmt.Fprintln(&p.namespaces, "netns add", b.Namespace)
	}
	lab.Loopback.IP(n.t, "%s", p.namespaces.String())
	for _, b := range n.boxes {
		for _, scope := range []string{"all", "default"} {
			b.Sysctl(n.t, "ipv4/conf/"+scope+"/rp_filter", "0")
			b.Sysctl(n.t, "ipv6/conf/"+scope+"/accept_dad", "0")
		}
	}
	lab.Loopback.IP(n.t, "%s", p.cables.String())
	for _, b := range n.boxes {
		b.IP(n.t, "%s", b.commands.String())
	}
	for g := range n.allGateways {
		g.applySysctls()
	}
}

// cable gives the ends different indexes. With the same one, the kernel takes up to a second to notice the carrier.
func (n *network) cable(p *plan, a *box, endA string, b *box, endB string) {
	n.links++
	fmt.Fprintf(&p.cables, "link add %s index %d netns %s type veth peer name %s index %d netns %s\n",
		endA, 100+2*n.links, a.Namespace, endB, 101+2*n.links, b.Namespace)
}

func (n *network) planSite(p *plan, site int) {
	layout := &n.sites[site]
	var gateways []*gateway
	for i := range layout.gateways {
		gateways = append(gateways, n.planGateway(p, site, i))
	}
	n.gateways = append(n.gateways, gateways)

	ends := map[int]*box{}
	for _, g := range gateways {
		ends[g.number()] = g.site
	}
	if layout.hasHost {
		ends[hostNumber] = n.newNode(place{site, onLAN}).box
	}
	if layout.router != nil {
		ends[routerNumber] = n.newNode(place{site, behindRouter}).box
	}
	if layout.link.isPointToPoint() {
		n.planPointToPoint(p, layout.link, ends)
	} else {
		n.planLAN(p, layout.link, ends)
	}

	for number, end := range ends {
		if number < firstGatewayNumber {
			addressLink(end, "lan", site, lanSubnet, number, families...)
		}
	}
	if layout.router != nil {
		for _, f := range families {
			ends[routerNumber].ip("address add %v dev lo", f.address(site, routerSubnet, hostNumber))
		}
	}
	if layout.hasAnnex {
		annex := n.newNode(place{site, onAnnex}).box
		n.cable(p, gateways[0].site, "annex", annex, "lan")
		addressLink(annex, "lan", site, annexSubnet, hostNumber, families...)
	}
	for _, g := range gateways {
		g.planSiteSide()
	}
}

func (n *network) planPointToPoint(p *plan, kind linkKind, ends map[int]*box) {
	n.lans = append(n.lans, nil)
	gateway, other := ends[firstGatewayNumber], ends[hostNumber]
	if other == nil {
		other = ends[routerNumber]
	}
	if kind == veth {
		n.cable(p, gateway, "lan", other, "lan")
		return
	}

	n.cable(p, gateway, "wire", other, "wire")
	outer := []netip.Prefix{netip.MustParsePrefix("198.51.100.1/24"), netip.MustParsePrefix("198.51.100.2/24")}
	if kind == ip6gre {
		outer = []netip.Prefix{netip.MustParsePrefix("2001:db8:ee::1/64"), netip.MustParsePrefix("2001:db8:ee::2/64")}
	}
	for i, end := range []*box{gateway, other} {
		end.ip("address add %v dev wire", outer[i])
		end.ip("link set wire up")
		end.ip("link add lan type %s local %v remote %v ttl 64", kind, outer[i].Addr(), outer[1-i].Addr())
		end.ip("link set lan multicast on")
	}
}

func portOf(number int) string { return fmt.Sprint("port", number) }

func (n *network) planLAN(p *plan, kind linkKind, ends map[int]*box) {
	lan := n.newBox()
	n.lans = append(n.lans, lan)
	if kind == snoopingBridge {
		lan.ip("link add lan up type bridge mcast_snooping 1 mcast_igmp_version 3 mcast_mld_version 2")
	} else {
		lan.ip("link add lan up type bridge mcast_snooping 0")
	}
	for number, end := range ends {
		if kind == vlan {
			n.cable(p, end, "wire", lan, portOf(number))
			end.ip("link set wire up")
			end.ip("link add lan link wire type vlan id 100")
		} else {
			n.cable(p, end, "lan", lan, portOf(number))
		}
		lan.ip("link set %s master lan up", portOf(number))
	}
	if kind == snoopingBridge && ends[routerNumber] != nil {
		lan.ip("link set %s type bridge_slave mcast_router 2", portOf(routerNumber))
	}
}

// addressLink brings an interface up with a link-local address, and a global one in some families.
func addressLink(b *box, iface string, site int, in subnet, number int, global ...family) {
	b.ip("link set %s addrgenmode none", iface)
	b.ip("link set %s up", iface)
	b.ip("address add fe80::%d/64 dev %s", number, iface)
	for _, f := range global {
		b.ip("address add %v/%d dev %s", f.address(site, in, number), f.subnetBits(), iface)
	}
}

// planStranger gives the last gateway a second VPN, whose one LAN has the addresses of the first customer's.
func (n *network) planStranger(p *plan) {
	site := len(n.sites) - 1
	g := n.gateways[site][len(n.gateways[site])-1]
	g.strangers = n.newBox()
	n.stranger = &node{box: n.newBox()}
	n.cable(p, g.strangers, "lan", n.stranger.box, "lan")
	addressLink(g.strangers, "lan", site, lanSubnet, g.number(), families...)
	addressLink(n.stranger.box, "lan", site, lanSubnet, hostNumber, families...)
}

func (n *network) allGateways(yield func(*gateway) bool) {
	for _, site := range n.gateways {
		for _, g := range site {
			if !yield(g) {
				return
			}
		}
	}
}

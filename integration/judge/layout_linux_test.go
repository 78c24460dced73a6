package judge

import (
	"fmt"
	"net/netip"
	"strings"
)

// A trial is one network, and what happens to it.
type trial struct {
	name     string
	tunnel   tunnelLayout
	isBrisk  bool // it has short timers, so that what expires does so while it runs; otherwise all are the defaults
	sites    []siteLayout
	flows    []flowLayout
	stranger bool // another customer joins the same groups at the last gateway
	faults   []fault
}

type tunnelLayout struct {
	kind        string // as in the config
	isSelective bool
	hasIPv6Core bool
}

// A siteLayout is one LAN, with its gateways and at least one of a host and a customer's router.
type siteLayout struct {
	link     linkKind
	gateways []gatewayLayout
	hasHost  bool
	hasAnnex bool          // a second LAN with a host, which only the first gateway has
	router   *routerLayout // nil if there is none
	rp       rpPlace
	// isLinkLocalOnly leaves the gateways without a global IPv6 address on the LAN.
	isLinkLocalOnly bool
}

type linkKind string

// The first three join one gateway to one host or router.
const (
	veth           linkKind = "veth"
	gre            linkKind = "gre"
	ip6gre         linkKind = "ip6gre"
	bridge         linkKind = "bridge"
	vlan           linkKind = "VLAN"
	snoopingBridge linkKind = "snooping bridge"
)

func (k linkKind) isPointToPoint() bool { return k == veth || k == gre || k == ip6gre }

type rpPlace string

const (
	onEachGateway  rpPlace = "each gateway"
	onFirstGateway rpPlace = "the first gateway"
	onRouter       rpPlace = "the router" // for IPv4, with MSDP; each gateway is the IPv6 RP
)

type routerLayout struct {
	isQuerier bool
	routesVia int // the gateway that the site's routing prefers
}

type gatewayLayout struct {
	home       home
	sysctls    sysctls
	defect     defect
	drPriority int // the router's is 1
}

// A home is where a gateway has the VPN.
type home string

const (
	inMainTable home = "main table"
	inVRF       home = "VRF"
	inNamespace home = "namespace"
)

type sysctls string

const (
	kernelSysctls   sysctls = "kernel's"
	systemdSysctls  sysctls = "systemd's"
	hardenedSysctls sysctls = "hardened"
)

// A defect keeps a gateway from forwarding, from its start.
type defect string

const (
	sound           defect = ""
	ipv6OffInConfig defect = "ipv6 = false"
	ipv6OffInKernel defect = "disable_ipv6"
	lacksEndpoint   defect = "no tunnel address"
	filtersAll      defect = "all.rp_filter"
)

// A place is where a source or a receiver is.
type place struct {
	site int
	kind placeKind
}

type placeKind string

const (
	onLAN        placeKind = "host"
	behindRouter placeKind = "router"
	onAnnex      placeKind = "annex" // for receivers only
)

func (p place) String() string { return fmt.Sprintf("site %d's %s", p.site+1, p.kind) }

type flowLayout struct {
	family      family
	isAnySource bool
	source      place
	receivers   []place
}

// A family is IPv4 or IPv6.
type family int

const ipv4, ipv6 family = 4, 6

var families = []family{ipv4, ipv6}

// A subnet is one of a site's.
type subnet int

const (
	lanSubnet      subnet = 0
	routerSubnet   subnet = 1 // behind the router
	annexSubnet    subnet = 2
	loopbackSubnet subnet = 9
)

// The host parts of addresses. The router's is the lowest, so it is the querier if it queries at all.
const routerNumber, rpNumber, hostNumber, firstGatewayNumber = 1, 9, 10, 101

func (f family) address(site int, in subnet, number int) netip.Addr {
	if f == ipv4 {
		return netip.MustParseAddr(fmt.Sprintf("10.%d.%d.%d", site+1, in, number))
	}
	return netip.MustParseAddr(fmt.Sprintf("2001:db8:%d:%d::%d", site+1, in, number))
}

func (f family) prefix(site int, of subnet) netip.Prefix {
	return netip.PrefixFrom(f.address(site, of, 0), f.subnetBits())
}

func (f family) subnetBits() int {
	if f == ipv4 {
		return 24
	}
	return 64
}

// neighbor returns the address from which a router speaks on a site's LAN.
func (f family) neighbor(site, number int) netip.Addr {
	if f == ipv4 {
		return f.address(site, lanSubnet, number)
	}
	return netip.MustParseAddr(fmt.Sprint("fe80::", number))
}

func (tr *trial) rpOf(site int, f family) netip.Addr {
	if tr.sites[site].rp == onRouter && f == ipv4 {
		return f.address(site, lanSubnet, routerNumber)
	}
	return f.address(site, loopbackSubnet, rpNumber)
}

func (l *flowLayout) sourceAddress() netip.Addr {
	if l.source.kind == behindRouter {
		return l.family.address(l.source.site, routerSubnet, hostNumber)
	}
	return l.family.address(l.source.site, lanSubnet, hostNumber)
}

func (l *flowLayout) group(index int) netip.Addr {
	anySource, sourceSpecific := "239.1.1.", "232.1.1."
	if l.family == ipv6 {
		anySource, sourceSpecific = "ff0e::1:", "ff3e::8000:"
	}
	if l.isAnySource {
		return netip.MustParseAddr(fmt.Sprint(anySource, index+1))
	}
	return netip.MustParseAddr(fmt.Sprint(sourceSpecific, index+1))
}

func (tr *trial) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "tunnel %+v, brisk %v, stranger %v\n", tr.tunnel, tr.isBrisk, tr.stranger)
	for i, s := range tr.sites {
		fmt.Fprintf(&text, "site %d: %s, link-local only %v, RP on %s, host %v, annex %v, router %+v, gateways %+v\n",
			i+1, s.link, s.isLinkLocalOnly, s.rp, s.hasHost, s.hasAnnex, s.router, s.gateways)
	}
	for i, f := range tr.flows {
		fmt.Fprintf(&text, "flow (%v, %v) from %v to %v\n", f.sourceAddress(), f.group(i), f.source, f.receivers)
	}
	return text.String()
}

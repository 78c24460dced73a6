package simulation

import (
	"net/netip"
	"sagw/internal/mcast"
	"slices"
)

// The any-source groups of the sites. A gateway may take the second for a source-specific one.
var firstGroup, secondGroup = address(239, 0, 0, 1), address(239, 0, 0, 2)

func isSecondGroup(group netip.Addr) bool { return group == familyOf(group).address(secondGroup) }

// A customerVPN is one VPN at all its sites.
type customerVPN struct {
	vpnLayout
	name      string
	number    int
	target    string
	imported  []*customerVPN // itself, and any other whose sources it takes
	customers []*customer
	flows     []*flow // the any-source ones

	roamers []*roamer // by family

	announced ledger[announcement] // as the foreign PE sees it
}

// A customer is one VPN at one site: a chain of MSDP routers with the RP at one end, and one or two gateways at the other.
type customer struct {
	*customerLayout
	network *network
	vpn     *customerVPN
	site    int
	rp      netip.Addr
	prefix  netip.Prefix // of its sources

	chain       []*router
	chainWires  []*cable
	attachments []*attachment
	discovery   *discovery // nil unless the site also has an RP that is learned
	partner     *customer  // at the other end of a back door

	// The targets change on both gateways of a site together.
	imports, exports *condition

	receivers        []*receiver
	sending, wanting ledger[mcast.SG]
}

// A flow is a source of a group, at a site or behind the foreign PE.
type flow struct {
	mcast.SG
	home    *customer // nil behind the foreign PE
	sending *condition
	roamer  *roamer // nil unless it moves
}

// A receiver wants one (S,G) or, with an invalid source, every source of a group.
type receiver struct {
	mcast.SG
	joined *condition
	member *member // nil behind the CE
}

func (c *customer) edge() *router { return c.chain[len(c.chain)-1] }

// chainIsWhole is what SAs need to cross between the site's RP and its edge.
func (c *customer) chainIsWhole() (needs []*condition) {
	for _, w := range c.chainWires {
		needs = append(needs, w.conditions()...)
	}
	return needs
}

// originator returns the RP that the site's own SAs name.
func (c *customer) originator() netip.Addr {
	return either(c.hidesRP, address(172, 16, c.site, 99), c.rp)
}

// registersIn reports whether the gateways are the site's RP. In IPv6 there is no MSDP, so they always are.
func (c *customer) registersIn(f family) bool { return c.registers || f == ipv6 }

func (c *customer) registersInAnyFamily() bool {
	return slices.ContainsFunc(c.network.families(), c.registersIn)
}

func (c *customer) reload() {
	for _, a := range c.attachments {
		a.node.reload()
	}
}

func (c *customer) followFlow(f *flow) {
	c.sending.set(f.SG, f.sending.holds)
	c.network.locked(func() {
		if f.Group.Is4() {
			c.chain[0].advertise(false, c.chain[0].sessions)
		}
		for _, a := range c.attachments {
			a.lanOf(f.SG).sendRegisters()
		}
	})
}

func (c *customer) followReceiver(r *receiver) {
	c.wanting.set(r.SG, r.joined.holds)
	c.network.locked(func() {
		for _, a := range c.attachments {
			a.lanOf(r.SG).sendJoinPrune(r.SG, r.joined.holds)
		}
	})
}

// ssmFlow is the site's one source-specific flow of a family, which always sends and is never announced.
func (c *customer) ssmFlow(f family) mcast.SG {
	return f.flow(c.host(9), address(232, 0, c.vpn.number, 1))
}

func (c *customer) host(n int) netip.Addr { return address(10, int(c.prefix.Addr().As4()[1]), 1, n) }

func address(a, b, c, d int) netip.Addr {
	return netip.AddrFrom4([4]byte{byte(a), byte(b), byte(c), byte(d)})
}

package simulation

import (
	"cmp"
	"fmt"
	"log/slog"
	"net/netip"
	"sagw/internal/mcast"
	"time"
)

// newNetwork builds a layout. Every condition holds at first, but that a roamer sends at its second site.
func newNetwork(l *layout, log *slog.Logger) *network {
	n := &network{layout: l, delays: l.delays, log: log, began: time.Now(), kept: tally{}}
	n.undisturbed = &condition{name: "undisturbed", holds: true, since: n.began}
	n.foreign = &foreignPE{speaker: speaker{name: "foreign", address: address(192, 0, 2, 1), running: n.always()}}
	if l.extranet != nil {
		n.addExtranet()
		return n
	}

	var blueSites, redSites []vpnSite
	for i := range l.sites {
		site := &l.sites[i]
		var nodes []*node
		for nth := range either(site.isDualHomed, 2, 1) {
			nodes = append(nodes, n.addNode(fmt.Sprintf("gw%d%c", i+1, 'a'+nth), site.nodes[nth]))
			n.addCoreRoute(nodes[nth])
		}
		blueSites = append(blueSites, vpnSite{&site.blue, nodes})
		redSites = append(redSites, vpnSite{&site.red, nodes})
	}
	n.addCore()

	blue := n.addVPN("blue", l.blue, blueSites, 0)
	if l.redSites > 0 {
		red := n.addVPN("red", l.red, redSites[len(redSites)-l.redSites:], either(l.isExtranet, 100, 0))
		if l.isExtranet {
			red.tunnel = blue.tunnel
			blue.imported = append(blue.imported, red)
		}
	}
	return n
}

// A vpnSite is where a VPN is to have a customer.
type vpnSite struct {
	*customerLayout
	nodes []*node
}

func (n *network) always() *condition { return &condition{name: "always", holds: true, since: n.began} }

func (n *network) addCondition(list *[]*condition, name string, settle time.Duration, apply func()) *condition {
	c := &condition{name: name, holds: true, since: n.began, settle: settle, apply: apply}
	n.conditions = append(n.conditions, c)
	if list != nil {
		*list = append(*list, c)
	}
	return c
}

func (n *network) addFault(name string, apply func()) *condition {
	return n.addCondition(&n.faults, name, recovery, apply)
}

func (n *network) addTuning(name string, apply func()) *condition {
	return n.addCondition(&n.tunings, name, 0, apply)
}

func (n *network) addOddity(name string, apply func()) *condition {
	return n.addCondition(&n.oddities, name, recovery, apply)
}

func (n *network) addTraffic(name string, apply func()) *condition {
	return n.addCondition(&n.traffic, name, quick, apply)
}

func (n *network) addNode(name string, l nodeLayout) *node {
	added := &node{network: n, nodeLayout: l}
	added.name, added.address = name, address(192, 0, 2, 10+len(n.nodes))
	added.running = n.addCondition(nil, name+" runs", recovery, added.followRunning)
	n.nodes = append(n.nodes, added)
	return added
}

// A wireEnd is a speaker of BGP or MSDP.
type wireEnd struct {
	name    string
	address netip.Addr
}

func (n *network) addWire(ends ...wireEnd) *cable {
	w := &cable{delay: n.delays.next(10 * time.Millisecond)}
	w.intact = n.addFault(ends[0].name+" is wired to "+ends[1].name, w.follow)
	for side, end := range ends {
		w.ports[side] = &port{wire: w, side: side, address: end.address}
		w.reading[side] = n.addFault(end.name+" reads from "+ends[1-side].name, w.follow)
		// A peer that never reads has its session time out and come back for ever. No gateway can bring that to rest.
		w.reading[side].isBrief = true
	}
	return w
}

func (n *network) peer(a, b *speaker) {
	w := n.addWire(wireEnd{a.name, a.address}, wireEnd{b.name, b.address})
	a.corePorts = append(a.corePorts, w.ports[0])
	b.corePorts = append(b.corePorts, w.ports[1])
}

func (n *network) addClient(reflector *node, client *speaker) {
	n.peer(client, &reflector.speaker)
	reflector.clients = append(reflector.clients, client.address)
}

func (n *network) addCore() {
	pes := n.speakers()
	switch n.core {
	case twoLevels, memberASes:
		n.addLargeCore()
	case fullMesh:
		for i, a := range pes {
			for _, b := range pes[:i] {
				n.peer(a, b)
			}
		}
	case oneReflector, twoReflectors:
		for i := range either(n.core == oneReflector, 1, 2) {
			reflector := n.addNode(fmt.Sprint("rr", i+1), nodeLayout{})
			n.reflectors = append(n.reflectors, reflector)
			for _, pe := range pes {
				n.addClient(reflector, pe)
			}
		}
	}
}

// addVPN puts a VPN at some sites. The offset keeps its addresses apart from another VPN's.
func (n *network) addVPN(name string, l vpnLayout, sites []vpnSite, offset int) *customerVPN {
	v := &customerVPN{vpnLayout: l, name: name, number: len(n.vpns) + 1}
	v.target = fmt.Sprint("65000:", v.number)
	v.imported = []*customerVPN{v}
	n.vpns = append(n.vpns, v)

	for i, site := range sites {
		c := n.addCustomer(v, offset+i+1, site)
		if v.sharesRP {
			c.rp = address(172, 16, 250, 1+offset)
		}
	}
	if v.hasBackDoor {
		n.addBackDoor(v.customers[0], v.customers[1])
	}
	for _, c := range v.customers {
		for _, f := range n.families() {
			n.addReceivers(c, f)
			n.addMembers(c, f)
		}
	}
	n.addForeignRoutes(v)
	for _, f := range n.families() {
		n.addRoamer(v, f)
	}
	n.addDiscovery(v)
	return v
}

func (n *network) addCustomer(v *customerVPN, number int, site vpnSite) *customer {
	c := &customer{customerLayout: site.customerLayout, network: n, vpn: v, site: number}
	c.rp = address(172, 16, number, 100)
	c.prefix = netip.PrefixFrom(address(10, number, 0, 0), 16)
	c.imports = n.addFault(fmt.Sprint(v.name, " imports at site ", number), c.reload)
	c.exports = n.addFault(fmt.Sprint(v.name, " exports at site ", number), c.reload)
	v.customers = append(v.customers, c)

	for _, l := range c.inner {
		n.addRouter(c, l)
	}
	n.addRouter(c, c.outer)
	for _, node := range site.nodes {
		n.addAttachment(c, node)
	}
	for _, family := range n.families() {
		for i := range 1 + c.moreFlows {
			sg := family.flow(c.host(1+i), either(i%2 == 0, firstGroup, secondGroup))
			var f *flow
			f = n.addFlow(v, c, sg, func() { c.followFlow(f) })
		}
	}
	return c
}

func (n *network) addFlow(v *customerVPN, home *customer, sg mcast.SG, apply func()) *flow {
	f := &flow{SG: sg, home: home}
	f.sending = n.addTraffic(fmt.Sprint(v.name, " ", sg.Source, " sends"), apply)
	v.flows = append(v.flows, f)
	return f
}

func (r *router) end() wireEnd { return wireEnd{r.String(), r.address} }

func (n *network) addRouter(c *customer, l routerLayout) {
	r := &router{routerLayout: l, network: n, customer: c, address: address(172, 16, c.site, 100+len(c.chain))}
	r.cacheTime = cmp.Or(r.cacheTime, 210*time.Second)
	if len(c.chain) > 0 {
		w := n.addWire(c.edge().end(), r.end())
		c.edge().addSession(w.ports[0], false)
		r.inward = r.addSession(w.ports[1], false)
		c.chainWires = append(c.chainWires, w)
	}
	c.chain = append(c.chain, r)
}

// addBackDoor leaves an MSDP session from before the gateways between two sites.
func (n *network) addBackDoor(a, b *customer) {
	w := n.addWire(a.edge().end(), b.edge().end())
	a.edge().backDoor = a.edge().addSession(w.ports[0], false)
	b.edge().backDoor = b.edge().addSession(w.ports[1], false)
	a.partner, b.partner = b, a
}

func (n *network) addAttachment(c *customer, node *node) {
	nth := len(c.attachments)
	a := &attachment{attachmentLayout: c.gateways[nth], node: node, customer: c}
	c.attachments = append(c.attachments, a)
	node.attachments = append(node.attachments, a)
	n.addTunnelEnd(&a.plane.tunnel)
	name := a.String()
	if a.originator > 0 {
		a.originatorID = address(172, 16, c.site, 49+a.originator)
	}

	w := n.addWire(wireEnd{name, address(172, 16, c.site, either(a.listens, 200, 10)+nth)}, c.edge().end())
	a.port = w.ports[0]
	c.edge().addSession(w.ports[1], true)

	for _, f := range n.families() {
		a.lans = append(a.lans, newLAN(c, f, nth))
	}
	followLink := func() {
		for _, l := range a.lans {
			n.locked(func() { l.cut = !a.lanIsIntact.holds || !a.hasCarrier.holds || !a.namespaceExists.holds })
		}
		a.followHost()
	}
	a.lanIsIntact = n.addFault(name+" has an intact LAN", followLink)
	a.hasCarrier = n.addFault(name+" has carrier", followLink)
	a.namespaceExists = n.addFault(name+" has its namespace", followLink)
	a.tunnelWorks = n.addFault(name+" has a working tunnel", func() {
		a.plane.isBroken.Store(!a.tunnelWorks.holds)
		a.followHost()
	})
	a.tunnelDelivers = n.addFault(name+" has a tunnel that delivers", func() { a.plane.tunnel.dropsAll.Store(!a.tunnelDelivers.holds) })
	n.addRefusals(a)

	a.configured = n.addFault(name+" is configured", node.reload)
	a.announces = n.addFault(name+" is not observe_only", node.reload)
	a.forwards = n.addFault(name+" forwards", node.reload)
	a.listsInterface = n.addFault(name+" lists the interface", node.reload)
	a.takesRegisters = n.addFault(name+" takes Registers", node.reload)
	a.convertsToBGP = n.addFault(name+" converts to BGP", node.reload)
	a.usualSSMRange = n.addFault(name+" has the usual SSM range", node.reload)

	for _, f := range n.families() {
		n.addSender(a, f, nth)
	}
	a.usualRD = n.addTuning(name+" has its usual RD", node.reload)
	a.usualTargets = n.addTuning(name+" has its usual targets", node.reload)
	a.usualHellos = n.addTuning(name+" has the usual hello_interval", node.reload)
	a.usualJoins = n.addTuning(name+" has the usual join_prune_interval", node.reload)
	a.inclusive = n.addTuning(name+" has no selective tunnels", node.reload)
	a.unlimitedRate = n.addTuning(name+" has no route_rate", node.reload)
}

func (n *network) addReceivers(c *customer, f family) {
	wanted := []mcast.SG{{Group: f.address(c.routed.group())}}
	other := c.vpn.customers[c.routed.channelSite]
	if other != c {
		wanted = append(wanted, other.ssmFlow(f))
	}
	for _, sg := range wanted {
		r := &receiver{SG: sg}
		r.joined = n.addTraffic(fmt.Sprint(c.vpn.name, " wants ", sg.Group, " at site ", c.site), func() { c.followReceiver(r) })
		c.receivers = append(c.receivers, r)
	}
}

package simulation

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"time"

	"sagw/internal/tunnel"
	"sagw/meshgroup"
)

// newNetwork builds two to four sites with one or two gateways each, in a full mesh or behind reflectors.
// All sites have VPN blue, and some have red, which mostly uses the same addresses.
func newNetwork(seed uint64, log *slog.Logger) *network {
	n := &network{Rand: rand.New(rand.NewPCG(seed, 0)), log: log, began: time.Now(), kept: tally{}}
	n.shape = shapeOf(seed)
	n.undisturbed = &condition{name: "undisturbed", holds: true, since: n.began}
	n.lacksSiteOfOrigin = n.oneIn(12)
	n.foreign = &foreignPE{speaker: speaker{address: address(192, 0, 2, 1), running: n.always()}}

	sites := make([][]*node, 2+n.IntN(3))
	for i := range sites {
		for nth := range either(n.oneIn(2), 1, 2) {
			sites[i] = append(sites[i], n.addNode(fmt.Sprintf("gw%d%c", i+1, 'a'+nth)))
		}
	}
	for _, nodes := range sites {
		nodes[0].isImpatient = len(nodes) > 1 // a single gateway may be an RP, and must wait for the Registers
	}
	n.addCore()

	isExtranet := n.oneIn(4)
	blue := n.addVPN("blue", sites, 0)
	if n.oneIn(2) {
		red := n.addVPN("red", sites[n.IntN(len(sites)-1):], either(isExtranet, 100, 0))
		if isExtranet {
			blue.imported = append(blue.imported, red)
		}
	}
	return n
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
	c := n.addCondition(&n.tunings, name, 0, apply)
	c.holds = !n.oneIn(4)
	return c
}

func (n *network) addOddity(name string, apply func()) *condition {
	c := n.addCondition(&n.oddities, name, recovery, apply)
	c.holds = n.oneIn(2)
	return c
}

func (n *network) addTraffic(name string, apply func()) *condition {
	c := n.addCondition(&n.traffic, name, quick, apply)
	c.holds = !n.oneIn(3)
	return c
}

func (n *network) addNode(name string) *node {
	added := &node{network: n, name: name, hasGlobal: n.oneIn(6)}
	added.address = address(192, 0, 2, 10+len(n.nodes))
	added.running = n.addCondition(nil, name+" runs", recovery, added.followRunning)
	n.nodes = append(n.nodes, added)
	return added
}

func (n *network) addWire(a, b netip.Addr) *wire {
	w := &wire{delay: time.Millisecond + n.upTo(200*time.Millisecond)}
	follow := func() { w.follow(false) }
	w.intact = n.addFault(fmt.Sprint("wire ", a, " to ", b, " is intact"), follow)
	for side, addr := range []netip.Addr{a, b} {
		w.ports[side] = &port{wire: w, side: side, address: addr}
		w.reading[side] = n.addFault(fmt.Sprint(addr, " reads from ", either(side == 0, b, a)), follow)
		w.reading[side].isBrief = true // or the session would go up and down for ever, and never be at rest
	}
	return w
}

func (n *network) addCore() {
	peer := func(a, b *speaker) {
		w := n.addWire(a.address, b.address)
		w.intact.isBrief = true // while BGP is partly cut, two sites can keep a dead source alive (docs/redundancy.md)
		a.corePorts = append(a.corePorts, w.ports[0])
		b.corePorts = append(b.corePorts, w.ports[1])
	}
	clients := []*speaker{&n.foreign.speaker}
	for _, node := range n.nodes {
		clients = append(clients, &node.speaker)
	}

	if n.shape != flatCore {
		n.addLargeCore(clients, peer)
		return
	}
	fullMesh := len(n.nodes) <= 4 && n.oneIn(2)
	if fullMesh {
		for i, a := range clients {
			for _, b := range clients[:i] {
				peer(a, b)
			}
		}
		return
	}
	for i := range 1 + n.IntN(2) {
		reflector := n.addNode(fmt.Sprint("rr", i+1))
		reflector.hasGlobal = false
		n.reflectors = append(n.reflectors, reflector)
		for _, client := range clients {
			peer(client, &reflector.speaker)
			reflector.clients = append(reflector.clients, client.address)
		}
	}
}

// addVPN puts a VPN at some sites. The offset keeps its addresses apart from another VPN's.
func (n *network) addVPN(name string, sites [][]*node, offset int) *customerVPN {
	v := &customerVPN{name: name, number: len(n.vpns) + 1}
	v.tunnel = pick(n, []tunnel.Kind{tunnel.VXLAN, tunnel.MPLSUDP, tunnel.PIMSSM})
	if offset > 0 {
		v.tunnel = n.vpns[0].tunnel // the VPNs of an extranet share their tunnels
	}
	v.target = fmt.Sprint("65000:", v.number)
	v.imported = []*customerVPN{v}
	n.vpns = append(n.vpns, v)

	sharesRP := n.oneIn(3) && !n.lacksSiteOfOrigin
	for i, nodes := range sites {
		c := n.addCustomer(v, offset+i+1, nodes)
		if sharesRP {
			c.rp = address(172, 16, 250, 1+offset)
		}
	}
	if !sharesRP && n.oneIn(5) && !n.lacksSiteOfOrigin {
		n.addBackDoor(v.customers[0], v.customers[1])
	}
	for _, c := range v.customers {
		n.choosePeerSettings(c)
		n.addReceivers(c)
		n.addMembers(c)
	}
	n.addForeignRoutes(v)
	n.addRoamer(v)
	n.addDiscovery(v)
	return v
}

func (n *network) addCustomer(v *customerVPN, site int, nodes []*node) *customer {
	c := &customer{network: n, vpn: v, site: site}
	c.rp = address(172, 16, site, 100)
	c.prefix = netip.PrefixFrom(address(10, site, 0, 0), 16)
	c.registers = len(nodes) == 1 && n.oneIn(3) && !n.lacksSiteOfOrigin
	c.imports = n.addFault(fmt.Sprint(v.name, " imports at site ", site), c.reload)
	c.exports = n.addFault(fmt.Sprint(v.name, " exports at site ", site), c.reload)
	v.customers = append(v.customers, c)

	routers := 1 + n.IntN(3)
	if n.lacksSiteOfOrigin && len(nodes) > 1 {
		routers = 1 // so that they peer with the RP itself
	}
	for range routers {
		n.addRouter(c)
	}
	for _, node := range nodes {
		n.addAttachment(c, node)
	}
	for i := range 1 + n.IntN(flowsPerSite) {
		var f *flow
		f = n.addFlow(v, c, c.host(1+i), 1+i%2, func() { c.followFlow(f) })
	}
	return c
}

func (n *network) addFlow(v *customerVPN, home *customer, source netip.Addr, group int, apply func()) *flow {
	f := &flow{SG: meshgroup.SG{Source: source, Group: address(239, 0, 0, group)}, home: home}
	f.sending = n.addTraffic(fmt.Sprint(v.name, " ", f.SG, " sends"), apply)
	v.flows = append(v.flows, f)
	return f
}

func (n *network) addRouter(c *customer) {
	r := &router{
		network: n, customer: c, address: address(172, 16, c.site, 100+len(c.chain)),
		cacheTime: pick(n, []time.Duration{150 * time.Second, 210 * time.Second, 300 * time.Second}),
		repeats:   !n.oneIn(3), meshedWith: n.oneIn(6),
	}
	if len(c.chain) > 0 {
		w := n.addWire(c.edge().address, r.address)
		c.edge().addSession(w.ports[0], false)
		r.inward = r.addSession(w.ports[1], false)
		c.chainWires = append(c.chainWires, w)
	}
	c.chain = append(c.chain, r)
}

// addBackDoor leaves an MSDP session from before the gateways between two sites.
func (n *network) addBackDoor(a, b *customer) {
	w := n.addWire(a.edge().address, b.edge().address)
	a.edge().backDoor = a.edge().addSession(w.ports[0], false)
	b.edge().backDoor = b.edge().addSession(w.ports[1], false)
	a.partner, b.partner = b, a
	a.registers, b.registers = false, false
}

func (n *network) addAttachment(c *customer, node *node) {
	nth := len(c.attachments)
	a := &attachment{node: node, customer: c, allRoutes: n.oneIn(5)}
	c.attachments = append(c.attachments, a)
	node.attachments = append(node.attachments, a)
	name := a.String()

	w := n.addWire(address(172, 16, c.site, either(n.oneIn(2), 10, 200)+nth), c.edge().address) // either end may listen
	a.port = w.ports[0]
	c.edge().addSession(w.ports[1], true)

	a.lan = &lan{network: n, customer: c, gateway: address(10, 0, nth, 1), ce: address(10, 0, nth, 2), sockets: map[string]*pimSocket{}}
	followLink := func() {
		n.locked(func() { a.lan.cut = !a.lan.intact.holds || !a.hasCarrier.holds || !a.namespaceExists.holds })
		a.followHost()
	}
	a.lan.intact = n.addFault(name+" has an intact LAN", followLink)
	a.hasCarrier = n.addFault(name+" has carrier", followLink)
	a.namespaceExists = n.addFault(name+" has its namespace", followLink)
	a.tunnelWorks = n.addFault(name+" has a working tunnel", func() {
		a.plane.isBroken.Store(!a.tunnelWorks.holds)
		a.followHost()
	})

	a.configured = n.addFault(name+" is configured", node.reload)
	a.announces = n.addFault(name+" is not observe_only", node.reload)
	a.forwards = n.addFault(name+" forwards", node.reload)
	a.listsInterface = n.addFault(name+" lists the interface", node.reload)
	a.takesRegisters = n.addFault(name+" takes Registers", node.reload)
	a.convertsToBGP = n.addFault(name+" converts to BGP", node.reload)

	n.addSender(a, nth)
	a.usualRD = n.addTuning(name+" has its usual RD", node.reload)
	a.usualTargets = n.addTuning(name+" has its usual targets", node.reload)
	a.usualHellos = n.addTuning(name+" has the usual hello_interval", node.reload)
	a.usualJoins = n.addTuning(name+" has the usual join_prune_interval", node.reload)
	a.inclusive = n.addTuning(name+" has no selective tunnels", node.reload)
	a.unlimitedRate = n.addTuning(name+" has no route_rate", node.reload)
}

func (n *network) choosePeerSettings(c *customer) {
	c.rewrites = n.oneIn(3) && !n.lacksSiteOfOrigin
	edge := c.edge()
	edge.believesOnlyRPs = c.rewrites && n.oneIn(2)
	edge.hasOneRPFPeer = n.oneIn(3)
	hasOriginator, sharesOriginator := !edge.believesOnlyRPs && !n.lacksSiteOfOrigin && n.oneIn(3), n.oneIn(2)

	for i, a := range c.attachments {
		if hasOriginator {
			a.originatorID = address(172, 16, c.site, 50+either(sharesOriginator, 0, i))
		}
		// A mesh group that the router does not have is a mistake, which only site_of_origin makes up for.
		mayUseMeshGroup := (edge.meshedWith || c.hasSiteOfOrigin()) && c.partner == nil
		switch {
		case mayUseMeshGroup && n.oneIn(3):
			a.peerSettings = ", mesh_group = 'site'"
		case n.oneIn(3):
			a.peerSettings = ", default_peer = true"
		}
	}
}

func (n *network) addReceivers(c *customer) {
	wanted := []meshgroup.SG{{Group: address(239, 0, 0, 1+n.IntN(2))}}
	other := pick(n, c.vpn.customers)
	if other != c {
		wanted = append(wanted, other.ssmFlow())
	}
	for _, sg := range wanted {
		r := &receiver{SG: sg}
		r.joined = n.addTraffic(fmt.Sprint(c.vpn.name, " wants ", sg, " at site ", c.site), func() { c.followReceiver(r) })
		c.receivers = append(c.receivers, r)
	}
}

package simulation

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"sagw/internal/gateway"
	"sagw/internal/host"
	"sagw/internal/host/hosttest"
	"sagw/internal/host/sockets"
	"sagw/internal/mcast"
	"sagw/internal/operator/report"
	"sagw/internal/tunnel"
	"sagw/internal/vpn/site"
)

// customerTargets are the route targets, each by the name of its customer.
var customerTargets = []string{"blue", "red", "green", "gold"}

// All customers use the same channel, RP and subnets.
var channelGroup, commonRP = address(232, 1, 1, 1), address(172, 16, 0, 1)

const (
	sourceSubnets = 3
	sourceLAN     = "eth1"
	receiverLAN   = "eth2"
)

// An extranetLayout is a network whose customers have the same addresses, and import each other's routes. Its sites have
// no routers: each VRF has a LAN with one host that always sends, and a LAN with static joins.
type extranetLayout struct {
	tunnel tunnel.Kind
	vrfs   []vrfLayout // in the order of their gateways
}

type vrfLayout struct {
	gateway int // 1 is gw1
	name    string
	exports []string // of customerTargets
	imports []string // at first
	subnet  int      // its host is 10.subnet.0.10
}

// A vrf is one VPN on one gateway of an extranet.
type vrf struct {
	vrfLayout
	node   *node
	number int // on its gateway, so other gateways use its label and its group for other customers

	importing map[string]*condition // by customer
	receivers []*receiver
	// The number is the last part of the RD, and so the default of route_import_id.
	usualRD, usualNumber, inclusive *condition

	kernel     vrfKernel
	mayReceive ledger[*vrf] // those that it imports, by the config that its gateway has last read
	gets       ledger[mcast.SG]
	getsTwice  ledger[mcast.SG]
	getsFrom   ledger[stream]
}

// A stream is the packets that one VRF's host sends to a group.
type stream struct {
	from  *vrf
	group netip.Addr
}

func (v *vrf) String() string { return v.node.name + "/" + v.name }

func sourceIn(subnet int) netip.Addr { return address(10, subnet, 0, 10) }

// extranetFlows are all that the hosts send.
var extranetFlows = []mcast.SG{
	{Source: sourceIn(1), Group: channelGroup}, {Source: sourceIn(1), Group: firstGroup},
	{Source: sourceIn(2), Group: channelGroup}, {Source: sourceIn(2), Group: firstGroup},
	{Source: sourceIn(3), Group: channelGroup}, {Source: sourceIn(3), Group: firstGroup},
}

func (n *network) addExtranet() {
	for _, l := range n.extranet.vrfs {
		if l.gateway > len(n.nodes) {
			n.addNode(fmt.Sprint("gw", l.gateway), nodeLayout{})
		}
		n.addVRF(n.nodes[l.gateway-1], l)
	}
	n.addCore()
}

func (n *network) addVRF(node *node, l vrfLayout) {
	v := &vrf{vrfLayout: l, node: node, number: len(node.vrfs) + 1, importing: map[string]*condition{}}
	v.kernel.network = n
	n.addTunnelEnd(&v.kernel.tunnel)
	node.vrfs = append(node.vrfs, v)
	n.vrfs = append(n.vrfs, v)

	for _, customer := range customerTargets {
		c := n.addCondition(nil, fmt.Sprint(v, " imports ", customer), quick, node.reload)
		c.holds = slices.Contains(l.imports, customer)
		v.importing[customer] = c
	}
	v.usualRD = n.addTuning(fmt.Sprint(v, " has its usual RD"), node.reload)
	v.usualNumber = n.addTuning(fmt.Sprint(v, " has its usual number"), node.reload)
	v.inclusive = n.addTuning(fmt.Sprint(v, " has no selective tunnels"), node.reload)

	addReceiver := func(sg mcast.SG, what netip.Addr) {
		v.receivers = append(v.receivers, &receiver{SG: sg, joined: n.addTraffic(fmt.Sprint(v, " wants ", what), node.reload)})
	}
	addReceiver(mcast.SG{Group: firstGroup}, firstGroup)
	for i := range sourceSubnets {
		source := sourceIn(i + 1)
		addReceiver(mcast.SG{Source: source, Group: channelGroup}, source)
	}
}

func (v *vrf) importedTargets() []string {
	return slices.DeleteFunc(slices.Clone(customerTargets), func(customer string) bool { return !v.importing[customer].holds })
}

func (v *vrf) importsFrom(root *vrf) bool {
	return slices.ContainsFunc(root.exports, func(customer string) bool { return v.importing[customer].holds })
}

func targetList(customers []string) string {
	if len(customers) == 0 {
		return "'65000:98'" // which nobody exports, since a VPN must import something
	}
	var targets []string
	for _, customer := range customers {
		targets = append(targets, fmt.Sprintf("'65000:%d'", 1+slices.Index(customerTargets, customer)))
	}
	return strings.Join(targets, ", ")
}

// loadConfig returns the VRF's part of the config, and records what its gateway has thereby been told to import.
func (v *vrf) loadConfig() string {
	for _, root := range v.node.network.vrfs {
		v.mayReceive.set(root, v.importsFrom(root))
	}
	administrator := either(v.usualRD.holds, 65000, 65100) + v.gateway
	number := either(v.usualNumber.holds, 0, 100) + v.number
	lines := []string{
		"[[vpn]]",
		fmt.Sprintf("name = '%s'\nnetns = '%[1]s'\nrd = '%d:%d'", v.name, administrator, number),
		fmt.Sprintf("export_targets = [%s]\nimport_targets = [%s]", targetList(v.exports), targetList(v.importedTargets())),
		fmt.Sprintf("rp = { address = '%v', groups = '239.0.0.0/8' }", commonRP),
		fmt.Sprintf("pim.interfaces = ['%s', '%s']", sourceLAN, receiverLAN),
		fmt.Sprintf("upstream = { announce = true, local = [{ prefix = '%v' }] }", v.prefix()),
		tunnelConfig(v.node.network.extranet.tunnel, v.number, !v.inclusive.holds),
		v.node.network.probing.config(),
	}
	for _, r := range v.receivers {
		if !r.joined.holds {
			continue
		}
		lines = append(lines, fmt.Sprintf("[[vpn.joins.static]]\ninterface = '%s'\ngroup = '%v'", receiverLAN, r.Group))
		if r.Source.IsValid() {
			lines = append(lines, fmt.Sprintf("source = '%v'", r.Source))
		}
	}
	return strings.Join(lines, "\n") + "\n"
}

func (v *vrf) prefix() netip.Prefix { return netip.PrefixFrom(sourceIn(v.subnet), 24).Masked() }

// sendPackets is how the gateway learns of the host's any-source flow.
func (v *vrf) sendPackets(ctx context.Context) {
	for pause := time.Second; ; pause = packetInterval {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
			v.kernel.arrive(sourceLAN, mcast.SG{Source: sourceIn(v.subnet), Group: firstGroup})
		}
	}
}

// An extranetMachine has a namespace for each of its node's VRFs.
type extranetMachine struct{ machine }

func (m extranetMachine) install(options *gateway.Options) {
	options.System.Network, options.System.Host, options.System.Kernel, options.System.IGMP = m, m, m, m
	options.Watcher = &report.Events{}
}

func (m extranetMachine) vrfIn(instance sockets.Instance) *vrf {
	return named(m.vrfs, instance.Namespace, func(v *vrf) string { return v.name })
}

func (m extranetMachine) ListenPIM(_ sockets.Instance, socket site.Socket) (gateway.PIMConn, error) {
	withoutRouter := &lan{network: m.network, cut: true, sockets: map[string]*pimSocket{}}
	return withoutRouter.open(socket.Interface), nil
}

func (extranetMachine) ListenIGMP(sockets.Instance, site.Socket, int) (gateway.IGMPConn, error) {
	return newSocketWithoutHosts(), nil
}

func (m extranetMachine) Watch(instance sockets.Instance, _ func()) gateway.HostWatch {
	sources, receivers := m.vrfIn(instance).prefix(), netip.MustParsePrefix("10.0.0.0/24")
	routes := []host.Route{{Prefix: sources, Interface: sourceLAN}, {Prefix: receivers, Interface: receiverLAN}}
	return &namespace{snapshot: &host.Snapshot{
		Namespace: 1,
		Links: map[string]host.Link{
			sourceLAN:   {Index: 1, Up: true, Addrs: []netip.Addr{sources.Addr().Next()}, Subnets: []netip.Prefix{sources}},
			receiverLAN: {Index: 2, Up: true, Addrs: []netip.Addr{receivers.Addr().Next()}, Subnets: []netip.Prefix{receivers}},
			"lo":        {Index: 9, Up: true, Addrs: []netip.Addr{commonRP}},
		},
		Tables: map[int]*host.Routes{host.MainTable: hosttest.Routes(routes)},
	}}
}

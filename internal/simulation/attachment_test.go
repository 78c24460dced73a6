package simulation

import (
	"fmt"
	"net/netip"
	"sagw/internal/mcast"
	"slices"
	"strings"
	"time"
)

const (
	siteInterface  = "eth1"
	spareInterface = "eth9" // has no router, and stays when siteInterface is taken out of the config
)

// An attachment is one VPN on one gateway: its settings, and its links to the customer's site.
type attachment struct {
	node     *node
	customer *customer
	port     *port          // towards the MSDP peer
	lans     []*lan         // by family
	igmp     [2]*igmpSocket // the gateway's latest, by family; guarded by the network's lock

	// Settings that never change.
	attachmentLayout
	originatorID netip.Addr

	// Settings on which promises rest.
	configured, announces, forwards, listsInterface, takesRegisters, convertsToBGP, usualSSMRange *condition
	// Settings that nobody may notice a change of.
	usualRD, usualTargets, usualHellos, usualJoins, unlimitedRate, inclusive *condition

	namespaceExists, hasCarrier, lanIsIntact, tunnelWorks *condition
	// Failures that only packets and the kernel's answers reveal.
	tunnelDelivers, kernelTakesFlows, kernelTakesSetup *condition

	senders   []*sender // by family
	namespace namespace
	plane     plane
	sources   ledger[mcast.SG]
}

func (a *attachment) String() string { return a.node.name + "/" + a.customer.vpn.name }

func (a *attachment) lanOf(sg mcast.SG) *lan { return a.lans[familyOf(sg.Group)] }

func either[T any](holds bool, yes, no T) T {
	if holds {
		return yes
	}
	return no
}

// routeImportID stays the same when the RD changes.
func (a *attachment) routeImportID() int {
	return 1000*a.customer.vpn.number + int(a.node.address.As4()[3])
}

func (a *attachment) rd() string {
	return fmt.Sprint(either(a.usualRD.holds, 65000, 65001), ":", a.routeImportID())
}

func (a *attachment) config() string {
	const denyAll = "[{ action = 'deny' }]"
	c := a.customer
	lines := []string{
		"[[vpn]]",
		fmt.Sprintf("name = '%s'\nnetns = '%[1]s'\nrd = '%s'", c.vpn.name, a.rd()),
		fmt.Sprintf("import_targets = [%s]", a.targets(c.imports.holds, c.vpn.imported, 98)),
		fmt.Sprintf("export_targets = [%s]", a.targets(c.exports.holds, []*customerVPN{c.vpn}, 99)),
		fmt.Sprint("observe_only = ", !a.announces.holds),
		"rp = " + a.listByFamily(c.rpConfig),
		c.discoveryConfig(),

		fmt.Sprintf("convert.routes = '%s'", either(a.allRoutes, "all", "best")),
		fmt.Sprint("convert.route_rate = ", either(a.unlimitedRate.holds, 0, slowRouteRate)),
		"convert.filter_to_bgp = " + either(a.convertsToBGP.holds, "[]", denyAll),

		fmt.Sprintf("msdp.local_address = '%v'", a.port.address),
		fmt.Sprintf("msdp.peer = [{ address = '%v', rewrite_rp = %v%s }]", a.port.other().address, a.rewrites, a.peerSettings),

		fmt.Sprintf("pim.interfaces = ['%s', '%s']", spareInterface, either(a.listsInterface.holds, siteInterface, spareInterface)),
		fmt.Sprintf("pim.igmp = '%s'", spareInterface),
		fmt.Sprint("pim.hello_interval = ", either(a.usualHellos.holds, 30, 6)),
		fmt.Sprint("pim.join_prune_interval = ", either(a.usualJoins.holds, 60, 10)),
		"pim.register_filter = " + either(a.takesRegisters.holds, "[]", denyAll),

		"upstream.local = " + a.listByFamily(a.localConfig),
	}
	if a.forwards.holds {
		lines = append(lines, "upstream.announce = true", tunnelConfig(c.vpn.tunnel, c.vpn.number, !a.inclusive.holds), c.network.probing.config())
	}
	if !a.usualSSMRange.holds {
		lines = append(lines, "ssm_groups = "+a.listByFamily(ssmRangeConfig))
	}
	if a.originatorID.IsValid() {
		lines = append(lines, fmt.Sprintf("msdp.originator_id = '%v'", a.originatorID))
	}
	if c.hasSiteOfOrigin {
		lines = append(lines, fmt.Sprintf("site_of_origin = '65000:%d'", 100*c.vpn.number+c.site))
	}
	return strings.Join(lines, "\n") + "\n"
}

func (a *attachment) listByFamily(item func(family) string) string {
	var items []string
	for _, l := range a.lans {
		items = append(items, item(l.family))
	}
	return "[" + strings.Join(items, ", ") + "]"
}

func (c *customer) rpConfig(f family) string {
	return fmt.Sprintf("{ address = '%v', groups = '%s' }", f.address(c.rp), either(f == ipv4, "239.0.0.0/8", "ff0e::/16"))
}

// localConfig names the CE by its global address, which in IPv6 only the address list of its Hellos ties to a neighbour.
func (a *attachment) localConfig(f family) string {
	return fmt.Sprintf("{ prefix = '%v', via = '%v' }", f.prefix(a.customer.prefix), a.lans[f].ceGlobal)
}

func ssmRangeConfig(f family) string {
	group := f.address(secondGroup)
	return fmt.Sprintf("'%v/%d'", group, group.BitLen())
}

// targets lists those of the VPNs if wanted, and one that nobody else uses.
func (a *attachment) targets(wanted bool, vpns []*customerVPN, unused int) string {
	var list []string
	if wanted {
		for _, v := range vpns {
			list = append(list, "'"+v.target+"'")
		}
	}
	if !wanted || !a.usualTargets.holds {
		list = append(list, fmt.Sprintf("'65000:%d'", unused))
	}
	return strings.Join(list, ", ")
}

// inPlace is what the gateway needs to hear anything of the VPN's site.
func (a *attachment) inPlace() []*condition {
	return []*condition{a.node.running, a.configured, a.namespaceExists}
}

// takesGroup is what the gateway needs to keep the sources and receivers of a group, some time after it last refused them.
func (a *attachment) takesGroup(group netip.Addr, settle time.Duration) []*condition {
	if !isSecondGroup(group) {
		return nil
	}
	return []*condition{a.usualSSMRange.settledAfter(settle)}
}

// reachesRP is what the gateway needs to get an SA to the site's RP.
func (a *attachment) reachesRP() []*condition {
	return slices.Concat(a.inPlace(), []*condition{a.announces}, a.port.wire.conditions(), a.customer.chainIsWhole())
}

// feedsRP reports whether the site's routers believe this gateway about a source from elsewhere.
func (a *attachment) feedsRP(f *flow) bool {
	c, edge := a.customer, a.customer.edge()
	rp := c.rp // for a route that names none (RFC 9081 section 3)
	if f.home != nil {
		rp = f.home.originator()
	}
	isRenamed := a.rewrites || rp == edge.address || rp == c.rp && f.home != nil
	switch {
	case f.Group.Is6(): // MSDP is IPv4 only
		return false
	case isRenamed && !a.originatorID.IsValid():
		return true
	case edge.believesOnlyRPs, edge.hasOneRPFPeer && a != c.attachments[0]:
		return false
	case f.home == nil:
		return a.originatorID.IsValid() || edge.acceptsOwnRP
	}
	return isRenamed || f.home != c.partner // else the way to that RP is the back door
}

// speaksPIM is what the gateway needs to be the CE's neighbour.
func (a *attachment) speaksPIM() []*condition {
	return append(a.inPlace(), a.announces, a.listsInterface, a.hasCarrier, a.lanIsIntact)
}

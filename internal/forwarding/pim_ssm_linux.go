package forwarding

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/mcast"
	"sagw/internal/tunnel"
)

var treeEntrances = stage{1, unix.ETH_P_ALL, "flower"}

// greDevice takes its addresses from each packet. One that had a group as its remote address would join that group for
// any source, and so cancel the source-specific joins of the other PEs' trees with the same group.
var greDevice = &sharedDevice{
	name: "sagw-gre", kind: "gre", module: "ip_gre", fallback: "gre0", rival: "another GRE device in external mode",
	settings: []*nl.RtAttr{nl.NewRtAttr(nl.IFLA_GRE_COLLECT_METADATA, nil)},
	fits: func(link netlink.Link) bool {
		device, isGRE := link.(*netlink.Gretun)
		return isGRE && device.FlowBased
	},
}

// An ssmCarrier sends GRE on the provider's PIM-SSM trees, and joins those of other PEs as a host does (RFC 6513
// sections 6.4.1 and 12.1.1).
type ssmCarrier struct {
	*junction
	joined *memberships

	members, adopted map[tunnel.Endpoint]bool // adopted is nil until the kernel has been read
}

func openPIMSSM(s setting) (carrier, error) {
	j, err := openJunction(s, greDevice, greDevice)
	if err != nil {
		return nil, err
	}
	return &ssmCarrier{junction: j, joined: newMemberships()}, nil
}

func (*ssmCarrier) method() string { return "a PIM-SSM tree for each flow" }

func (c *ssmCarrier) repair() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	err := cmp.Or(c.repairJunction(), c.findCoreInterface())
	if err == nil && c.adopted == nil {
		err = c.adoptTrees()
	}
	_ = c.sync() // one tree's trouble is not the VPN's, so setMembers reports it
	return err
}

// findCoreInterface also checks that our trees start there: the kernel sends multicast where its source address is.
func (c *ssmCarrier) findCoreInterface() error {
	name := c.config.CoreInterface
	link, err := c.core.LinkByName(name)
	if err != nil {
		return fmt.Errorf("core_interface %s: %w", name, err)
	}
	c.joined.moveTo(link.Attrs().Index)
	if link.Attrs().RawFlags&unix.IFF_LOWER_UP == 0 {
		return fmt.Errorf("core_interface %s is down", name)
	}
	routes, err := c.core.RouteGetWithOptions(c.config.Group.AsSlice(), &netlink.RouteGetOptions{SrcAddr: c.config.Local.AsSlice()})
	startsThere := err == nil && len(routes) > 0 && routes[0].LinkIndex == link.Attrs().Index
	if !startsThere {
		return fmt.Errorf("%v must be an address of core_interface %s and of no other, since the trees start there", c.config.Local, name)
	}
	return nil
}

// adoptTrees finds those that an earlier process had joined, whose memberships ended with it, to join them before BGP is up.
func (c *ssmCarrier) adoptTrees() error {
	entrances, err := c.core.readFilters(c.inbound.ifIndex, 0)
	if err != nil {
		return err
	}
	c.adopted = map[tunnel.Endpoint]bool{}
	for _, f := range entrances {
		mark, _ := markOf(&f)
		root, _ := netip.AddrFromSlice(f.options.get(nl.TCA_FLOWER_KEY_ENC_IPV4_SRC))
		group, _ := netip.AddrFromSlice(f.options.get(nl.TCA_FLOWER_KEY_ENC_IPV4_DST))
		isInherited := c.inbound.adopted[mark.ID] && mark.Owner == c.ownChain()
		isOfTree := root.Is4() && group.Is4() && root != c.config.Local
		if isInherited && isOfTree {
			c.adopted[tunnel.Endpoint{Address: root, Group: group}] = true
		}
	}
	return nil
}

// setMembers joins every inclusive tree, whether or not a flow comes on it yet (RFC 6514 section 9.1.2).
func (c *ssmCarrier) setMembers(members tunnel.Members) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.members = map[tunnel.Endpoint]bool{}
	for _, tree := range members.All() {
		c.members[tree] = true
	}
	return c.sync()
}

func (c *ssmCarrier) setFlow(sg mcast.SG, l legs) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	var sending []action
	switch {
	case l.isInclusive:
		sending = c.sendOn(c.config.Group)
	case len(l.to) > 0:
		sending = c.sendOn(l.to[0].Group)
	}
	return errors.Join(c.send(sg, sending...), c.takeFlow(sg, l.from, c.settle))
}

// sendOn also shows each packet to the inlets, since the kernel gives this gateway's other VPNs no copy of its own trees.
func (c *ssmCarrier) sendOn(group netip.Addr) []action {
	return []action{addressTo(c.config.Local, group), sendCopyTo(&c.senderIndex).followedBy(nextAction), popEthernet(), deliverTo(&c.receiverIndex)}
}

// settle joins a tree and lets its packets into the VPN, or undoes that, as is needed now.
func (c *ssmCarrier) settle(tree tunnel.Endpoint) error {
	purpose := fmt.Sprintf("the tree (%v, %v)", tree.Address, tree.Group)
	in := c.inlets.needed(tree)
	comesByTheCore := c.members[tree] || c.adopted[tree] || in != nil && !in.isLocal
	if !comesByTheCore {
		c.joined.leave(tree)
	} else if err := c.joined.join(tree); err != nil {
		return fmt.Errorf("joining %s: %w", purpose, err)
	}
	if in == nil {
		return c.closeInlet(purpose)
	}
	return c.openInlet(purpose, in.sender, treeEntrances, []*nl.RtAttr{
		matchAddress(nl.TCA_FLOWER_KEY_ENC_IPV4_SRC, tree.Address),
		matchAddress(nl.TCA_FLOWER_KEY_ENC_IPV4_DST, tree.Group),
	})
}

// sync returns the first failure. Trees that are left make room, and the inclusive ones get it first.
func (c *ssmCarrier) sync() (err error) {
	trees := c.joined.trees()
	trees = slices.AppendSeq(trees, maps.Keys(c.members))
	trees = append(trees, c.inlets.tunnels()...)
	trees = slices.AppendSeq(trees, maps.Keys(c.adopted))
	for _, tree := range trees {
		err = cmp.Or(err, c.settle(tree))
	}
	return cmp.Or(err, c.syncFilters())
}

func (c *ssmCarrier) removeStale() error {
	err := c.junction.removeStale()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.adopted = map[tunnel.Endpoint]bool{}
	return cmp.Or(err, c.sync())
}

func (c *ssmCarrier) leave() {
	c.joined.moveTo(0)
	c.junction.leave()
}

func (c *ssmCarrier) remove() {
	c.joined.moveTo(0)
	c.junction.remove()
}

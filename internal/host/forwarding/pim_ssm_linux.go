package forwarding

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/tunnel"
	"sagw/meshgroup"
)

// lingerTime is how long, at least, a tree stays joined after a flow has moved to another. The root's route may well
// arrive before its last packet on the old tree.
const lingerTime = 5 * time.Second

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
	treeOf           map[meshgroup.SG]tunnel.Endpoint
	flowsOn          map[tunnel.Endpoint]int
	lingersUntil     map[tunnel.Endpoint]time.Time
}

func openPIMSSM(s setting) (carrier, error) {
	j, err := openJunction(s, greDevice, greDevice)
	if err != nil {
		return nil, err
	}
	return &ssmCarrier{
		junction: j, joined: newMemberships(),
		treeOf: map[meshgroup.SG]tunnel.Endpoint{}, flowsOn: map[tunnel.Endpoint]int{}, lingersUntil: map[tunnel.Endpoint]time.Time{},
	}, nil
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
		isOfTree := root.Is4() && group.Is4()
		if isInherited && isOfTree {
			c.adopted[tunnel.Endpoint{Address: root, Group: group}] = true
		}
	}
	return nil
}

// setMembers joins every inclusive tree, whether or not a flow comes on it yet (RFC 6514 section 9.1.2).
func (c *ssmCarrier) setMembers(members []tunnel.Endpoint) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.members = map[tunnel.Endpoint]bool{}
	for _, tree := range members {
		c.members[tree] = true
	}
	return c.sync()
}

func (c *ssmCarrier) setFlow(sg meshgroup.SG, l legs) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	var sending []action
	switch {
	case l.isInclusive:
		sending = []action{addressTo(c.config.Local, c.config.Group), sendTo(&c.senderIndex)}
	case len(l.to) > 0:
		sending = []action{addressTo(c.config.Local, l.to[0].Group), sendTo(&c.senderIndex)}
	}
	return errors.Join(c.send(sg, sending...), c.takeFrom(sg, l.from.Address), c.moveFlow(sg, l.from))
}

func (c *ssmCarrier) moveFlow(sg meshgroup.SG, tree tunnel.Endpoint) (err error) {
	old, hadTree := c.treeOf[sg]
	delete(c.treeOf, sg)
	if tree.Group.IsValid() {
		c.treeOf[sg] = tree
		c.flowsOn[tree]++
		err = c.settle(tree)
	}
	if !hadTree {
		return err
	}
	rootHasMovedIt := tree != old && tree.Address == old.Address
	if rootHasMovedIt {
		c.lingersUntil[old] = time.Now().Add(lingerTime)
	}
	c.flowsOn[old]--
	if c.flowsOn[old] > 0 {
		return err
	}
	delete(c.flowsOn, old)
	return errors.Join(err, c.settle(old))
}

// settle joins a tree and lets its packets into the VPN, or undoes that, as is needed now.
func (c *ssmCarrier) settle(tree tunnel.Endpoint) error {
	purpose := fmt.Sprintf("the tree (%v, %v)", tree.Address, tree.Group)
	_, lingers := c.lingersUntil[tree]
	isNeeded := c.members[tree] || c.adopted[tree] || c.flowsOn[tree] > 0 || lingers
	if !isNeeded {
		c.joined.leave(tree)
		return c.inbound.unset(purpose)
	}
	err := c.joined.join(tree)
	if err != nil {
		return fmt.Errorf("joining %s: %w", purpose, err)
	}
	err = c.inbound.set(purpose, filter{0, treeEntrances, []*nl.RtAttr{
		matchAddress(nl.TCA_FLOWER_KEY_ENC_IPV4_SRC, tree.Address),
		matchAddress(nl.TCA_FLOWER_KEY_ENC_IPV4_DST, tree.Group),
	}, []action{goToChain(c.ownChain())}})
	if errors.Is(err, unix.EEXIST) {
		return fmt.Errorf("another VPN of this machine receives %s, and a tree can lead into only one", purpose)
	}
	return err
}

// sync returns the first failure. Trees that are left make room, and the inclusive ones get it first.
func (c *ssmCarrier) sync() (err error) {
	now := time.Now()
	maps.DeleteFunc(c.lingersUntil, func(_ tunnel.Endpoint, until time.Time) bool { return now.After(until) })

	trees := c.joined.trees()
	trees = slices.AppendSeq(trees, maps.Keys(c.members))
	trees = slices.AppendSeq(trees, maps.Keys(c.flowsOn))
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

// Package pimssm sends a VPN's flows in GRE on the provider's PIM-SSM trees, and joins those of other PEs as a host does
// (RFC 6513 sections 6.4.1 and 12.1.1).
package pimssm

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/carrier"
	"sagw/internal/forwarding/junction"
	"sagw/internal/forwarding/kernel"
	"sagw/internal/forwarding/tc"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/rpec"
)

// Kind needs no guard, since the kernel takes a tree's packets only where it has been joined.
var Kind = carrier.Kind{Open: open, DeviceType: junction.DeviceType, Sweep: junction.Sweep}

var treeEntrances = tc.Stage{Priority: 1, Protocol: unix.ETH_P_ALL, Classifier: "flower"}

// greDevice takes its addresses from each packet. One that had a group as its remote address would join that group for
// any source, and so cancel the source-specific joins of the other PEs' trees with the same group.
var greDevice = &junction.SharedDevice{
	Name: "sagw-gre", Type: "gre", Module: "ip_gre", Fallback: "gre0", Rival: "another GRE device in external mode",
	Settings: []*nl.RtAttr{nl.NewRtAttr(nl.IFLA_GRE_COLLECT_METADATA, nil)},
	Fits: func(link netlink.Link) bool {
		device, isGRE := link.(*netlink.Gretun)
		return isGRE && device.FlowBased
	},
}

type ssmCarrier struct {
	mu sync.Mutex
	*junction.Junction
	joined           memberships
	members, adopted map[tunnel.Endpoint]bool // adopted is nil until the kernel has been read
}

func open(s carrier.Setting) (carrier.Carrier, error) {
	j, err := junction.Open(s, greDevice, greDevice)
	if err != nil {
		return nil, err
	}
	return &ssmCarrier{Junction: j, joined: memberships{kernel: s.Kernel, sockets: map[tunnel.Endpoint]io.Closer{}}}, nil
}

func (*ssmCarrier) Method() string { return "a PIM-SSM tree for each flow" }

func (c *ssmCarrier) Repair() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	err := cmp.Or(c.Junction.Repair(), c.findCoreInterface())
	if err == nil && c.adopted == nil {
		err = c.adoptTrees()
	}
	if err == nil {
		err = c.Send(c.ProbeFlow(), tc.AddressTo(c.Config.Local, c.Config.Group), c.CopyToCore())
	}
	_ = c.sync() // one tree's trouble is not the VPN's, so SetMembers reports it
	return err
}

// findCoreInterface also checks that our trees start there: the kernel sends multicast where its source address is.
func (c *ssmCarrier) findCoreInterface() error {
	name := c.Config.CoreInterface
	link, err := c.Core.LinkByName(name)
	if err != nil {
		return fmt.Errorf("core_interface %s: %w", name, err)
	}
	c.joined.moveTo(link.Attrs().Index)
	if !kernel.HasCarrier(link) {
		return fmt.Errorf("core_interface %s is down", name)
	}
	routes, err := c.Core.RouteGetWithOptions(c.Config.Group.AsSlice(), &netlink.RouteGetOptions{SrcAddr: c.Config.Local.AsSlice()})
	startsThere := err == nil && len(routes) > 0 && routes[0].LinkIndex == link.Attrs().Index
	if !startsThere {
		return fmt.Errorf("%v must be an address of core_interface %s and of no other, since the trees start there", c.Config.Local, name)
	}
	return nil
}

// adoptTrees finds those that an earlier process had joined, whose memberships ended with it, to join them before BGP is up.
func (c *ssmCarrier) adoptTrees() error {
	entrances, err := c.AdoptedEntrances()
	if err != nil {
		return err
	}
	c.adopted = map[tunnel.Endpoint]bool{}
	for _, f := range entrances {
		root, group := f.OuterAddresses()
		isOfTree := root.Is4() && group.Is4() && root != c.Config.Local
		if isOfTree {
			c.adopted[tunnel.Endpoint{Address: root, Group: group}] = true
		}
	}
	return nil
}

// SetMembers joins every inclusive tree, whether or not a flow comes on it yet (RFC 6514 section 9.1.2).
func (c *ssmCarrier) SetMembers(members tunnel.Members) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.members = map[tunnel.Endpoint]bool{}
	for _, tree := range members.All() {
		c.members[tree] = true
	}
	c.TakeProbes(members.Probed)
	return c.sync()
}

func (c *ssmCarrier) SetImports(targets []rpec.Community) (lostOne bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.Junction.SetImports(targets)
}

func (c *ssmCarrier) SetFlow(sg mcast.SG, l carrier.Legs) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	var sending []tc.Action
	switch {
	case l.IsInclusive:
		sending = c.sendOn(c.Config.Group)
	case len(l.To) > 0:
		sending = c.sendOn(l.To[0].Group)
	}
	return errors.Join(c.Send(sg, sending...), c.TakeFlow(sg, l.From, c.settle))
}

// sendOn also shows each packet to the inlets, since the kernel gives this gateway's other VPNs no copy of its own trees.
func (c *ssmCarrier) sendOn(group netip.Addr) []tc.Action {
	return []tc.Action{tc.AddressTo(c.Config.Local, group), c.CopyToCore().AndThen(), tc.PopEthernet(), c.ToInlets()}
}

// settle joins a tree and lets its packets into the VPN, or undoes that, as is needed now.
func (c *ssmCarrier) settle(tree tunnel.Endpoint) error {
	purpose := fmt.Sprintf("the tree (%v, %v)", tree.Address, tree.Group)
	in := c.NeededInlet(tree)
	comesByTheCore := c.members[tree] || c.adopted[tree] || in != nil && !in.IsLocal
	if !comesByTheCore {
		c.joined.leave(tree)
	} else if err := c.joined.join(tree); err != nil {
		return fmt.Errorf("joining %s: %w", purpose, err)
	}
	if in == nil {
		return c.CloseInlet(purpose)
	}
	match := tc.OuterSourceIs(tree.Address).And(tc.OuterDestinationIs(tree.Group))
	return c.OpenInlet(purpose, in, tc.Filter{Stage: treeEntrances, Match: match})
}

// sync returns the first failure. Trees that are left make room, and the inclusive ones get it first.
func (c *ssmCarrier) sync() (err error) {
	trees := c.joined.trees()
	trees = slices.AppendSeq(trees, maps.Keys(c.members))
	trees = append(trees, c.InletTunnels()...)
	trees = slices.AppendSeq(trees, maps.Keys(c.adopted))
	for _, tree := range trees {
		err = cmp.Or(err, c.settle(tree))
	}
	return cmp.Or(err, c.SyncFilters())
}

func (c *ssmCarrier) RemoveStale() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.adopted = map[tunnel.Endpoint]bool{}
	return cmp.Or(c.Junction.RemoveStale(), c.sync())
}

func (c *ssmCarrier) Leave() {
	c.joined.moveTo(0)
	c.Junction.Leave()
}

func (c *ssmCarrier) Remove() {
	c.joined.moveTo(0)
	c.Junction.Remove()
}

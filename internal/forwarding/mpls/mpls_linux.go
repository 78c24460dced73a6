// Package mpls sends each PE a copy of a VPN's flows under that PE's label, in UDP (RFC 7988 and RFC 7510). Each copy is a
// filter of its own, so that one PE comes or goes without a break for the others.
package mpls

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/carrier"
	"sagw/internal/forwarding/gate"
	"sagw/internal/forwarding/guard"
	"sagw/internal/forwarding/junction"
	"sagw/internal/forwarding/tc"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/rpec"
)

// Kind is MPLS in UDP.
var Kind = carrier.Kind{Open: open, Guard: addToGuard, DeviceType: junction.DeviceType, Sweep: junction.Sweep}

const (
	// maxCopies bounds the work that the kernel does for one packet.
	maxCopies = 1024
	// These chains copy a packet to every member of its family. Each selective flow has a later chain of its own.
	inclusiveIPv4Chain, inclusiveIPv6Chain = 1, 2
)

var (
	labelEntrances = tc.Stage{Priority: 1, Protocol: unix.ETH_P_MPLS_UC, Classifier: "flower"}
	leafEntrances  = tc.Stage{Priority: 2, Protocol: unix.ETH_P_MPLS_UC, Classifier: "flower"}
	labelPops      = tc.Stage{Priority: 2, Protocol: unix.ETH_P_MPLS_UC, Classifier: "bpf"}
	copyStage      = tc.Stage{Priority: 3, Protocol: unix.ETH_P_MPLS_UC, Classifier: "basic"}
)

type mplsCarrier struct {
	mu sync.Mutex
	*junction.Junction
	copies  map[uint32][]tunnel.Endpoint // by chain
	chainOf map[mcast.SG]uint32          // of the selective flows
}

func addToGuard(plan *guard.Plan, config *tunnel.Config) {
	plan.AddUDPPort(config.Port)
	plan.AddProtocol(unix.IPPROTO_MPLS) // the kernel takes it without the UDP header too
}

func open(s carrier.Setting) (carrier.Carrier, error) {
	j, err := junction.Open(s, receiver, senderFor(s.Config))
	if err != nil {
		return nil, err
	}
	return &mplsCarrier{Junction: j, copies: map[uint32][]tunnel.Endpoint{}, chainOf: map[mcast.SG]uint32{}}, nil
}

func (*mplsCarrier) Method() string { return "a copy for each leaf of a flow" }

func (c *mplsCarrier) Repair() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	err := c.Guard.Repair()
	if err == nil {
		err = c.OpenUDPPort(c.Config.Port, unix.IPPROTO_MPLS)
	}
	if err != nil {
		return err
	}
	err = c.Junction.Repair()
	if err != nil {
		return err
	}
	err = cmp.Or(c.popLabelOf(4, unix.ETH_P_IP), c.popLabelOf(6, unix.ETH_P_IPV6), c.admitLabel(), c.carryProbes())
	_ = c.sync() // one PE's trouble is not the VPN's, so SetMembers reports it
	return err
}

func (c *mplsCarrier) admitLabel() error {
	match := tc.LabelIs(c.Config.Label, tc.OuterDestinationIs(c.Config.Local))
	err := c.Inbound.Set("the VPN's label", tc.Filter{Stage: labelEntrances, Match: match, Actions: []tc.Action{tc.GoToChain(c.OwnChain())}})
	if errors.Is(err, unix.EEXIST) {
		return fmt.Errorf("another VPN of this machine has label %d", c.Config.Label)
	}
	return err
}

// carryProbes sends ours to the members for IPv4, and takes those that come under the VPN's own label as far as its gate.
func (c *mplsCarrier) carryProbes() error {
	probes := c.ProbeFlow()
	arriving := tc.ProbeFilter(c.OwnChain(), probes.Group, tc.PushEthernet(tunnel.Sender{}), c.ToVPN())
	return cmp.Or(c.Send(probes, c.wayInto(inclusiveIPv4Chain)...), c.Inbound.Set("the probes", arriving))
}

// popLabelOf looks at the IP version behind the label, since both families have the same label.
func (c *mplsCarrier) popLabelOf(version uint32, protocol uint16) error {
	f := tc.Filter{Chain: c.OwnChain(), Stage: labelPops, Match: tc.VersionBehindLabelIs(version), Actions: []tc.Action{tc.PopLabel(protocol)}}
	return c.Inbound.Set(fmt.Sprint("the label of IPv", version), f)
}

// take delivers a flow that comes under the VPN's own label from one PE alone (RFC 6513 section 9.1.1). Under the label
// of a Leaf route it comes by an inlet.
func (c *mplsCarrier) take(sg mcast.SG, feed tunnel.Feed) error {
	if feed == (tunnel.Feed{}) {
		return errors.Join(c.Inbound.Unset(tc.FlowPurpose(sg)), c.TakeFlow(sg, feed, c.settle))
	}
	var byOwnLabel netip.Addr
	for _, e := range []*tunnel.Endpoint{&feed.Inclusive, &feed.Selective} {
		if e.Label == c.Config.Label {
			byOwnLabel, *e = e.Address, tunnel.Endpoint{}
		}
	}
	err := c.TakeFlow(sg, feed, c.settle)
	if !byOwnLabel.IsValid() {
		return errors.Join(err, c.Inbound.Remove(tc.FlowPurpose(sg)))
	}
	f := tc.FlowFilter(c.OwnChain(), sg, tc.PushEthernet(gate.Checked), c.ToVPN())
	f.Match = f.Match.And(tc.OuterSourceIs(byOwnLabel))
	return errors.Join(err, c.Inbound.Set(tc.FlowPurpose(sg), f))
}

// settle opens or closes the inlet for a root and the label that we have given it.
func (c *mplsCarrier) settle(root tunnel.Endpoint) error {
	purpose := fmt.Sprintf("the label %d from %v", root.Label, root.Address)
	in := c.NeededInlet(root)
	if in == nil {
		return c.CloseInlet(purpose)
	}
	pop := tc.PopLabel(unix.ETH_P_IP)
	if in.IsIPv6 {
		pop = tc.PopLabel(unix.ETH_P_IPV6)
	}
	match := tc.LabelIs(root.Label, tc.OuterSourceIs(root.Address))
	return c.OpenInlet(purpose, in, tc.Filter{Stage: leafEntrances, Match: match, Actions: []tc.Action{pop.AndThen()}})
}

// sync returns the first failure.
func (c *mplsCarrier) sync() (err error) {
	for _, root := range c.InletTunnels() {
		err = cmp.Or(err, c.settle(root))
	}
	return cmp.Or(err, c.SyncFilters())
}

func (c *mplsCarrier) SetMembers(members tunnel.Members) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.TakeProbes(members.Probed)
	return cmp.Or(c.setCopies(inclusiveIPv4Chain, members.IPv4), c.setCopies(inclusiveIPv6Chain, members.IPv6), c.sync())
}

func (c *mplsCarrier) SetImports(targets []rpec.Community) (lostOne bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.Junction.SetImports(targets)
}

func (c *mplsCarrier) RemoveStale() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.Junction.RemoveStale()
}

func inclusiveChain(sg mcast.SG) uint32 {
	if sg.Group.Is4() {
		return inclusiveIPv4Chain
	}
	return inclusiveIPv6Chain
}

// SetFlow fills a chain before the flow is led there, and empties one after the flow has left it.
func (c *mplsCarrier) SetFlow(sg mcast.SG, l carrier.Legs) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	err := c.take(sg, l.From)
	if len(l.To) > 0 && !l.IsInclusive {
		chain := c.claimChain(sg)
		return errors.Join(err, c.setCopies(chain, l.To), c.Send(sg, c.wayInto(chain)...))
	}

	if l.IsInclusive {
		chain := inclusiveChain(sg)
		f := tc.FlowFilter(0, sg, c.wayInto(chain)...)
		err = errors.Join(err, c.Outbound.SetLeadingTo(chain, tc.FlowPurpose(sg), f))
	} else {
		err = errors.Join(err, c.Send(sg))
	}
	chain, wasSelective := c.chainOf[sg]
	if wasSelective {
		delete(c.chainOf, sg)
		err = errors.Join(err, c.setCopies(chain, nil))
	}
	return err
}

// wayInto pushes a label that each copy then overwrites.
func (c *mplsCarrier) wayInto(chain uint32) []tc.Action {
	return []tc.Action{tc.PushLabel(c.Config.Label), tc.GoToChain(chain)}
}

// claimChain starts from a hash, so that after a restart a flow finds the leaves that it had.
func (c *mplsCarrier) claimChain(sg mcast.SG) uint32 {
	chain, hasChain := c.chainOf[sg]
	if hasChain {
		return chain
	}
	chain = uint32(tc.IDOf(tc.FlowPurpose(sg)) % tc.LastChain)
	for chain <= inclusiveIPv6Chain || c.copies[chain] != nil {
		chain = (chain + 1) % tc.LastChain
	}
	c.chainOf[sg] = chain
	return chain
}

// setCopies returns the first failure. It removes first, so that a PE with a new label never gets two copies.
func (c *mplsCarrier) setCopies(chain uint32, endpoints []tunnel.Endpoint) (err error) {
	if len(endpoints) > maxCopies {
		err = fmt.Errorf("%d PEs want a copy of a packet, and only %d get one", len(endpoints), maxCopies)
		endpoints = endpoints[:maxCopies]
	}
	purpose := func(e tunnel.Endpoint) string {
		return fmt.Sprintf("the copy to %v with label %d in chain %d", e.Address, e.Label, chain)
	}
	for _, e := range carrier.MissingFrom(endpoints, c.copies[chain]) {
		err = cmp.Or(err, c.Outbound.Unset(purpose(e)))
	}
	for _, e := range endpoints {
		actions := []tc.Action{tc.SwapLabel(e.Label), tc.AddressTo(c.Config.Local, e.Address), c.CopyToCore()}
		err = cmp.Or(err, c.Outbound.Set(purpose(e), tc.Filter{Chain: chain, Stage: copyStage, Actions: actions}))
	}

	c.copies[chain] = slices.Clone(endpoints)
	if len(endpoints) == 0 {
		delete(c.copies, chain)
	}
	return err
}

package forwarding

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"sagw/internal/mcast"
	"sagw/internal/tunnel"
)

const (
	// maxCopies bounds the work that the kernel does for one packet.
	maxCopies = 1024
	// These chains copy a packet to every member of its family. Each selective flow has a later chain of its own.
	inclusiveIPv4Chain, inclusiveIPv6Chain = 1, 2
)

var (
	labelEntrances = stage{1, unix.ETH_P_MPLS_UC, "flower"}
	leafEntrances  = stage{2, unix.ETH_P_MPLS_UC, "flower"}
	labelPops      = stage{2, unix.ETH_P_MPLS_UC, "bpf"}
	copyStage      = stage{3, unix.ETH_P_MPLS_UC, "basic"}
)

// An mplsCarrier sends each PE a copy under that PE's label, in UDP (RFC 7988 and RFC 7510). Each copy is a filter of its
// own, so that one PE comes or goes without a break for the others.
type mplsCarrier struct {
	*junction
	copies  map[uint32][]tunnel.Endpoint // by chain
	chainOf map[mcast.SG]uint32          // of the selective flows
}

func openMPLSUDP(s setting) (carrier, error) {
	j, err := openJunction(s, mplsReceiver, mplsSender(s.config))
	if err != nil {
		return nil, err
	}
	return &mplsCarrier{junction: j, copies: map[uint32][]tunnel.Endpoint{}, chainOf: map[mcast.SG]uint32{}}, nil
}

func (*mplsCarrier) method() string { return "a copy for each leaf of a flow" }

func (c *mplsCarrier) repair() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	err := c.guard.repair()
	if err == nil {
		err = openMPLSPort(c.config.Port)
	}
	if err != nil {
		return err
	}
	err = c.repairJunction()
	if err != nil {
		return err
	}
	err = cmp.Or(c.popLabelOf(4, unix.ETH_P_IP), c.popLabelOf(6, unix.ETH_P_IPV6), c.admitLabel())
	_ = c.sync() // one PE's trouble is not the VPN's, so setMembers reports it
	return err
}

// matchLabel also matches one of the outer addresses.
func matchLabel(label uint32, key int, address netip.Addr) []*nl.RtAttr {
	return []*nl.RtAttr{
		matchProtocol(unix.ETH_P_MPLS_UC),
		matchAddress(key, address),
		nl.NewRtAttr(nl.TCA_FLOWER_KEY_MPLS_LABEL, nl.Uint32Attr(label)),
		nl.NewRtAttr(nl.TCA_FLOWER_KEY_MPLS_BOS, nl.Uint8Attr(1)),
	}
}

func (c *mplsCarrier) admitLabel() error {
	err := c.inbound.set("the VPN's label", filter{0, labelEntrances, matchLabel(c.config.Label, nl.TCA_FLOWER_KEY_ENC_IPV4_DST, c.config.Local), []action{goToChain(c.ownChain())}})
	if errors.Is(err, unix.EEXIST) {
		return fmt.Errorf("another VPN of this machine has label %d", c.config.Label)
	}
	return err
}

// popLabelOf looks at the IP version behind the label, since both families have the same label.
func (c *mplsCarrier) popLabelOf(version uint32, protocol uint16) error {
	const labelSize, matches = 4, 1<<32 - 1
	program, err := bpf.Assemble([]bpf.Instruction{
		bpf.LoadAbsolute{Off: labelSize, Size: 1},
		bpf.ALUOpConstant{Op: bpf.ALUOpShiftRight, Val: 4},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: version, SkipFalse: 1},
		bpf.RetConstant{Val: matches},
		bpf.RetConstant{},
	})
	if err != nil {
		return err
	}
	code, _ := binary.Append(nil, binary.NativeEndian, program) // of a fixed size
	return c.inbound.set(fmt.Sprint("the label of IPv", version), filter{c.ownChain(), labelPops, []*nl.RtAttr{
		nl.NewRtAttr(nl.TCA_BPF_OPS_LEN, nl.Uint16Attr(uint16(len(program)))),
		nl.NewRtAttr(nl.TCA_BPF_OPS, code),
	}, []action{popLabel(protocol)}})
}

// take delivers a flow that comes under the VPN's own label from one PE alone (RFC 6513 section 9.1.1). Under the label
// of a Leaf route it comes by an inlet.
func (c *mplsCarrier) take(sg mcast.SG, feed tunnel.Feed) error {
	if feed == (tunnel.Feed{}) {
		return errors.Join(c.inbound.unset(purposeOf(sg)), c.takeFlow(sg, feed, c.settle))
	}
	var byOwnLabel netip.Addr
	for _, e := range []*tunnel.Endpoint{&feed.Inclusive, &feed.Selective} {
		if e.Label == c.config.Label {
			byOwnLabel, *e = e.Address, tunnel.Endpoint{}
		}
	}
	err := c.takeFlow(sg, feed, c.settle)
	if !byOwnLabel.IsValid() {
		return errors.Join(err, c.inbound.remove(purposeOf(sg)))
	}
	f := flowFilter(c.ownChain(), sg, pushEthernet(checkedSender), sendTo(&c.endIndex))
	f.match = append(f.match, matchAddress(nl.TCA_FLOWER_KEY_ENC_IPV4_SRC, byOwnLabel))
	return errors.Join(err, c.inbound.set(purposeOf(sg), f))
}

// settle opens or closes the inlet for a root and the label that we have given it.
func (c *mplsCarrier) settle(root tunnel.Endpoint) error {
	purpose := fmt.Sprintf("the label %d from %v", root.Label, root.Address)
	in := c.inlets.needed(root)
	if in == nil {
		return c.closeInlet(purpose)
	}
	pop := popLabel(unix.ETH_P_IP)
	if in.isIPv6 {
		pop = popLabel(unix.ETH_P_IPV6)
	}
	match := matchLabel(root.Label, nl.TCA_FLOWER_KEY_ENC_IPV4_SRC, root.Address)
	return c.openInlet(purpose, in.sender, leafEntrances, match, pop.followedBy(nextAction))
}

// sync returns the first failure.
func (c *mplsCarrier) sync() (err error) {
	for _, root := range c.inlets.tunnels() {
		err = cmp.Or(err, c.settle(root))
	}
	return cmp.Or(err, c.syncFilters())
}

func (c *mplsCarrier) setMembers(members tunnel.Members) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return cmp.Or(c.setCopies(inclusiveIPv4Chain, members.IPv4), c.setCopies(inclusiveIPv6Chain, members.IPv6), c.sync())
}

func inclusiveChain(sg mcast.SG) uint32 {
	if sg.Group.Is4() {
		return inclusiveIPv4Chain
	}
	return inclusiveIPv6Chain
}

// setFlow fills a chain before the flow is led there, and empties one after the flow has left it.
func (c *mplsCarrier) setFlow(sg mcast.SG, l legs) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	err := c.take(sg, l.from)
	if len(l.to) > 0 && !l.isInclusive {
		chain := c.claimChain(sg)
		return errors.Join(err, c.setCopies(chain, l.to), c.send(sg, c.wayInto(chain)...))
	}

	if l.isInclusive {
		chain := inclusiveChain(sg)
		f := flowFilter(0, sg, c.wayInto(chain)...)
		err = errors.Join(err, c.outbound.setLeadingTo(chain, purposeOf(sg), f))
	} else {
		err = errors.Join(err, c.send(sg))
	}
	chain, wasSelective := c.chainOf[sg]
	if wasSelective {
		delete(c.chainOf, sg)
		err = errors.Join(err, c.setCopies(chain, nil))
	}
	return err
}

// wayInto pushes a label that each copy then overwrites.
func (c *mplsCarrier) wayInto(chain uint32) []action {
	return []action{pushLabel(c.config.Label), goToChain(chain)}
}

// claimChain starts from a hash, so that after a restart a flow finds the leaves that it had.
func (c *mplsCarrier) claimChain(sg mcast.SG) uint32 {
	chain, hasChain := c.chainOf[sg]
	if hasChain {
		return chain
	}
	chain = uint32(idOf(purposeOf(sg)) % lastChain)
	for chain <= inclusiveIPv6Chain || c.copies[chain] != nil {
		chain = (chain + 1) % lastChain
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
	for _, e := range missingFrom(endpoints, c.copies[chain]) {
		err = cmp.Or(err, c.outbound.unset(purpose(e)))
	}
	for _, e := range endpoints {
		actions := []action{swapLabel(e.Label), addressTo(c.config.Local, e.Address), sendCopyTo(&c.senderIndex)}
		err = cmp.Or(err, c.outbound.set(purpose(e), filter{chain: chain, stage: copyStage, actions: actions}))
	}

	c.copies[chain] = slices.Clone(endpoints)
	if len(endpoints) == 0 {
		delete(c.copies, chain)
	}
	return err
}

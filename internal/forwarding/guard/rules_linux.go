package guard

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
	"sagw/internal/host/sockets"
	"sagw/internal/tunnel"
)

// Where the fields of a VXLAN packet lie, from the start of its UDP header.
const (
	udpPortOffset        = 2
	vniOffset            = 12
	innerEtherTypeOffset = 28
	innerIPOffset        = 30
)

// Where the source address lies in an IP header. The destination follows it.
const ipv4SourceOffset, ipv6SourceOffset = 12, 8

// A clause is one condition of an nftables rule, or its verdict.
type clause []expr.Any

var (
	thenDrop   = clause{&expr.Verdict{Kind: expr.VerdictDrop}}
	thenReturn = clause{&expr.Verdict{Kind: expr.VerdictReturn}}
)

// A hook is where the kernel runs a chain.
type hook struct {
	number   *nftables.ChainHook
	priority *nftables.ChainPriority
}

var (
	onInput = &hook{nftables.ChainHookInput, nftables.ChainPriorityRaw}
	// This one is late, so that the operator's rules do not overwrite our mark.
	beforeRouting = &hook{nftables.ChainHookPrerouting, nftables.ChainPriorityRef(300)}
)

// queueChains makes the rules, none of which accepts a packet that the operator's own tables would drop.
func (t *table) queueChains(plan *Plan) {
	chain := func(name string, at *hook, rules ...[]clause) clause {
		c := &nftables.Chain{Table: t.name, Name: name}
		if at != nil {
			c.Type, c.Hooknum, c.Priority = nftables.ChainTypeFilter, at.number, at.priority
		}
		t.conn.AddChain(c)
		for _, rule := range rules {
			t.conn.AddRule(&nftables.Rule{Table: t.name, Chain: c, Exprs: slices.Concat(rule...)})
		}
		return clause{&expr.Verdict{Kind: expr.VerdictJump, Chain: name}}
	}

	// The kernel's tunnels also take packets from a VRF, and those to a group that the host has joined.
	thenCheckInterface := chain("from_core", nil,
		[]clause{comesFromVRF(), thenDrop},
		[]clause{isToGroup(), thenDrop},
	)
	// It ends in a drop, so that a fragment which is too short to have the fields does not pass.
	thenCheckVXLAN := chain("vxlan", nil,
		[]clause{t.plannedVNIs.lacks(), thenReturn},
		[]clause{thenCheckInterface},
		[]clause{t.checkedVNIs.lacks(), thenReturn},
		[]clause{t.carries(unix.ETH_P_IP), t.flows4.has(), thenReturn},
		[]clause{t.carries(unix.ETH_P_IPV6), t.flows6.has(), thenReturn},
		append(t.carriesProbe(), thenReturn), // which the gate drops, once the gateway has seen it
		[]clause{thenDrop},
	)
	// A customer may use tunnels too, and outside a VRF its link may be the core's, so only a source that is reached
	// elsewhere is forged. That also covers packets on their way to another PE. Those to a group are the customer's flows.
	thenCheckSource := chain("from_customer", nil,
		[]clause{isToGroup(), thenReturn},
		[]clause{failsReversePath(), thenDrop},
	)

	var input, prerouting [][]clause
	add := func(isTunnelPacket, thenCheck clause) {
		input = append(input, []clause{isTunnelPacket, thenCheck})
		prerouting = append(prerouting,
			[]clause{isTunnelPacket, entersBy(t.customerLinks), thenCheckSource},
			[]clause{isTunnelPacket, comesFromVRF(), thenMark(tunnelPacketMark)},
		)
	}
	for _, port := range plan.vxlanPorts {
		add(isUDPTo(port), thenCheckVXLAN)
	}
	for _, port := range plan.udpPorts {
		add(isUDPTo(port), thenCheckInterface)
	}
	for _, protocol := range plan.protocols {
		add(metaIs(expr.MetaKeyL4PROTO, []byte{protocol}), thenCheckInterface)
	}
	chain("input", onInput, input...)
	chain("prerouting", beforeRouting, prerouting...)
}

// metaInputKind is NFT_META_IIFKIND, which the library lacks.
const metaInputKind = 26

const firstRegister = unix.NFT_REG32_00

func equals(value []byte) *expr.Cmp {
	return &expr.Cmp{Op: expr.CmpOpEq, Register: firstRegister, Data: value}
}

func metaIs(key expr.MetaKey, value []byte) clause {
	return clause{&expr.Meta{Key: key, Register: firstRegister}, equals(value)}
}

func comesFromVRF() clause { return metaIs(metaInputKind, linkKey("vrf")) }

// thenMark leaves the other bits of a packet's mark as they are.
func thenMark(bit uint32) clause {
	return clause{
		&expr.Meta{Key: expr.MetaKeyMARK, Register: firstRegister},
		&expr.Bitwise{SourceRegister: firstRegister, DestRegister: firstRegister, Len: 4, Mask: native32(^bit), Xor: native32(bit)},
		&expr.Meta{Key: expr.MetaKeyMARK, Register: firstRegister, SourceRegister: true},
	}
}

func native32(n uint32) []byte { return binary.NativeEndian.AppendUint32(nil, n) }

func isUDPTo(port uint16) clause {
	isUDP := metaIs(expr.MetaKeyL4PROTO, []byte{unix.IPPROTO_UDP})
	return append(isUDP, udpBytes(udpPortOffset, 2).load(0), equals(kernel.BigEndian16(port)))
}

func entersBy(links *nftables.Set) clause {
	return clause{&expr.Meta{Key: expr.MetaKeyIIFNAME, Register: firstRegister}, &expr.Lookup{SourceRegister: firstRegister, SetName: links.Name, SetID: links.ID}}
}

func isToGroup() clause {
	addressType := &expr.Fib{Register: firstRegister, FlagDADDR: true, ResultADDRTYPE: true}
	return clause{addressType, equals(native32(unix.RTN_MULTICAST))}
}

func failsReversePath() clause {
	wayBack := &expr.Fib{Register: firstRegister, FlagSADDR: true, FlagIIF: true, ResultOIF: true}
	return clause{wayBack, equals(make([]byte, 4))}
}

// carries is true for a VXLAN packet of the core's family with some protocol inside.
func (t *table) carries(etherType uint16) clause {
	core := byte(unix.NFPROTO_IPV4)
	if t.sender == outerIPv6Source {
		core = unix.NFPROTO_IPV6
	}
	return append(metaIs(expr.MetaKeyNFPROTO, []byte{core}), udpBytes(innerEtherTypeOffset, 2).load(0), equals(kernel.BigEndian16(etherType)))
}

// carriesProbe is true for a VXLAN packet to the loopback address of the core's family.
func (t *table) carriesProbe() []clause {
	etherType, sourceOffset, root := uint16(unix.ETH_P_IP), uint32(ipv4SourceOffset), netip.IPv4Unspecified()
	if t.sender == outerIPv6Source {
		etherType, sourceOffset, root = unix.ETH_P_IPV6, ipv6SourceOffset, netip.IPv6Unspecified()
	}
	destination := udpBytes(innerIPOffset+sourceOffset+t.sender.size, t.sender.size)
	return []clause{t.carries(etherType), {destination.load(0), equals(tunnel.ProbeDestination(root).AsSlice())}}
}

// A packet that finds no route in its VRF is looked up in the main table, which would carry a customer's forgery to another
// PE. nftables cannot tell which table a route came from, so it marks the packet, and a routing rule ends the lookup.

// tunnelPacketMark is the bit that the guard sets on the tunnel packets that come from a VRF.
const tunnelPacketMark = 0x08000000

func (g *Guard) keepTunnelPacketsInVRFs() error {
	err := changeRoutingRules(g.kernel, sockets.Instance{}, kernel.AddVRFRule)
	if err != nil {
		return fmt.Errorf("adding the routing rule for VRFs: %w", err)
	}
	return nil
}

func changeRoutingRules(k kernel.Kernel, core sockets.Instance, change func(kernel.Netlink, uint8, ...nl.NetlinkRequestData) error) error {
	conn, err := k.DialNetlink(core)
	if err != nil {
		return err
	}
	defer conn.Close()
	mark := nl.NewRtAttr(unix.FRA_FWMARK, native32(tunnelPacketMark))
	mask := nl.NewRtAttr(unix.FRA_FWMASK, native32(tunnelPacketMark))
	return errors.Join(change(conn, unix.AF_INET, mark, mask), change(conn, unix.AF_INET6, mark, mask))
}

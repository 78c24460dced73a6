package tc

import (
	"encoding/binary"
	"net/netip"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
	"sagw/internal/tunnel"
)

// What follows an action, from linux/pkt_cls.h.
const (
	nextFilter = int32(netlink.TC_ACT_UNSPEC)
	passed     = int32(netlink.TC_ACT_OK)
	nextAction = int32(netlink.TC_ACT_PIPE)
	dropped    = int32(netlink.TC_ACT_SHOT)
	taken      = int32(netlink.TC_ACT_STOLEN)
	otherChain = 2 << 28
)

// LastChain is the highest number of a chain. No packet is ever sent there.
const LastChain = 1<<28 - 1

// From linux/tc_act.
const (
	actionParameters = 2 // the same attribute in every kind

	mplsPop, mplsPush, mplsModify = 1, 2, 3
	mplsProtocol, mplsLabel       = 4, 5
	mplsTTL                       = 7

	vlanPopEthernet, vlanPushEthernet = 4, 5
	vlanDestination, vlanSource       = 7, 8
)

// outerTTL is not taken from the customer's packet (RFC 6513 section 12.4.2).
const outerTTL = 64

// An Action is one step of a filter.
type Action struct {
	kind      string
	then      int32
	operation uint32 // zero for a kind that has only one
	// target is the index of the device that the packet goes to. It is read late, since a device may be made again.
	target   *int
	settings []*nl.RtAttr
}

func (a *Action) encode(entry *nl.RtAttr) {
	// The library's own Serialize gives this struct two bytes too many.
	parameters, _ := binary.Append(nil, binary.NativeEndian, nl.TcGen{Action: a.then})
	if a.operation != 0 {
		parameters = append(parameters, nl.Uint32Attr(a.operation)...)
	}
	if a.target != nil {
		parameters = append(parameters, nl.Uint32Attr(uint32(*a.target))...)
	}

	entry.AddRtAttr(nl.TCA_ACT_KIND, nl.ZeroTerminated(a.kind))
	options := entry.AddRtAttr(nl.TCA_ACT_OPTIONS|unix.NLA_F_NESTED, nil)
	options.AddRtAttr(actionParameters, parameters)
	for _, setting := range a.settings {
		options.AddChild(setting)
	}
}

// Drop ends a packet.
func Drop() Action { return Action{kind: "gact", then: dropped} }

// Pass lets a packet into the host.
func Pass() Action { return Action{kind: "gact", then: passed} }

// GoToChain goes on with the filters of another chain.
func GoToChain(chain uint32) Action { return Action{kind: "gact", then: otherChain | int32(chain)} }

// SendTo has a device send the packet.
func SendTo(ifIndex *int) Action {
	return Action{kind: "mirred", then: taken, operation: uint32(netlink.TCA_EGRESS_REDIR), target: ifIndex}
}

// SendCopyTo has a device send a copy, and goes on with the next filter.
func SendCopyTo(ifIndex *int) Action {
	return Action{kind: "mirred", then: nextFilter, operation: uint32(netlink.TCA_EGRESS_MIRROR), target: ifIndex}
}

// DeliverTo has a device receive the packet, as if its tunnel had brought it.
func DeliverTo(ifIndex *int) Action {
	return Action{kind: "mirred", then: taken, operation: uint32(netlink.TCA_INGRESS_REDIR), target: ifIndex}
}

// AndThen has the filter go on with its next action.
func (a Action) AndThen() Action {
	a.then = nextAction
	return a
}

// AddressTo tells a tunnel device what to put in the outer header. GRE then has neither key nor checksum.
func AddressTo(source, destination netip.Addr) Action {
	return Action{kind: "tunnel_key", then: nextAction, operation: uint32(netlink.TCA_TUNNEL_KEY_SET), settings: []*nl.RtAttr{
		nl.NewRtAttr(nl.TCA_TUNNEL_KEY_ENC_IPV4_SRC, source.AsSlice()),
		nl.NewRtAttr(nl.TCA_TUNNEL_KEY_ENC_IPV4_DST, destination.AsSlice()),
		nl.NewRtAttr(nl.TCA_TUNNEL_KEY_NO_CSUM, nl.Uint8Attr(1)),
		nl.NewRtAttr(nl.TCA_TUNNEL_KEY_ENC_TTL, nl.Uint8Attr(outerTTL)),
	}}
}

// ForgetRoute drops the route that a packet was sent by.
func ForgetRoute() Action {
	return Action{kind: "tunnel_key", then: nextAction, operation: uint32(netlink.TCA_TUNNEL_KEY_UNSET)}
}

// PushEthernet readies a packet for a veth, which takes any multicast address for any group.
func PushEthernet(sender tunnel.Sender) Action {
	return Action{kind: "vlan", then: nextAction, operation: vlanPushEthernet, settings: []*nl.RtAttr{
		nl.NewRtAttr(vlanDestination, []byte{0x01, 0x00, 0x5e, 0, 0, 0}),
		nl.NewRtAttr(vlanSource, sender[:]),
	}}
}

// PopEthernet undoes PushEthernet.
func PopEthernet() Action { return Action{kind: "vlan", then: nextAction, operation: vlanPopEthernet} }

// PushLabel adds an MPLS label.
func PushLabel(label uint32) Action {
	return Action{kind: "mpls", then: nextAction, operation: mplsPush, settings: []*nl.RtAttr{
		nl.NewRtAttr(mplsLabel, nl.Uint32Attr(label)),
		nl.NewRtAttr(mplsTTL, nl.Uint8Attr(255)),
	}}
}

// SwapLabel overwrites it.
func SwapLabel(label uint32) Action {
	return Action{kind: "mpls", then: nextAction, operation: mplsModify, settings: []*nl.RtAttr{nl.NewRtAttr(mplsLabel, nl.Uint32Attr(label))}}
}

// PopLabel takes it off, and goes on with the next filter.
func PopLabel(payload uint16) Action {
	return Action{kind: "mpls", then: nextFilter, operation: mplsPop, settings: []*nl.RtAttr{nl.NewRtAttr(mplsProtocol, kernel.BigEndian16(payload))}}
}

package forwarding

import (
	"encoding/binary"
	"net/netip"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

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
	lastChain  = 1<<28 - 1
)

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

// An action is one step of a filter.
type action struct {
	kind      string
	then      int32
	operation uint32 // zero for a kind that has only one
	// target is the index of the device that the packet goes to. It is read late, since a device may be made again.
	target   *int
	settings []*nl.RtAttr
}

func (a *action) encode(entry *nl.RtAttr) {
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

func drop() action { return action{kind: "gact", then: dropped} }

func pass() action { return action{kind: "gact", then: passed} }

func goToChain(chain uint32) action { return action{kind: "gact", then: otherChain | int32(chain)} }

func sendTo(ifIndex *int) action {
	return action{kind: "mirred", then: taken, operation: uint32(netlink.TCA_EGRESS_REDIR), target: ifIndex}
}

func sendCopyTo(ifIndex *int) action {
	return action{kind: "mirred", then: nextFilter, operation: uint32(netlink.TCA_EGRESS_MIRROR), target: ifIndex}
}

// deliverTo has a device receive the packet, as if its tunnel had brought it.
func deliverTo(ifIndex *int) action {
	return action{kind: "mirred", then: taken, operation: uint32(netlink.TCA_INGRESS_REDIR), target: ifIndex}
}

// followedBy returns the action with another sequel.
func (a action) followedBy(then int32) action {
	a.then = then
	return a
}

// addressTo tells a tunnel device what to put in the outer header. GRE then has neither key nor checksum.
func addressTo(source, destination netip.Addr) action {
	return action{kind: "tunnel_key", then: nextAction, operation: uint32(netlink.TCA_TUNNEL_KEY_SET), settings: []*nl.RtAttr{
		nl.NewRtAttr(nl.TCA_TUNNEL_KEY_ENC_IPV4_SRC, source.AsSlice()),
		nl.NewRtAttr(nl.TCA_TUNNEL_KEY_ENC_IPV4_DST, destination.AsSlice()),
		nl.NewRtAttr(nl.TCA_TUNNEL_KEY_NO_CSUM, nl.Uint8Attr(1)),
		nl.NewRtAttr(nl.TCA_TUNNEL_KEY_ENC_TTL, nl.Uint8Attr(outerTTL)),
	}}
}

// forgetRoute drops the route that a packet was sent by.
func forgetRoute() action {
	return action{kind: "tunnel_key", then: nextAction, operation: uint32(netlink.TCA_TUNNEL_KEY_UNSET)}
}

// pushEthernet readies a packet for a veth, which takes any multicast address for any group.
func pushEthernet(sender tunnel.Sender) action {
	return action{kind: "vlan", then: nextAction, operation: vlanPushEthernet, settings: []*nl.RtAttr{
		nl.NewRtAttr(vlanDestination, []byte{0x01, 0x00, 0x5e, 0, 0, 0}),
		nl.NewRtAttr(vlanSource, sender[:]),
	}}
}

func popEthernet() action { return action{kind: "vlan", then: nextAction, operation: vlanPopEthernet} }

func pushLabel(label uint32) action {
	return action{kind: "mpls", then: nextAction, operation: mplsPush, settings: []*nl.RtAttr{
		nl.NewRtAttr(mplsLabel, nl.Uint32Attr(label)),
		nl.NewRtAttr(mplsTTL, nl.Uint8Attr(255)),
	}}
}

func swapLabel(label uint32) action {
	return action{kind: "mpls", then: nextAction, operation: mplsModify, settings: []*nl.RtAttr{nl.NewRtAttr(mplsLabel, nl.Uint32Attr(label))}}
}

func popLabel(payload uint16) action {
	return action{kind: "mpls", then: nextFilter, operation: mplsPop, settings: []*nl.RtAttr{nl.NewRtAttr(mplsProtocol, bigEndian16(payload))}}
}

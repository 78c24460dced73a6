// Package tc keeps the filters on the ingress of devices as they are wanted, and knows them again after a restart. It
// encodes them itself, since the library lacks MPLS, cookies and the pushing of Ethernet headers.
package tc

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
)

// A Filter does its actions to the packets that it matches.
type Filter struct {
	Chain uint32
	Stage
	Match   Match
	Actions []Action
}

// A Stage is the position of like filters in a chain. The kernel allows one classifier and one protocol at a priority.
type Stage struct {
	Priority, Protocol uint16
	Classifier         string
	Sharing            Sharing
}

// Sharing says how several owners can have the same filter in a stage.
type Sharing uint8

// Without one of these, the kernel refuses the second owner's.
const (
	ByHandle   Sharing = iota + 1 // the owner's number
	ByPriority                    // the next that is free
)

var (
	ipv4Flows = Stage{Priority: 10, Protocol: unix.ETH_P_IP, Classifier: "flower"}
	ipv6Flows = Stage{Priority: 11, Protocol: unix.ETH_P_IPV6, Classifier: "flower"}
	probes    = Stage{Priority: 12, Protocol: unix.ETH_P_IP, Classifier: "flower"}
	// LastStage takes what no other filter of a chain has.
	LastStage = Stage{Priority: 100, Protocol: unix.ETH_P_ALL, Classifier: "basic"}
)

// FlowFilter matches the packets of one source and group.
func FlowFilter(chain uint32, sg mcast.SG, actions ...Action) Filter {
	at, source, group := ipv4Flows, nl.TCA_FLOWER_KEY_IPV4_SRC, nl.TCA_FLOWER_KEY_IPV4_DST
	if !sg.Source.Is4() {
		at, source, group = ipv6Flows, nl.TCA_FLOWER_KEY_IPV6_SRC, nl.TCA_FLOWER_KEY_IPV6_DST
	}
	match := Match{protocolIs(at.Protocol), nl.NewRtAttr(source, sg.Source.AsSlice()), nl.NewRtAttr(group, sg.Group.AsSlice())}
	return Filter{chain, at, match, actions}
}

// ProbeFilter matches the IPv4 packets to the address of probes, from any root.
func ProbeFilter(chain uint32, destination netip.Addr, actions ...Action) Filter {
	return Filter{chain, probes, Match{protocolIs(unix.ETH_P_IP), nl.NewRtAttr(nl.TCA_FLOWER_KEY_IPV4_DST, destination.AsSlice())}, actions}
}

// A Match is conditions that must all hold.
type Match []*nl.RtAttr

// And returns the conditions of both.
func (m Match) And(other Match) Match { return slices.Concat(m, other) }

func protocolIs(protocol uint16) *nl.RtAttr {
	return nl.NewRtAttr(nl.TCA_FLOWER_KEY_ETH_TYPE, kernel.BigEndian16(protocol))
}

// SenderIs matches the source MAC address.
func SenderIs(sender tunnel.Sender) Match {
	return Match{nl.NewRtAttr(nl.TCA_FLOWER_KEY_ETH_SRC, sender[:])}
}

// OuterSourceIs matches the header that a tunnel device has taken off.
func OuterSourceIs(address netip.Addr) Match {
	return Match{nl.NewRtAttr(nl.TCA_FLOWER_KEY_ENC_IPV4_SRC, address.AsSlice())}
}

// OuterDestinationIs is like OuterSourceIs.
func OuterDestinationIs(address netip.Addr) Match {
	return Match{nl.NewRtAttr(nl.TCA_FLOWER_KEY_ENC_IPV4_DST, address.AsSlice())}
}

// LabelIs matches a packet with one MPLS label, and with an outer address.
func LabelIs(label uint32, outer Match) Match {
	return Match{protocolIs(unix.ETH_P_MPLS_UC)}.And(outer).And(Match{
		nl.NewRtAttr(nl.TCA_FLOWER_KEY_MPLS_LABEL, nl.Uint32Attr(label)),
		nl.NewRtAttr(nl.TCA_FLOWER_KEY_MPLS_BOS, nl.Uint8Attr(1)),
	})
}

// VersionBehindLabelIs matches the IP version behind one MPLS label. It is for the classifier bpf.
func VersionBehindLabelIs(version uint32) Match {
	const labelSize, matches = 4, 1<<32 - 1
	program, _ := bpf.Assemble([]bpf.Instruction{ // which are valid for any version
		bpf.LoadAbsolute{Off: labelSize, Size: 1},
		bpf.ALUOpConstant{Op: bpf.ALUOpShiftRight, Val: 4},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: version, SkipFalse: 1},
		bpf.RetConstant{Val: matches},
		bpf.RetConstant{},
	})
	code, _ := binary.Append(nil, binary.NativeEndian, program) // of a fixed size
	return Match{nl.NewRtAttr(nl.TCA_BPF_OPS_LEN, nl.Uint16Attr(uint16(len(program)))), nl.NewRtAttr(nl.TCA_BPF_OPS, code)}
}

// actionsAttribute is TCA_BPF_ACT, or TCA_FLOWER_ACT and TCA_BASIC_ACT.
func actionsAttribute(classifier string) uint16 {
	if classifier == "bpf" {
		return nl.TCA_BPF_ACT
	}
	return nl.TCA_FLOWER_ACT
}

func (f *Filter) info() uint32 {
	return uint32(f.Priority)<<16 | uint32(binary.NativeEndian.Uint16(kernel.BigEndian16(f.Protocol)))
}

// options gives the cookie to the first action.
func (f *Filter) options(cookie []byte) *nl.RtAttr {
	options := nl.NewRtAttr(nl.TCA_OPTIONS, nil)
	for _, attribute := range f.Match {
		options.AddChild(attribute)
	}
	list := options.AddRtAttr(int(actionsAttribute(f.Classifier)), nil)
	for i, a := range f.Actions {
		entry := list.AddRtAttr(i+1, nil)
		a.encode(entry)
		if i == 0 && cookie != nil {
			entry.AddRtAttr(nl.TCA_ACT_COOKIE, cookie)
		}
	}
	return options
}

func (f *Filter) modules() string {
	names := []string{"cls_" + f.Classifier}
	for _, a := range f.Actions {
		names = append(names, "act_"+a.kind)
	}
	return strings.Join(slices.Compact(names), ", ")
}

// An ID stands for a filter's purpose, such as a flow. A later process must word each purpose in the same way.
type ID uint64

// IDOf is a strong hash, since customers choose their flows' addresses.
func IDOf(purpose string) ID {
	sum := sha256.Sum256([]byte(purpose))
	return ID(binary.BigEndian.Uint64(sum[:]))
}

// FlowPurpose words the purpose of a flow's filter.
func FlowPurpose(sg mcast.SG) string { return fmt.Sprintf("the flow (%v, %v)", sg.Source, sg.Group) }

// A mark is kept in a filter's cookie, so that a later process knows the filter without parsing it.
type mark struct {
	Owner   uint32 // never zero
	ID      ID
	Content uint32
}

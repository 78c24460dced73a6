package tunnel

import (
	"fmt"
	"iter"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// A Kind is a way to carry packets across the core. Each has a file with its number and its descriptor.
type Kind uint8

// DefaultKind is that of a config which names none.
const DefaultKind Kind = 0

var descriptors = [...]*descriptor{
	VXLAN:   &vxlan,
	MPLSUDP: &mplsInUDP,
	PIMSSM:  &pimSSM,
}

// A descriptor holds all that sets a kind apart.
type descriptor struct {
	name       string // in the config
	signalling signalling
	needs      Needs

	// reservedLabels is the number of the lowest labels that no PE can receive on.
	reservedLabels uint32
	labelMeaning   labelMeaning
	namesSender    bool

	deviceName func(*Config) string
	text       func(Endpoint) string
}

// signalling is how a kind appears in BGP.
type signalling interface {
	tunnelType() mvpnsa.TunnelType
	// describe returns the attribute for one of our own endpoints, and the community that goes with it, if any.
	describe(own Endpoint) (mvpnsa.PMSI, []rpec.Community)
	// read returns another PE's endpoint, or says why its tunnel is not of this kind.
	read(attrs *wire.Attrs) (Endpoint, error)
}

// A labelMeaning says what the label of a packet tells the PE that receives it.
type labelMeaning uint8

const (
	noLabel        labelMeaning = iota
	labelNamesVPN               // the one VPN that the packet enters
	labelNamesRoot              // the VRF that sent it; the PE copies it to each VPN that wants it
)

// Needs says what the config must give a kind of tunnel.
type Needs struct {
	LabelKey, LabelName string // in the config and in a sentence; empty for a kind without a label
	MinLabel, MaxLabel  uint32
	DefaultPort         uint16 // zero for a kind that is not in UDP
	ProviderGroups      bool   // and an interface to the core
	AllowsReadyMade     bool   // a device of the operator's may stand in for the label
	AllowsIPv6Core      bool
}

// Kinds yields every kind.
func Kinds() iter.Seq[Kind] {
	return func(yield func(Kind) bool) {
		for k := range descriptors {
			if !yield(Kind(k)) {
				return
			}
		}
	}
}

// String returns the kind's name in the config.
func (k Kind) String() string { return descriptors[k].name }

// Needs says what the config must give the kind.
func (k Kind) Needs() Needs { return descriptors[k].needs }

// Replicates reports whether the sender makes a copy for each receiving PE. Otherwise the core's routers do.
func (k Kind) Replicates() bool {
	return descriptors[k].signalling.tunnelType() == mvpnsa.IngressReplication
}

// NamesSender reports whether each packet says which VRF sent it, by its inner source MAC address.
func (k Kind) NamesSender() bool { return descriptors[k].namesSender }

// LabelNamesRoot reports whether a PE tells senders apart by the labels that it gives them (RFC 7988 section 7.1). The
// label in its I-PMSI route then stands for its whole intranet.
func (k Kind) LabelNamesRoot() bool { return descriptors[k].labelMeaning == labelNamesRoot }

func (k Kind) labelNamesVPN() bool { return descriptors[k].labelMeaning == labelNamesVPN }

// Text names an endpoint of this kind.
func (k Kind) Text(e Endpoint) string { return k.String() + " " + descriptors[k].text(e) }

// kindOf returns the kind of a route's tunnel, and its endpoint. It is false for a tunnel that no kind can read.
func kindOf(attrs *wire.Attrs) (Kind, Endpoint, bool) {
	if attrs.PMSI == nil {
		return 0, Endpoint{}, false
	}
	for k := range Kinds() {
		e, err := descriptors[k].signalling.read(attrs)
		if err == nil {
			return k, e, true
		}
	}
	return 0, Endpoint{}, false
}

const typeBIER mvpnsa.TunnelType = 11 // RFC 8556

// errOtherType also says what an operator can do about it.
func errOtherType(theirs mvpnsa.TunnelType, ours string) error {
	hasTheirType := func(d *descriptor) bool { return d.signalling.tunnelType() == theirs }
	if slices.ContainsFunc(descriptors[:], hasTheirType) {
		return fmt.Errorf("its tunnel type is %s, not %s; set vpn.forwarding.tunnel to the kind that the other PEs use", theirs, ours)
	}
	name := theirs.String()
	if theirs == typeBIER {
		name = "bier"
	}
	return fmt.Errorf("its tunnel type is %s, which sagw cannot use; beside such PEs it serves as control plane only, without [vpn.forwarding]", name)
}

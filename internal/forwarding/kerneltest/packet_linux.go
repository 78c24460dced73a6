package kerneltest

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
)

// A Packet is all that filters see of one.
type Packet struct {
	mcast.SG
	Sender                        tunnel.Sender // the source MAC address
	Label                         uint32        // zero without MPLS
	OuterSource, OuterDestination netip.Addr
}

func etherTypeOf(sg mcast.SG) uint16 {
	if sg.Group.Is4() {
		return unix.ETH_P_IP
	}
	return unix.ETH_P_IPV6
}

func (p Packet) protocol() uint16 {
	if p.Label != 0 {
		return unix.ETH_P_MPLS_UC
	}
	return etherTypeOf(p.SG)
}

// Transmit sends a packet of a flow by an interface, and returns where its copies end: "to ADDRESS" in the core, with
// "vni N" or "label N" if it has one, or "into INTERFACE" where one is given to multicast routing.
func (n *Namespace) Transmit(name string, sg mcast.SG) []string {
	defer n.kernel.lock()()
	return slices.Sorted(slices.Values(n.byName(name).transmit(Packet{SG: sg})))
}

// Receive is like Transmit for a packet that a tunnel device has unpacked.
func (n *Namespace) Receive(name string, p Packet) []string {
	defer n.kernel.lock()()
	return slices.Sorted(slices.Values(n.byName(name).receive(p)))
}

func (d *device) isUp() bool { return d != nil && d.RawFlags&unix.IFF_UP != 0 }

func (d *device) transmit(p Packet) []string {
	switch {
	case !d.isUp():
		return nil
	case d.peer != nil:
		return d.peer.receive(p)
	case d.link.Type() == "vxlan":
		return d.replicate(p.SG)
	case p.Label != 0:
		return []string{fmt.Sprintf("to %v label %d", p.OuterDestination, p.Label)}
	}
	return []string{fmt.Sprint("to ", p.OuterDestination)}
}

func (d *device) receive(p Packet) []string {
	if !d.isUp() {
		return nil
	}
	d.showToTap(p)
	w := walk{device: d, packet: p}
	verdict := w.classify(0)
	isPassed := verdict == netlink.TC_ACT_OK || verdict == netlink.TC_ACT_UNSPEC
	switch {
	case !isPassed, w.packet.Label != 0: // MPLS input is off on a new interface
		return w.fates
	case d.rpFilter != 0:
		return append(w.fates, "at the reverse-path filter of "+d.Name)
	}
	return append(w.fates, "into "+d.Name)
}

// A walk is one packet's way through the filters of a device.
type walk struct {
	*device
	packet Packet
	fates  []string
}

func (w *walk) classify(chain uint32) netlink.TcAct {
	const goToChain = 2
	for _, f := range w.filters {
		if f.chain != chain || !f.matches(w.packet) {
			continue
		}
		verdict := netlink.TC_ACT_PIPE
		for _, action := range f.options.Get(f.actionsKind()).All() {
			if verdict == netlink.TC_ACT_PIPE {
				verdict = w.act(action)
			}
		}
		if verdict>>28 == goToChain {
			return w.classify(uint32(verdict) & (1<<28 - 1))
		}
		if verdict != netlink.TC_ACT_UNSPEC {
			return verdict
		}
	}
	return netlink.TC_ACT_UNSPEC
}

func (f *filter) matches(p Packet) bool {
	if f.protocol != unix.ETH_P_ALL && f.protocol != p.protocol() {
		return false
	}
	if f.classifier == "bpf" {
		return runBPF(f.options.Get(nl.TCA_BPF_OPS), p)
	}
	fields := map[uint16][]byte{
		nl.TCA_FLOWER_KEY_ETH_TYPE: kernel.BigEndian16(p.protocol()), nl.TCA_FLOWER_KEY_ETH_SRC: p.Sender[:],
		nl.TCA_FLOWER_KEY_IPV4_SRC: p.Source.AsSlice(), nl.TCA_FLOWER_KEY_IPV4_DST: p.Group.AsSlice(),
		nl.TCA_FLOWER_KEY_IPV6_SRC: p.Source.AsSlice(), nl.TCA_FLOWER_KEY_IPV6_DST: p.Group.AsSlice(),
		nl.TCA_FLOWER_KEY_ENC_IPV4_SRC: p.OuterSource.AsSlice(), nl.TCA_FLOWER_KEY_ENC_IPV4_DST: p.OuterDestination.AsSlice(),
		nl.TCA_FLOWER_KEY_MPLS_LABEL: encode(p.Label), nl.TCA_FLOWER_KEY_MPLS_BOS: {1},
	}
	for kind, value := range f.match() {
		if string(fields[kind]) != value {
			return false
		}
	}
	return true
}

// runBPF shows a program the label, and the first byte behind it.
func runBPF(code []byte, p Packet) bool {
	raw := make([]bpf.RawInstruction, len(code)/unix.SizeofSockFilter)
	_, _ = binary.Decode(code, binary.NativeEndian, raw) // which is of that size
	program, _ := bpf.Disassemble(raw)
	vm, err := bpf.NewVM(program)
	if err != nil {
		panic(err)
	}
	first := byte(0x45)
	if p.Group.Is6() {
		first = 0x60
	}
	result, _ := vm.Run(append(binary.BigEndian.AppendUint32(nil, p.Label<<12), first))
	return result != 0
}

// act has the numbers of linux/tc_act. The parameters are struct tc_gen, and then those of the kind.
func (w *walk) act(action kernel.Attributes) netlink.TcAct {
	const verdict, operation, target = 2, 5, 6
	const mplsLabel, vlanSource = 5, 8
	options := action.Get(nl.TCA_ACT_OPTIONS)
	parameter := func(i int) int32 { return int32(binary.NativeEndian.Uint32(options.Get(2)[4*i:])) }
	switch unix.ByteSliceToString(action.Get(nl.TCA_ACT_KIND)) {
	case "mpls":
		w.packet.Label = uint32(options.Number(mplsLabel))
	case "vlan":
		w.packet.Sender = tunnel.Sender{}
		copy(w.packet.Sender[:], options.Get(vlanSource))
	case "tunnel_key":
		w.packet.OuterSource = options.Address(nl.TCA_TUNNEL_KEY_ENC_IPV4_SRC)
		w.packet.OuterDestination = options.Address(nl.TCA_TUNNEL_KEY_ENC_IPV4_DST)
	case "mirred":
		to := w.namespace.byIndex(int(parameter(target)))
		if netlink.MirredAct(parameter(operation)) == netlink.TCA_INGRESS_REDIR {
			w.fates = append(w.fates, to.receive(w.packet)...)
		} else {
			w.fates = append(w.fates, to.transmit(w.packet)...)
		}
	}
	return netlink.TcAct(parameter(verdict))
}

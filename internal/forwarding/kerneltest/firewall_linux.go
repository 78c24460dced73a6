package kerneltest

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
	"sagw/internal/mcast"
)

// An Arrival is a packet for this host, as the firewall sees it.
type Arrival struct {
	Source    netip.Addr
	Protocol  uint8
	Transport []byte // from the start of its header

	Interface                            string
	IsInVRF, IsToGroup, FailsReversePath bool
}

// UDP returns a packet from the core.
func UDP(source netip.Addr, port uint16, payload ...[]byte) Arrival {
	header := slices.Concat([]byte{0xc0, 0}, kernel.BigEndian16(port), make([]byte, 4))
	return Arrival{Source: source, Protocol: unix.IPPROTO_UDP, Transport: append(header, slices.Concat(payload...)...)}
}

// VXLAN returns one to port 4789 that carries a flow.
func VXLAN(source netip.Addr, vni uint32, sg mcast.SG) Arrival {
	header := binary.BigEndian.AppendUint32([]byte{8, 0, 0, 0}, vni<<8)
	return UDP(source, 4789, header, make([]byte, 12), kernel.BigEndian16(etherTypeOf(sg)), ipHeader(sg.Source), sg.Group.AsSlice())
}

// ipHeader ends before the destination.
func ipHeader(source netip.Addr) []byte {
	if source.Is4() {
		return append(make([]byte, 12), source.AsSlice()...)
	}
	return append(make([]byte, 8), source.AsSlice()...)
}

// Firewall runs all nftables tables on a packet. It reports whether that passes, and with which mark.
func (n *Namespace) Firewall(a Arrival) (passes bool, mark uint32) {
	defer n.kernel.lock()()
	e := evaluation{Arrival: a}
	for _, hook := range []*nftables.ChainHook{nftables.ChainHookPrerouting, nftables.ChainHookInput} {
		for _, e.table = range n.firewall {
			if e.drops(e.table.hooks[*hook]) {
				return false, e.mark
			}
		}
	}
	return true, e.mark
}

type evaluation struct {
	Arrival
	table     *nftTable
	registers [64]byte
	mark      uint32
}

func (e *evaluation) drops(chain string) bool {
	for _, rule := range e.table.chains[chain] {
		if slices.ContainsFunc(rule, func(step expr.Any) bool { return !e.holds(step) }) {
			continue
		}
		verdict, hasOne := rule[len(rule)-1].(*expr.Verdict)
		switch {
		case !hasOne:
		case verdict.Kind == expr.VerdictReturn:
			return false
		case verdict.Kind == expr.VerdictDrop, verdict.Kind == expr.VerdictJump && e.drops(verdict.Chain):
			return true
		}
	}
	return false
}

func (e *evaluation) register(number uint32) []byte {
	return e.registers[(number-unix.NFT_REG32_00)*unix.NFT_REG32_SIZE:]
}

func (e *evaluation) holds(step expr.Any) bool {
	switch step := step.(type) {
	case *expr.Meta:
		if step.SourceRegister {
			e.mark = binary.NativeEndian.Uint32(e.register(step.Register))
		} else {
			copy(e.register(step.Register), e.meta(step.Key))
		}
	case *expr.Fib:
		copy(e.register(step.Register), encode(e.fib(step)))
	case *expr.Bitwise:
		for i := range step.Len {
			e.register(step.DestRegister)[i] = e.register(step.SourceRegister)[i]&step.Mask[i] ^ step.Xor[i]
		}
	case *expr.Payload:
		return e.load(step)
	case *expr.Cmp:
		return bytes.HasPrefix(e.register(step.Register), step.Data) == (step.Op == expr.CmpOpEq)
	case *expr.Lookup:
		set := e.table.sets[step.SetName]
		return set.keys[string(e.register(step.SourceRegister)[:set.keySize])] != step.Invert
	}
	return true
}

func (e *evaluation) load(field *expr.Payload) bool {
	from := e.Transport
	if field.Base == expr.PayloadBaseNetworkHeader {
		from = ipHeader(e.Source)
	}
	if int(field.Offset+field.Len) > len(from) {
		return false
	}
	copy(e.register(field.DestRegister), from[field.Offset:][:field.Len])
	return true
}

func (e *evaluation) meta(key expr.MetaKey) []byte {
	const inputKind = 26
	name := make([]byte, unix.IFNAMSIZ)
	switch {
	case key == expr.MetaKeyL4PROTO:
		return []byte{e.Protocol}
	case key == expr.MetaKeyMARK:
		return encode(e.mark)
	case key == expr.MetaKeyNFPROTO && e.Source.Is4():
		return []byte{unix.NFPROTO_IPV4}
	case key == expr.MetaKeyNFPROTO:
		return []byte{unix.NFPROTO_IPV6}
	case key == expr.MetaKeyIIFNAME:
		copy(name, e.Interface)
	case key == inputKind && e.IsInVRF:
		copy(name, "vrf")
	}
	return name
}

func (e *evaluation) fib(question *expr.Fib) uint32 {
	switch {
	case question.ResultADDRTYPE && e.IsToGroup:
		return unix.RTN_MULTICAST
	case question.ResultADDRTYPE:
		return unix.RTN_LOCAL
	case e.FailsReversePath:
		return 0
	}
	return 1
}

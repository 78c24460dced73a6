package sockets

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"syscall"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

const (
	loopbackIndex = 1
	ipHeader      = 1<<32 - 0x100000 // SKF_NET_OFF
	wordSize      = 4
)

// A hook is a place on a socket where the kernel runs a program for each packet.
type hook struct {
	option int
	permit bpf.RetConstant
}

var (
	filtering = hook{option: unix.SO_ATTACH_FILTER, permit: bpf.RetConstant{Val: math.MaxUint32}}
	deny      = bpf.RetConstant{Val: 0}
)

var errUnfiltered = errors.New("this kernel filters a BGP connection only for a process with the capability CAP_NET_ADMIN; " +
	"grant it, or set bgp.peer.password, so that a customer cannot forge the peer's segments")

// A policy says which interfaces are open to any source. The others are open to their own peers.
type policy struct {
	isOpen    func(Ingress) bool
	shortfall string
}

// policies begins with the exact one. The others make ever shorter filters, and still let in each peer by its route.
var policies = []policy{
	{isOpen: func(i Ingress) bool { return !i.FacesCustomer }},
	{
		isOpen:    func(i Ingress) bool { return !i.FacesCustomer && (i.HasAddress || len(i.Peers) > 0) },
		shortfall: "the provider's interfaces that have neither an address nor a route to a peer are closed too",
	},
	{
		isOpen:    func(i Ingress) bool { return !i.FacesCustomer && len(i.Peers) > 0 },
		shortfall: "the provider's interfaces that have no route to a peer are closed too",
	},
	{
		isOpen:    func(i Ingress) bool { return len(i.Peers) > 0 },
		shortfall: "the interfaces that have a route to a peer are open to any address, and the others are closed",
	},
}

func filterIngress(fd int, interfaces []Ingress, peers netip.Prefix) error {
	return filtering.apply(fd, interfaces, peers)
}

// apply gives a socket the first policy that the kernel has room for. The error says how that falls short.
func (h hook) apply(fd int, interfaces []Ingress, peers netip.Prefix) error {
	if len(interfaces) == 0 {
		_ = h.permitAll(fd) // a socket that refuses this has no program
		return nil
	}

	var refusal error
	for _, p := range policies {
		err := h.replace(fd, h.compile(p, interfaces, peers))
		switch {
		case errors.Is(err, unix.EPERM):
			return errUnfiltered
		case err != nil:
			refusal = err
		case refusal == nil:
			return nil
		default:
			return fmt.Errorf("%w, so %s", refusal, p.shortfall)
		}
	}
	_ = h.permitAll(fd) // the old program may keep a peer out
	return fmt.Errorf("%w, so all interfaces are open", refusal)
}

// compile tests runs of closed interfaces, so that thousands of them in a row cost as much as one.
func (h hook) compile(p policy, interfaces []Ingress, peers netip.Prefix) []bpf.Instruction {
	var runs []indexRun
	exceptions := loadSource(peers.Addr())
	isInRun := false
	for _, i := range interfaces {
		isClosed := i.Index != loopbackIndex && !p.isOpen(i)
		if isClosed && !isInRun {
			runs = append(runs, indexRun{first: uint32(i.Index)})
		}
		if isClosed {
			runs[len(runs)-1].last = uint32(i.Index)
			exceptions = append(exceptions, h.permitPeers(i, peers)...)
		}
		isInRun = isClosed
	}
	return slices.Concat(h.permitOutside(runs), exceptions, []bpf.Instruction{deny})
}

type indexRun struct{ first, last uint32 }

// permitOutside goes on to the instructions after it if the interface is in a run. It leaves the index in X.
func (h hook) permitOutside(runs []indexRun) []bpf.Instruction {
	const runLength = 3
	program := []bpf.Instruction{bpf.LoadExtension{Num: bpf.ExtInterfaceIndex}, bpf.TAX{}}
	for n, run := range runs {
		laterRuns := len(runs) - n - 1
		program = append(program,
			bpf.JumpIf{Cond: bpf.JumpGreaterThan, Val: run.last, SkipTrue: 2},
			bpf.JumpIf{Cond: bpf.JumpLessThan, Val: run.first, SkipTrue: 1},
			bpf.Jump{Skip: uint32(laterRuns*runLength + 1)},
		)
	}
	return append(program, h.permit)
}

// loadSource copies the source address to scratch memory, since the kernel makes much code of each load from a packet.
func loadSource(family netip.Addr) (program []bpf.Instruction) {
	offset := 8
	if family.Is4() {
		offset = 12
	}
	for n := range family.BitLen() / 8 / wordSize {
		program = append(program,
			bpf.LoadAbsolute{Off: ipHeader + uint32(offset+n*wordSize), Size: wordSize},
			bpf.StoreScratch{Src: bpf.RegA, N: n},
		)
	}
	return program
}

func (h hook) permitPeers(i Ingress, wanted netip.Prefix) (program []bpf.Instruction) {
	for _, peer := range i.Peers {
		if wanted.Contains(peer) {
			program = append(program, h.permitPeer(i.Index, peer)...)
		}
	}
	return program
}

// permitPeer is built from its end, so that each test knows how much to skip.
func (h hook) permitPeer(ifIndex int, peer netip.Addr) []bpf.Instruction {
	program := []bpf.Instruction{h.permit}
	require := func(load bpf.Instruction, value uint32) {
		test := bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: value, SkipTrue: uint8(len(program))}
		program = append([]bpf.Instruction{load, test}, program...)
	}
	address := peer.AsSlice()
	for n := range len(address) / wordSize {
		require(bpf.LoadScratch{Dst: bpf.RegA, N: n}, binary.BigEndian.Uint32(address[n*wordSize:]))
	}
	require(bpf.TXA{}, uint32(ifIndex))
	return program
}

func (h hook) replace(fd int, program []bpf.Instruction) error {
	if len(program) > unix.BPF_MAXINSNS {
		return errors.New("the exact filter is longer than the kernel allows")
	}
	err := h.attach(fd, program...)
	if errors.Is(err, unix.ENOMEM) { // the old filter counts until the new one is in place
		_ = h.attach(fd, deny)
		err = h.attach(fd, program...)
	}
	if errors.Is(err, unix.ENOMEM) {
		return errors.New("the exact filter needs a higher net.core.optmem_max")
	}
	return err
}

func (h hook) permitAll(fd int) error { return h.attach(fd, h.permit) }

func (h hook) attach(fd int, program ...bpf.Instruction) error {
	filter, err := AssembleFilter(program)
	if err != nil {
		return err
	}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, h.option, filter)
}

func isBoundToDevice(raw syscall.RawConn) bool {
	var device string
	err := Control(raw, func(fd int) (err error) {
		device, err = unix.GetsockoptString(fd, unix.SOL_SOCKET, unix.SO_BINDTODEVICE)
		return err
	})
	return err == nil && device != ""
}

package monitor

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"sagw/internal/host"
	"sagw/internal/host/sockets"
)

// Socket filters drop notices in the kernel, where they neither wake us nor fill the socket's buffer.

const (
	kindOffset   = 4
	familyOffset = unix.SizeofNlMsghdr
	tableOffset  = unix.SizeofNlMsghdr + unix.SizeofRtMsg + unix.SizeofRtAttr // RTA_TABLE is the first attribute

	maxSpans = 128 // the old filter and the new must fit net.core.optmem_max, which was 20 KiB before Linux 6.9
)

var (
	accept  = bpf.RetConstant{Val: math.MaxUint32}
	discard = bpf.RetConstant{Val: 0}
)

// loaded16 and loaded32 return what a filter, which reads big-endian, makes of one of netlink's native numbers.
func loaded16(n uint16) uint32 { return uint32(binary.BigEndian.Uint16(native.AppendUint16(nil, n))) }
func loaded32(n uint32) uint32 { return binary.BigEndian.Uint32(native.AppendUint32(nil, n)) }

// linkFilter drops all news of neighbours but the deletion of a bridge's or tunnel's entry.
func linkFilter() []bpf.Instruction {
	return []bpf.Instruction{
		bpf.LoadAbsolute{Off: kindOffset, Size: 2},
		bpf.JumpIf{Val: loaded16(unix.RTM_NEWNEIGH), SkipTrue: 4},
		bpf.JumpIf{Val: loaded16(unix.RTM_GETNEIGH), SkipTrue: 3},
		bpf.JumpIf{Val: loaded16(unix.RTM_DELNEIGH), SkipFalse: 3},
		bpf.LoadAbsolute{Off: familyOffset, Size: 1},
		bpf.JumpIf{Val: unix.AF_BRIDGE, SkipTrue: 1},
		discard,
		accept,
	}
}

// routeFilter drops the routes of other tables than the given ones. Of very many scattered tables it lets some
// neighbours through, but never the main table.
func routeFilter(tables []tableID) []bpf.Instruction {
	verdictOnMain := discard
	if slices.Contains(tables, host.MainTable) {
		verdictOnMain = accept
	}
	program := []bpf.Instruction{
		bpf.LoadAbsolute{Off: kindOffset, Size: 2},
		bpf.JumpIf{Val: loaded16(unix.RTM_NEWROUTE), SkipTrue: 2},
		bpf.JumpIf{Val: loaded16(unix.RTM_DELROUTE), SkipTrue: 1},
		accept,
		bpf.LoadAbsolute{Off: tableOffset - 2, Size: 2},
		bpf.JumpIf{Val: loaded16(unix.RTA_TABLE), SkipTrue: 1},
		accept,
		bpf.LoadAbsolute{Off: tableOffset, Size: 4},
		bpf.JumpIf{Val: loaded32(host.MainTable), SkipFalse: 1},
		verdictOnMain,
		bpf.LoadConstant{Dst: bpf.RegA},
	}

	// Ranges need the table's true number, so it is put together from its bytes, highest first.
	for _, position := range binary.BigEndian.AppendUint32(nil, native.Uint32([]byte{0, 1, 2, 3})) {
		program = append(program,
			bpf.ALUOpConstant{Op: bpf.ALUOpShiftLeft, Val: 8},
			bpf.TAX{},
			bpf.LoadAbsolute{Off: tableOffset + uint32(position), Size: 1},
			bpf.ALUOpX{Op: bpf.ALUOpOr})
	}
	for _, s := range spansOf(tables) {
		program = append(program,
			bpf.JumpIf{Cond: bpf.JumpLessThan, Val: uint32(s.first), SkipTrue: 2},
			bpf.JumpIf{Cond: bpf.JumpGreaterThan, Val: uint32(s.last), SkipTrue: 1},
			accept)
	}
	return append(program, discard)
}

type span struct{ first, last tableID }

// spansOf covers the tables by at most maxSpans ranges, which leave out the widest gaps.
func spansOf(tables []tableID) (spans []span) {
	if len(tables) == 0 {
		return nil
	}
	tables = slices.Sorted(slices.Values(tables))
	gapBefore := func(i int) tableID { return tables[i] - tables[i-1] }
	var cuts []int
	for i := 1; i < len(tables); i++ {
		if gapBefore(i) > 1 {
			cuts = append(cuts, i)
		}
	}
	slices.SortFunc(cuts, func(a, b int) int { return cmp.Compare(gapBefore(b), gapBefore(a)) })
	cuts = cuts[:min(len(cuts), maxSpans-1)]
	slices.Sort(cuts)

	start := 0
	for _, end := range append(cuts, len(tables)) {
		spans = append(spans, span{tables[start], tables[end-1]})
		start = end
	}
	return spans
}

// filter replaces the socket's filter. If the kernel refuses, the socket goes without one, which only costs time.
func (c *conn) filter(program []bpf.Instruction) error {
	code, err := sockets.AssembleFilter(program)
	if err != nil {
		return err
	}
	return sockets.Control(c.raw, func(fd int) error {
		refusal := unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, code)
		if refusal != nil {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DETACH_FILTER, 0) // fails if there is none
		}
		return nil
	})
}

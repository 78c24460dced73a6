package mroute

import (
	"fmt"
	"math"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"

	"sagw/internal/fib"
	"sagw/internal/forwarding/kernel"
	"sagw/internal/mcast"
)

// From linux/mroute.h and linux/mroute6.h.
const (
	getVIFCount  = 0x89e0
	getFlowCount = 0x89e1

	maxVIFs        = 32
	vifIsRegister  = 0x4
	vifUsesIfIndex = 0x8
	mifIsRegister  = 0x1
)

type vifctl struct {
	vif              uint16
	flags, threshold uint8
	_                uint32
	ifIndex          int32
	_                uint32
}

type mif6ctl struct {
	vif              uint16
	flags, threshold uint8
	ifIndex          uint16
	_                uint32
}

type mfcctl struct {
	source, group [4]byte
	in            uint16
	ttls          [maxVIFs]uint8
	_             [4]uint32
}

type mf6cctl struct {
	source, group unix.RawSockaddrInet6
	in            uint16
	out           [8]uint32
}

type flowCounters struct{ packets, bytes, wrongIf uint }

type flowRequest struct {
	source, group [4]byte
	flowCounters
}

type flowRequest6 struct {
	source, group unix.RawSockaddrInet6
	flowCounters
}

type vifRequest struct {
	vif                                      uint16
	inPackets, outPackets, inBytes, outBytes uint
}

func counts(packets, bytes uint) fib.Counts {
	return fib.Counts{Packets: uint64(packets), Bytes: uint64(bytes)}
}

func sockaddr6(addr netip.Addr) unix.RawSockaddrInet6 {
	return unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: addr.As16()}
}

// bytesOf returns the memory of a request, which is laid out as in C.
func bytesOf[T any](request *T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(request)), unsafe.Sizeof(*request))
}

func setOption[T vifctl | mif6ctl | mfcctl | mf6cctl](s socket, option int, value *T) error {
	return s.SetOption(s.family.level, option, bytesOf(value))
}

func query[T flowRequest | flowRequest6 | vifRequest](s socket, request uintptr, value *T) error {
	return s.Ioctl(request, bytesOf(value))
}

func (s socket) addVIF(vif, ifIndex int) error {
	switch {
	case s.family == ipv4:
		return setOption(s, mrtAddVIF, &vifctl{vif: uint16(vif), flags: vifUsesIfIndex, threshold: 1, ifIndex: int32(ifIndex)})
	case ifIndex > math.MaxUint16:
		return fmt.Errorf("its index is %d, and the kernel routes IPv6 multicast only up to %d", ifIndex, math.MaxUint16)
	}
	return setOption(s, mrtAddVIF, &mif6ctl{vif: uint16(vif), threshold: 1, ifIndex: uint16(ifIndex)})
}

// addRegisterVIF has the kernel make the register interface.
func (s socket) addRegisterVIF(vif int) error {
	if s.family == ipv4 {
		return setOption(s, mrtAddVIF, &vifctl{vif: uint16(vif), flags: vifIsRegister, threshold: 1})
	}
	return setOption(s, mrtAddVIF, &mif6ctl{vif: uint16(vif), flags: mifIsRegister, threshold: 1})
}

// deleteVIF has nothing to do if the kernel has removed the VIF along with its interface. IPv6 reads only the number.
func (s socket) deleteVIF(vif int) { _ = setOption(s, mrtDelVIF, &vifctl{vif: uint16(vif)}) }

// hasVIF is false once the interface has been deleted or has left the namespace, even if it is back.
func (s socket) hasVIF(vif int) bool {
	return query(s, getVIFCount, &vifRequest{vif: uint16(vif)}) == nil
}

func (s socket) vifCounts(vif int) (in, out fib.Counts) {
	request := vifRequest{vif: uint16(vif)}
	_ = query(s, getVIFCount, &request) // a VIF that is gone counts nothing
	return counts(request.inPackets, request.inBytes), counts(request.outPackets, request.outBytes)
}

// discardQueued is for a flow without an entry. The kernel keeps the first four packets of such a flow for up to ten
// seconds, and gives them to its next entry. So one that leads nowhere goes first, and takes their counts away with it.
func (s socket) discardQueued(sg mcast.SG, in int) error {
	err := s.setFlow(sg, entry{in: in})
	if err != nil {
		return err
	}
	return s.deleteFlow(sg)
}

func (s socket) setFlow(sg mcast.SG, e entry) error { return s.changeFlow(mrtAddMFC, sg, e) }

func (s socket) deleteFlow(sg mcast.SG) error {
	return kernel.UnlessGone(s.changeFlow(mrtDelMFC, sg, entry{}))
}

func (s socket) changeFlow(option int, sg mcast.SG, e entry) error {
	if s.family == ipv6 {
		return setOption(s, option, &mf6cctl{source: sockaddr6(sg.Source), group: sockaddr6(sg.Group), in: uint16(e.in), out: [8]uint32{uint32(e.out)}})
	}
	request := mfcctl{source: sg.Source.As4(), group: sg.Group.As4(), in: uint16(e.in)}
	for vif := range maxVIFs {
		if e.out.has(vif) {
			request.ttls[vif] = 1
		}
	}
	return setOption(s, option, &request)
}

func (s socket) flowCounts(sg mcast.SG) (fib.FlowCounts, bool) {
	var counters flowCounters
	var err error
	if s.family == ipv4 {
		request := flowRequest{source: sg.Source.As4(), group: sg.Group.As4()}
		err = query(s, getFlowCount, &request)
		counters = request.flowCounters
	} else {
		request := flowRequest6{source: sockaddr6(sg.Source), group: sockaddr6(sg.Group)}
		err = query(s, getFlowCount, &request)
		counters = request.flowCounters
	}
	return fib.FlowCounts{Counts: counts(counters.packets-counters.wrongIf, counters.bytes), WrongPackets: uint64(counters.wrongIf)}, err == nil
}

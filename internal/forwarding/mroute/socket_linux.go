package mroute

import (
	"bytes"
	"errors"
	"fmt"
	"os"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/fib"
	"sagw/internal/forwarding/kernel"
	"sagw/internal/host/sockets"
)

// The socket options of linux/mroute.h and linux/mroute6.h, which x/sys does not cover.
const (
	mrtInit   = 200
	mrtDone   = 201
	mrtAddVIF = 202
	mrtDelVIF = 203
	mrtAddMFC = 204
	mrtDelMFC = 205
	mrtAssert = 207
	mrtPIM    = 208
	mrtTable  = 209
)

const (
	// upcallSize holds a jumbo frame behind the kernel's report of it.
	upcallSize = 9216 + 40
	// upcallBuffer holds the upcalls for a burst of new senders. The kernel caps it at net.core.rmem_max.
	upcallBuffer = 4 << 20
)

// A socket owns a multicast routing table. When its last descriptor closes, the kernel empties the table. Static
// entries would stay, but carry nothing: the namespace's mc_forwarding is on only while such a socket is open.
type socket struct {
	kernel.Socket
	family *family
}

// openSocket takes over a VRF's table or, with table zero, the namespace's.
func openSocket(k kernel.Kernel, f *family, instance sockets.Instance, table int) (socket, error) {
	raw, err := k.OpenRawSocket(instance, f.domain, f.protocol)
	if err != nil {
		return socket{}, f.explain(err)
	}
	s := socket{raw, f}
	err = s.startRouting(table)
	if err != nil {
		_ = s.Close()
		return socket{}, f.explain(err)
	}
	return s, nil
}

func (s socket) startRouting(table int) error {
	if table != 0 {
		err := s.SetOption(s.family.level, mrtTable, nl.Uint32Attr(uint32(table)))
		if errors.Is(err, unix.ENOPROTOOPT) {
			return fmt.Errorf("this kernel has no multicast routing in VRFs (%s_MULTIPLE_TABLES); use a network namespace", s.family.kernelOption)
		}
		if err != nil {
			return err
		}
	}
	err := s.turnOn(mrtInit)
	if err != nil {
		return err
	}
	if s.family == ipv6 {
		blockAll := bytes.Repeat([]byte{0xff}, unix.SizeofICMPv6Filter)
		_ = s.SetOption(unix.IPPROTO_ICMPV6, unix.ICMPV6_FILTER, blockAll) // upcalls pass it; the rest is only noise
	}
	return s.turnOn(mrtAssert)
}

func (s socket) turnOn(option int) error {
	return s.SetOption(s.family.level, option, nl.Uint32Attr(1))
}

// stopRouting empties the table and gives it up at once, whoever else still has a descriptor.
func (s socket) stopRouting() { _ = s.turnOn(mrtDone) }

// readUpcalls reports them until the socket closes. It discards everything else, since the kernel stops reporting when
// the socket's buffer is full.
func (s socket) readUpcalls(report func(u fib.Upcall, vif int)) {
	b := make([]byte, upcallSize)
	for {
		n, err := s.Read(b)
		if errors.Is(err, os.ErrClosed) {
			return
		}
		u, vif, isUpcall := parseUpcall(b[:n], s.family == ipv6)
		if isUpcall {
			report(u, vif%maxVIFs)
		}
	}
}

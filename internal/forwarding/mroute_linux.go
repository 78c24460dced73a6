package forwarding

import (
	"errors"
	"fmt"
	"math"
	"os"

	"golang.org/x/sys/unix"

	"sagw/internal/fib"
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

// An mrouteSocket owns a multicast routing table. When its last descriptor closes, the kernel empties the table. Static
// entries would stay, but carry nothing: the namespace's mc_forwarding is on only while such a socket is open.
type mrouteSocket struct {
	file   *os.File
	family *family
}

// openMroute takes over a VRF's table or, with table zero, the namespace's.
func openMroute(f *family, table int) (*mrouteSocket, error) {
	fd, err := unix.Socket(f.domain, unix.SOCK_RAW|unix.SOCK_CLOEXEC, f.protocol)
	if err != nil {
		return nil, explain(f, err)
	}
	err = startRouting(f, fd, table)
	if err != nil {
		_ = unix.Close(fd)
		return nil, explain(f, err)
	}
	return newMrouteSocket(fd)
}

func startRouting(f *family, fd, table int) error {
	if table != 0 {
		err := unix.SetsockoptInt(fd, f.level, mrtTable, table)
		if errors.Is(err, unix.ENOPROTOOPT) {
			return fmt.Errorf("this kernel has no multicast routing in VRFs (%s_MULTIPLE_TABLES); use a network namespace", f.kernelOption)
		}
		if err != nil {
			return err
		}
	}
	err := unix.SetsockoptInt(fd, f.level, mrtInit, 1)
	if err != nil {
		return err
	}
	if f == ipv6 {
		_ = unix.SetsockoptICMPv6Filter(fd, unix.IPPROTO_ICMPV6, unix.ICMPV6_FILTER, blockAll()) // upcalls pass it; the rest is only noise
	}
	return unix.SetsockoptInt(fd, f.level, mrtAssert, 1)
}

func blockAll() *unix.ICMPv6Filter {
	var filter unix.ICMPv6Filter
	for i := range filter.Data {
		filter.Data[i] = math.MaxUint32
	}
	return &filter
}

// newMrouteSocket takes charge of a descriptor, which an earlier process may have opened.
func newMrouteSocket(fd int) (*mrouteSocket, error) {
	domain, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
	err = errors.Join(err, unix.SetNonblock(fd, true), unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, upcallBuffer))
	if err != nil {
		_ = unix.Close(fd)
		return nil, err
	}
	s := &mrouteSocket{file: os.NewFile(uintptr(fd), "mroute"), family: ipv4}
	if domain == unix.AF_INET6 {
		s.family = ipv6
	}
	return s, nil
}

func (s *mrouteSocket) turnOn(option int) error {
	return s.control(func(fd int) error { return unix.SetsockoptInt(fd, s.family.level, option, 1) })
}

// stopRouting empties the table and gives it up at once, whoever else still has a descriptor.
func (s *mrouteSocket) stopRouting() { _ = s.turnOn(mrtDone) }

func (s *mrouteSocket) close() { _ = s.file.Close() }

func explain(f *family, err error) error {
	switch {
	case errors.Is(err, unix.ENOPROTOOPT), errors.Is(err, unix.EAFNOSUPPORT):
		return fmt.Errorf("this kernel has no %s multicast routing (%s)", f.name, f.kernelOption)
	case errors.Is(err, unix.EADDRINUSE):
		return fmt.Errorf("another daemon, such as %s, holds the multicast routing socket here; give the VPN its own namespace", f.rival)
	case errors.Is(err, os.ErrPermission):
		return fmt.Errorf("forwarding needs the capabilities CAP_NET_ADMIN and CAP_NET_RAW: %w", err)
	}
	return err
}

func (s *mrouteSocket) control(call func(fd int) error) error {
	raw, _ := s.file.SyscallConn() // fails only for a nil file
	return sockets.Control(raw, call)
}

// discardUpcalls drops what has piled up while no process was reading.
func (s *mrouteSocket) discardUpcalls() {
	const moreThanTheBufferHolds = 1 << 16
	_ = s.control(func(fd int) error {
		for range moreThanTheBufferHolds {
			_, err := unix.Read(fd, make([]byte, 1))
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// readUpcalls reports them until the socket closes. It discards everything else, since the kernel stops reporting when
// the socket's buffer is full.
func (s *mrouteSocket) readUpcalls(report func(u fib.Upcall, vif int)) {
	b := make([]byte, upcallSize)
	for {
		n, err := s.file.Read(b)
		if errors.Is(err, os.ErrClosed) {
			return
		}
		u, vif, isUpcall := parseUpcall(b[:n], s.family == ipv6)
		if isUpcall {
			report(u, vif%maxVIFs)
		}
	}
}

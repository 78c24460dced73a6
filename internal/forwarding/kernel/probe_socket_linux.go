package kernel

import (
	"encoding/binary"
	"errors"
	"io"
	"net"
	"os"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"sagw/internal/host/sockets"
)

// A ProbeSocket carries the IP packets of one interface that go to a loopback address. It sees them before the interface's
// tc filters do. Close ends a Read.
type ProbeSocket interface {
	io.ReadCloser
	// Send puts a whole IP packet onto the interface, and does not wait.
	Send(packet []byte, to net.HardwareAddr) error
}

// LongestProbe holds the headers and a BFD packet with any authentication.
const LongestProbe = 160

// isToLoopback keeps the flows in the kernel.
var isToLoopback = []bpf.Instruction{
	bpf.LoadExtension{Num: bpf.ExtProto},
	bpf.JumpIf{Val: unix.ETH_P_IP, SkipFalse: 2},
	bpf.LoadAbsolute{Off: 16, Size: 1}, // the first byte of the IPv4 destination
	bpf.JumpIf{Val: 127, SkipTrue: 3, SkipFalse: 4},
	bpf.JumpIf{Val: unix.ETH_P_IPV6, SkipFalse: 3},
	bpf.LoadAbsolute{Off: 24, Size: 4}, // the first four of the IPv6 one
	bpf.JumpIf{Val: 0, SkipFalse: 1},
	bpf.RetConstant{Val: LongestProbe},
	bpf.RetConstant{},
}

type probeSocket struct {
	*os.File
	ifIndex int
}

func (Linux) OpenProbeSocket(instance sockets.Instance, ifIndex int) (ProbeSocket, error) {
	filter, err := sockets.AssembleFilter(isToLoopback)
	if err != nil {
		return nil, err
	}
	// Without a protocol it receives nothing until it is bound, by when it has its filter.
	fd, err := openSocket(instance, unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	err = errors.Join(
		unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, filter),
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1), // or each packet that leaves would be copied
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, noticeBuffer),
		unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: ifIndex, Protocol: sockets.NetworkOrder(unix.ETH_P_ALL)}),
	)
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return probeSocket{os.NewFile(uintptr(fd), "probes"), ifIndex}, nil
}

// linkAddress is struct sockaddr_ll. That of x/sys has no room for the address of a tunnel over IPv6.
type linkAddress struct {
	family, protocol uint16
	ifIndex          int32
	_                [3]byte
	length           uint8
	address          [32]byte
}

func (s probeSocket) Send(packet []byte, to net.HardwareAddr) error {
	link := linkAddress{family: unix.AF_PACKET, protocol: sockets.NetworkOrder(unix.ETH_P_IP), ifIndex: int32(s.ifIndex), length: uint8(len(to))}
	if packet[0]>>4 == 6 {
		link.protocol = sockets.NetworkOrder(unix.ETH_P_IPV6)
	}
	copy(link.address[:], to)

	raw, _ := s.SyscallConn() // fails only for a nil file
	return sockets.Control(raw, func(fd int) error {
		_, _, errno := unix.Syscall6(unix.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(&packet[0])), uintptr(len(packet)), 0,
			uintptr(unsafe.Pointer(&link)), uintptr(binary.Size(link)))
		if errno != 0 {
			return errno
		}
		return nil
	})
}

// Package kernel is every call that the forwarding plane makes of Linux. It decides nothing. The calls are behind
// interfaces, so that package kerneltest can answer them from memory.
package kernel

import (
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"sagw/internal/host/sockets"
)

// A Kernel opens connections to itself. The zero Instance is the namespace of the calling thread.
type Kernel interface {
	DialNetlink(sockets.Instance) (Netlink, error)
	DialNFTables(sockets.Instance) (NFTables, error)
	OpenRawSocket(instance sockets.Instance, domain, protocol int) (Socket, error)
	OpenProbeSocket(instance sockets.Instance, ifIndex int) (ProbeSocket, error)
	// Subscribe returns the notices of an rtnetlink group, a datagram for each read. ENOBUFS says that some were lost.
	Subscribe(instance sockets.Instance, group uint) (io.ReadCloser, error)
	// JoinTree reports a source-specific membership by IGMPv3, until it is closed.
	JoinTree(ifIndex int, root, group netip.Addr) (io.Closer, error)
	// OpenNamespace returns what a netlink request names a namespace by.
	OpenNamespace(sockets.Instance) (Descriptor, error)
}

// A Descriptor is an open file.
type Descriptor interface {
	io.Closer
	Fd() uintptr
}

// Linux is the running kernel.
type Linux struct{}

func (Linux) OpenNamespace(instance sockets.Instance) (Descriptor, error) {
	return os.Open(instance.Path())
}

// noticeBuffer holds some thousands of notices.
const noticeBuffer = 4 << 20

func (Linux) Subscribe(instance sockets.Instance, group uint) (io.ReadCloser, error) {
	fd, err := openSocket(instance, unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, noticeBuffer) // the default will do, at more cost
	err = unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: 1 << (group - 1)})
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), "netlink"), nil
}

// JoinTree uses a socket without a port, which receives nothing.
func (Linux) JoinTree(ifIndex int, root, group netip.Addr) (io.Closer, error) {
	fd, err := openSocket(sockets.Instance{}, unix.AF_INET, unix.SOCK_DGRAM, 0)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), "membership")
	defer file.Close()
	conn, err := net.FilePacketConn(file)
	if err != nil {
		return nil, err
	}
	err = ipv4.NewPacketConn(conn).JoinSourceSpecificGroup(&net.Interface{Index: ifIndex}, &net.UDPAddr{IP: group.AsSlice()}, &net.UDPAddr{IP: root.AsSlice()})
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}

// UnlessGone drops the error of deleting what is not there.
func UnlessGone(err error) error {
	if errors.Is(err, unix.ENOENT) {
		return nil
	}
	return err
}

// WarnIfLeftBehind logs the failure of a clean-up that has nobody to report to.
func WarnIfLeftBehind(err error) {
	if err != nil {
		slog.Warn("cannot remove what a tunnel has left in the provider's network", "error", err)
	}
}

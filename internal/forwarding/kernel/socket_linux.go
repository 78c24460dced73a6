package kernel

import (
	"errors"
	"io"
	"net/netip"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"sagw/internal/host/sockets"
)

// A Socket is a raw IP socket. Close ends a Read.
type Socket interface {
	io.ReadCloser
	Domain() int
	SetOption(level, option int, value []byte) error
	// Ioctl lets the kernel read and write the argument.
	Ioctl(request uintptr, argument []byte) error
	// Send puts an IPv4 packet onto an interface, and does not wait.
	Send(packet []byte, to netip.Addr, ifIndex int) error
	// DiscardReceived drops what has piled up while nobody was reading.
	DiscardReceived()
	// File is for handing a copy to another process.
	File() *os.File
}

type socket struct {
	file   *os.File
	domain int
}

func openSocket(instance sockets.Instance, domain, kind, protocol int) (fd int, err error) {
	err = instance.Do(func() (err error) {
		fd, err = unix.Socket(domain, kind|unix.SOCK_CLOEXEC, protocol)
		return err
	})
	return fd, err
}

func (Linux) OpenRawSocket(instance sockets.Instance, domain, protocol int) (Socket, error) {
	fd, err := openSocket(instance, domain, unix.SOCK_RAW, protocol)
	if err != nil {
		return nil, err
	}
	return NewSocket(fd)
}

// NewSocket takes charge of a descriptor, which another process may have opened.
func NewSocket(fd int) (Socket, error) {
	domain, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
	err = errors.Join(err, unix.SetNonblock(fd, true))
	if err != nil {
		_ = unix.Close(fd)
		return nil, err
	}
	return &socket{os.NewFile(uintptr(fd), "raw"), domain}, nil
}

func (s *socket) Read(b []byte) (int, error) { return s.file.Read(b) }
func (s *socket) Close() error               { return s.file.Close() }
func (s *socket) Domain() int                { return s.domain }
func (s *socket) File() *os.File             { return s.file }

func (s *socket) control(call func(fd int) error) error {
	raw, _ := s.file.SyscallConn() // fails only for a nil file
	return sockets.Control(raw, call)
}

func (s *socket) SetOption(level, option int, value []byte) error {
	return s.control(func(fd int) error { return unix.SetsockoptString(fd, level, option, string(value)) })
}

func (s *socket) Ioctl(request uintptr, argument []byte) error {
	return s.control(func(fd int) error {
		_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), request, uintptr(unsafe.Pointer(&argument[0])))
		if errno != 0 {
			return errno
		}
		return nil
	})
}

func (s *socket) Send(packet []byte, to netip.Addr, ifIndex int) error {
	outOf := unix.PktInfo4(&unix.Inet4Pktinfo{Ifindex: int32(ifIndex)})
	return s.control(func(fd int) error { return unix.Sendmsg(fd, packet, outOf, &unix.SockaddrInet4{Addr: to.As4()}, 0) })
}

func (s *socket) DiscardReceived() {
	const moreThanTheBufferHolds = 1 << 16
	_ = s.control(func(fd int) (err error) {
		for i := 0; err == nil && i < moreThanTheBufferHolds; i++ {
			_, err = unix.Read(fd, make([]byte, 1))
		}
		return err
	})
}

package sockets

import (
	"crypto/rand"
	"errors"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// Newer kernels filter a TCP socket only for a process with CAP_NET_ADMIN. A listener then shares its port with a sink,
// which answers nothing, and the ACL chooses between the two for each segment.

// steering returns a socket's place among those of the port. The sink is opened first, so deny means the sink.
var steering = hook{option: unix.SO_ATTACH_REUSEPORT_CBPF, permit: bpf.RetConstant{Val: 1}}

// openSink returns nil if the listener needs none, or can have none. Otherwise the listener must call sharePort.
func (a *ACL) openSink(addr netip.AddrPort) *net.TCPListener {
	if a == nil {
		return nil
	}
	alone, err := listenSilently(addr, false) // a shared port would not show that another gateway has it
	if err != nil {
		return nil
	}
	raw, _ := alone.SyscallConn() // it fails only for a nil listener
	needsSink := errors.Is(Control(raw, filtering.permitAll), unix.EPERM) && !isBoundToDevice(raw)
	_ = alone.Close()
	if !needsSink {
		return nil
	}

	sink, err := listenSilently(addr, true)
	if err != nil {
		return nil
	}
	raw, _ = sink.SyscallConn()
	if Control(raw, steering.permitAll) != nil { // without a program, it would swallow every other peer
		_ = sink.Close()
		return nil
	}
	a.add(&guardedSocket{raw: raw, peers: familyOf(addr.Addr()), apply: steering.apply})
	return sink
}

// listenSilently demands of every address a TCP-MD5 key that nobody knows.
func listenSilently(addr netip.AddrPort, isShared bool) (*net.TCPListener, error) {
	key := unix.TCPMD5Sig{Flags: unix.TCP_MD5SIG_FLAG_PREFIX}
	key.Keylen = uint16(copy(key.Key[:], rand.Text()))
	key.Addr.Family = unix.AF_INET6
	if addr.Addr().Is4() {
		key.Addr.Family = unix.AF_INET
	}
	return listenTCP(addr, func(_ syscall.RawConn, fd int) error {
		err := unix.SetsockoptTCPMD5Sig(fd, unix.IPPROTO_TCP, unix.TCP_MD5SIG_EXT, &key)
		if err != nil || !isShared {
			return err
		}
		return sharePort(fd)
	})
}

func sharePort(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1) }

package sockets

import (
	"errors"
	"fmt"
	"net/netip"
	"runtime"
	"sync"
	"unsafe"

	"github.com/vishvananda/netns"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"sagw/internal/diagnosis"
)

const classSelector6 = 0xc0

// enter moves the calling goroutine's thread into the namespace. The same goroutine must call leave, once or more.
func (in Instance) enter() (leave func(), err error) {
	if in.Namespace == "" {
		return func() {}, nil
	}
	target, err := netns.GetFromPath(in.Path())
	if err != nil {
		return nil, fmt.Errorf("network namespace %s: %w", in.Namespace, err)
	}
	defer target.Close()
	runtime.LockOSThread()
	home, err := netns.Get()
	if err == nil {
		err = netns.Set(target)
		if err != nil {
			_ = home.Close()
		}
	}
	if err != nil {
		runtime.UnlockOSThread()
		if errors.Is(err, unix.EPERM) {
			err = fmt.Errorf("%w; entering it needs the capability CAP_SYS_ADMIN", err)
		}
		return nil, fmt.Errorf("network namespace %s: %w", in.Namespace, err)
	}
	return sync.OnceFunc(func() {
		if err := netns.Set(home); err != nil {
			// Going on would open other VPNs' sockets in this customer's network.
			panic(fmt.Sprintf("cannot leave network namespace %s: %v", in.Namespace, err))
		}
		_ = home.Close()
		runtime.UnlockOSThread()
	}), nil
}

// prepare also sends with the highest TTL, which a peer's TTL security needs and nothing else minds.
func prepare(fd int, ipv4 bool, vrf string) error {
	level, class, ttl := unix.IPPROTO_IPV6, unix.IPV6_TCLASS, unix.IPV6_UNICAST_HOPS
	if ipv4 {
		level, class, ttl = unix.IPPROTO_IP, unix.IP_TOS, unix.IP_TTL
	}
	return errors.Join(unix.SetsockoptInt(fd, level, class, classSelector6), unix.SetsockoptInt(fd, level, ttl, maxTTL), bindToDevice(fd, vrf))
}

func bindToDevice(fd int, name string) error {
	if name == "" {
		return nil
	}
	if err := unix.BindToDevice(fd, name); err != nil {
		return fmt.Errorf("binding to device %s: %w", name, err)
	}
	return nil
}

func setMinTTL(fd int, ipv4 bool, hops int) error {
	switch {
	case hops == 0:
		return nil
	case ipv4:
		return unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MINTTL, maxTTL+1-hops)
	}
	return unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MINHOPCOUNT, maxTTL+1-hops)
}

// keepSYNs has the kernel keep each connection's first packet. One listener serves peers at different distances, so a
// TTL can be demanded only after accept, when the peer may have sent all it wants.
func keepSYNs(fd int) error { return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_SAVE_SYN, 1) }

func checkSYN(fd int, ipv4 bool, hops int) error {
	var headers [512]byte
	size := uint32(len(headers))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.IPPROTO_TCP, unix.TCP_SAVED_SYN,
		uintptr(unsafe.Pointer(&headers)), uintptr(unsafe.Pointer(&size)), 0)
	ttl := int(headers[7])
	if ipv4 {
		ttl = int(headers[8])
	}
	hasSYN := errno == 0 && size > 0 // with SYN cookies none is kept
	isTooFar := hops != 0 && ttl <= maxTTL-hops
	if hasSYN && isTooFar {
		return &diagnosis.Fault{
			Cause: fmt.Sprintf("the peer's connection came with TTL %d, and ttl_security demands at least %d", ttl, maxTTL+1-hops),
			Fix:   "turn on TTL security at the other end, or raise or remove bgp.peer.ttl_security",
		}
	}
	return nil
}

// hasHungUp reports whether a FIN or a reset has arrived, even behind data that is unread.
func hasHungUp(fd int) bool {
	socket := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLRDHUP}}
	for {
		_, err := unix.Poll(socket, 0)
		if !errors.Is(err, unix.EINTR) {
			return socket[0].Revents&unix.POLLRDHUP != 0
		}
	}
}

// setPassword removes the peer's key if password is empty.
func setPassword(fd int, peer netip.Addr, password string) error {
	var sig unix.TCPMD5Sig
	sig.Keylen = uint16(copy(sig.Key[:], password))
	if peer.Is4() {
		sig.Addr.Family = unix.AF_INET
		copy(sig.Addr.Data[2:], peer.AsSlice()) // after the port
	} else {
		sig.Addr.Family = unix.AF_INET6
		copy(sig.Addr.Data[6:], peer.AsSlice()) // after the port and the flow label
	}
	if err := unix.SetsockoptTCPMD5Sig(fd, unix.IPPROTO_TCP, unix.TCP_MD5SIG, &sig); err != nil {
		return fmt.Errorf("setting the TCP-MD5 key for %v: %w", peer, err)
	}
	return nil
}

// AssembleFilter returns a program as SO_ATTACH_FILTER takes it.
func AssembleFilter(program []bpf.Instruction) (*unix.SockFprog, error) {
	assembled, err := bpf.Assemble(program)
	if err != nil {
		return nil, err
	}
	code := make([]unix.SockFilter, len(assembled))
	for i, raw := range assembled {
		code[i] = unix.SockFilter{Code: raw.Op, Jt: raw.Jt, Jf: raw.Jf, K: raw.K}
	}
	return &unix.SockFprog{Len: uint16(len(code)), Filter: &code[0]}, nil
}

//go:build !linux

package sockets

import (
	"errors"
	"net"
	"net/netip"
	"syscall"
)

func (in Instance) enter() (leave func(), err error) {
	if in.Namespace != "" {
		return nil, errors.New("network namespaces need Linux")
	}
	return func() {}, nil
}

func prepare(fd int, _ bool, vrf string) error { return bindToDevice(fd, vrf) }

func bindToDevice(_ int, name string) error {
	if name != "" {
		return errors.New("binding to a device needs Linux")
	}
	return nil
}

func setMinTTL(_ int, _ bool, hops int) error {
	if hops != 0 {
		return errors.New("TTL security needs Linux")
	}
	return nil
}

func keepSYNs(int) error { return nil }

func checkSYN(int, bool, int) error { return nil }

func filterIngress(int, []Ingress, netip.Prefix) error { return nil }

func isBoundToDevice(syscall.RawConn) bool { return false }

func (*ACL) openSink(netip.AddrPort) *net.TCPListener { return nil }

func sharePort(int) error { return errors.ErrUnsupported }

func hasHungUp(int) bool { return false }

func setPassword(int, netip.Addr, string) error { return errors.New("TCP-MD5 needs Linux") }

func socketDrops(int) (uint32, error) { return 0, errors.ErrUnsupported }

func (Instance) md5Counts() (md5Counts, error) { return nil, errors.ErrUnsupported }

package forwarding

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// Send puts a whole IPv4 multicast packet onto some of the site's interfaces, as it is. It does not wait.
func (p *Plane) Send(interfaces []string, packet []byte) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.sender == nil {
		err := p.place.Do(p.openSender)
		if err != nil {
			return err
		}
	}

	var err error
	group := &unix.SockaddrInet4{Addr: [4]byte(packet[16:])}
	for _, name := range interfaces {
		number := p.vifOf(name)
		if number < 0 {
			continue
		}
		outOf := unix.PktInfo4(&unix.Inet4Pktinfo{Ifindex: int32(p.vifs[number].ifIndex)})
		failed := unix.Sendmsg(int(p.sender.Fd()), packet, outOf, group, unix.MSG_DONTWAIT)
		if failed != nil {
			err = errors.Join(err, fmt.Errorf("sending its %d bytes on %s: %w", len(packet), name, failed))
		}
	}
	return err
}

// openSender makes a socket that takes the IP header from its caller, and receives nothing.
func (p *Plane) openSender() error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.IPPROTO_RAW)
	if err != nil {
		return err
	}
	p.sender = os.NewFile(uintptr(fd), "raw")
	return unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_LOOP, 0) // or the kernel would route its copy
}

package mroute

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Send puts a whole IPv4 multicast packet onto some of the site's interfaces, as it is. It does not wait.
func (r *Router) Send(interfaces []string, packet []byte) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.sender == nil {
		err := r.openSender()
		if err != nil {
			return err
		}
	}

	var err error
	group := netip.AddrFrom4([4]byte(packet[16:]))
	for _, name := range interfaces {
		number := r.vifOf(name)
		if number < 0 {
			continue
		}
		failed := r.sender.Send(packet, group, r.vifs[number].ifIndex)
		if failed != nil {
			err = errors.Join(err, fmt.Errorf("sending its %d bytes on %s: %w", len(packet), name, failed))
		}
	}
	return err
}

// openSender makes a socket that takes the IP header from its caller, and receives nothing.
func (r *Router) openSender() (err error) {
	r.sender, err = r.config.Kernel.OpenRawSocket(r.config.Instance, unix.AF_INET, unix.IPPROTO_RAW)
	if err != nil {
		return err
	}
	return r.sender.SetOption(unix.IPPROTO_IP, unix.IP_MULTICAST_LOOP, nl.Uint32Attr(0)) // or the kernel would route its copy
}

package mroute

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
)

// devconfDisableIPv6 is from linux/ipv6.h.
const devconfDisableIPv6 = 26

// takeIPv6 can be tried again for a table that could not be opened, since its owner may have let go.
func (r *Router) takeIPv6() (isNew bool) {
	if r.ipv6 != nil || r.config.IPv4Only {
		return false
	}
	r.ipv6, r.lacks.NoIPv6 = takeTable(ipv6, &r.config)
	return r.ipv6 != nil
}

// RepairIPv6 gives the IPv6 table the VIFs of the other. A failure costs IPv6 alone, and is among the Shortcomings.
func (r *Router) RepairIPv6() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.attachToIPv6()
}

func (r *Router) attachToIPv6() {
	if r.ipv6 == nil {
		return
	}
	r.lacks.NoIPv6 = nil
	vifs := r.vifs
	vifs[tunnelVIF] = r.tunnel
	for number, v := range vifs {
		if v.ifIndex == 0 {
			continue
		}
		err := r.ipv6.attach(number, v.ifIndex)
		if err != nil {
			r.lacks.NoIPv6 = fmt.Errorf("routing it over %s: %w", v.name, err)
		}
	}
	if r.lacks.NoIPv6 != nil {
		return
	}
	err := checkIPv6(r.config.Netlink, r.tunnel.ifIndex)
	if err != nil {
		r.lacks.NoIPv6 = fmt.Errorf("tunnel device %s: %w", r.tunnel.name, err)
	}
}

// checkIPv6 says why an interface drops IPv6 packets, if it does.
func checkIPv6(conn kernel.Netlink, ifIndex int) error {
	link, err := kernel.DescribeLink(conn, ifIndex)
	if link == nil {
		return err
	}
	settings := link.Get(unix.IFLA_AF_SPEC).Get(unix.AF_INET6).Get(unix.IFLA_INET6_CONF)
	switch {
	case len(settings) < 4*(devconfDisableIPv6+1):
		return errors.New("its MTU is below the 1280 bytes that IPv6 needs")
	case nl.NativeEndian().Uint32(settings[4*devconfDisableIPv6:]) != 0:
		return errors.New("the sysctl disable_ipv6 is set for it")
	}
	return nil
}

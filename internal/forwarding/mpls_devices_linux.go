package forwarding

import (
	"errors"
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/tunnel"
)

// mplsReceiver gets what the UDP port has unpacked. In external mode it shows filters the outer addresses.
var mplsReceiver = &sharedDevice{
	name: "sagw-mpls", kind: "ipip", module: "ipip", fallback: "tunl0", rival: "another ipip device in external mode",
	settings: []*nl.RtAttr{
		nl.NewRtAttr(nl.IFLA_IPTUN_COLLECT_METADATA, nil),
		nl.NewRtAttr(nl.IFLA_IPTUN_PROTO, nl.Uint8Attr(unix.IPPROTO_MPLS)),
	},
	fits: func(link netlink.Link) bool {
		device, isIPIP := link.(*netlink.Iptun)
		return isIPIP && device.FlowBased && device.Proto == unix.IPPROTO_MPLS
	},
}

// mplsSender is a second device, since one in external mode cannot add the UDP header. It is of the kind sit, since an
// ipip device would take the arriving packets from the receiver. Without a TTL of its own it sets no DF bit.
func mplsSender(config tunnel.Config) *sharedDevice {
	endpoint := append(config.Local.AsSlice(), bigEndian16(config.Port)...)
	return &sharedDevice{
		name: fmt.Sprintf("sagwu%08x", crc32.ChecksumIEEE(endpoint)), kind: "sit", module: "sit",
		rival: fmt.Sprintf("another sit device from %v to any address; VPNs with one local_address need the same port", config.Local),
		settings: []*nl.RtAttr{
			nl.NewRtAttr(nl.IFLA_IPTUN_LOCAL, config.Local.AsSlice()),
			nl.NewRtAttr(nl.IFLA_IPTUN_PROTO, nl.Uint8Attr(unix.IPPROTO_MPLS)),
			nl.NewRtAttr(nl.IFLA_IPTUN_PMTUDISC, nl.Uint8Attr(0)),
			nl.NewRtAttr(nl.IFLA_IPTUN_ENCAP_TYPE, nl.Uint16Attr(netlink.FOU_ENCAP_DIRECT)),
			nl.NewRtAttr(nl.IFLA_IPTUN_ENCAP_DPORT, bigEndian16(config.Port)),
		},
		fits: func(link netlink.Link) bool {
			device, isSit := link.(*netlink.Sittun)
			if !isSit {
				return false
			}
			hasEndpoint := device.Local.Equal(config.Local.AsSlice()) && device.EncapDport == config.Port
			return hasEndpoint && device.Remote.IsUnspecified() && device.Proto == unix.IPPROTO_MPLS
		},
	}
}

// udpPortOf returns zero for any device but an mplsSender.
func udpPortOf(link netlink.Link) uint16 {
	device, isSit := link.(*netlink.Sittun)
	if !isSit {
		return 0
	}
	return device.EncapDport
}

func mplsPort(port uint16) netlink.Fou {
	return netlink.Fou{Family: unix.AF_INET, Port: int(port), Protocol: unix.IPPROTO_MPLS, EncapType: netlink.FOU_ENCAP_DIRECT}
}

// openMPLSPort has the kernel listen, which it goes on doing without a process.
func openMPLSPort(port uint16) error {
	sharing.Lock()
	defer sharing.Unlock()
	_, err := netlink.FouFamilyId()
	if err != nil {
		return fmt.Errorf("the kernel module fou is not loaded; run modprobe fou, and list it in /etc/modules-load.d: %w", err)
	}
	err = netlink.FouAdd(mplsPort(port))
	if !errors.Is(err, unix.EADDRINUSE) && !errors.Is(err, unix.EALREADY) {
		return err
	}

	open, err := netlink.FouList(unix.AF_INET)
	if dumpFailed(err) {
		return fmt.Errorf("listing the kernel's UDP ports: %w", err)
	}
	isForMPLS := func(f netlink.Fou) bool { return f.Port == int(port) && f.Protocol == unix.IPPROTO_MPLS }
	if !slices.ContainsFunc(open, isForMPLS) {
		return fmt.Errorf("a program, or a tunnel of another kind, has UDP port %d", port)
	}
	return nil
}

func closeMPLSPort(port uint16) {
	_ = netlink.FouDel(mplsPort(port)) // it may be closed already
}

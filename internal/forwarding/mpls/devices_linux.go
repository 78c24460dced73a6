package mpls

import (
	"fmt"
	"hash/crc32"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/junction"
	"sagw/internal/forwarding/kernel"
	"sagw/internal/tunnel"
)

// receiver gets what the UDP port has unpacked. In external mode it shows filters the outer addresses.
var receiver = &junction.SharedDevice{
	Name: "sagw-mpls", Type: "ipip", Module: "ipip", Fallback: "tunl0", Rival: "another ipip device in external mode",
	Settings: []*nl.RtAttr{
		nl.NewRtAttr(nl.IFLA_IPTUN_COLLECT_METADATA, nil),
		nl.NewRtAttr(nl.IFLA_IPTUN_PROTO, nl.Uint8Attr(unix.IPPROTO_MPLS)),
	},
	Fits: func(link netlink.Link) bool {
		device, isIPIP := link.(*netlink.Iptun)
		return isIPIP && device.FlowBased && device.Proto == unix.IPPROTO_MPLS
	},
}

// senderFor is a second device, since one in external mode cannot add the UDP header. It is of the kind sit, since an
// ipip device would take the arriving packets from the receiver. Without a TTL of its own it sets no DF bit.
func senderFor(config tunnel.Config) *junction.SharedDevice {
	endpoint := append(config.Local.AsSlice(), kernel.BigEndian16(config.Port)...)
	return &junction.SharedDevice{
		Name: fmt.Sprintf("sagwu%08x", crc32.ChecksumIEEE(endpoint)), Type: "sit", Module: "sit",
		Rival: fmt.Sprintf("another sit device from %v to any address; VPNs with one local_address need the same port", config.Local),
		Settings: []*nl.RtAttr{
			nl.NewRtAttr(nl.IFLA_IPTUN_LOCAL, config.Local.AsSlice()),
			nl.NewRtAttr(nl.IFLA_IPTUN_PROTO, nl.Uint8Attr(unix.IPPROTO_MPLS)),
			nl.NewRtAttr(nl.IFLA_IPTUN_PMTUDISC, nl.Uint8Attr(0)),
			nl.NewRtAttr(nl.IFLA_IPTUN_ENCAP_TYPE, nl.Uint16Attr(netlink.FOU_ENCAP_DIRECT)),
			nl.NewRtAttr(nl.IFLA_IPTUN_ENCAP_DPORT, kernel.BigEndian16(config.Port)),
		},
		Fits: func(link netlink.Link) bool {
			device, isSit := link.(*netlink.Sittun)
			if !isSit {
				return false
			}
			hasEndpoint := device.Local.Equal(config.Local.AsSlice()) && device.EncapDport == config.Port
			return hasEndpoint && device.Remote.IsUnspecified() && device.Proto == unix.IPPROTO_MPLS
		},
	}
}

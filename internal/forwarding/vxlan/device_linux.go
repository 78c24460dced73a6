package vxlan

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/carrier"
	"sagw/internal/forwarding/kernel"
	"sagw/internal/host/sockets"
	"sagw/internal/tunnel"
)

// ownAddress is the MAC address by which other gateways know the VPN's packets.
func ownAddress(config tunnel.Config) []byte {
	sender := tunnel.SenderAt(config.Own())
	return sender[:]
}

// create asks for the device from the process's own namespace, where its UDP socket then stays: in the provider's
// network, while the device is in the customer's. The library's LinkAdd cannot turn UDP checksums off.
func create(s *carrier.Setting) error {
	core, err := s.Kernel.DialNetlink(sockets.Instance{})
	if err != nil {
		return err
	}
	defer core.Close()

	request := []nl.NetlinkRequestData{
		nl.NewIfInfomsg(unix.AF_UNSPEC),
		nl.NewRtAttr(unix.IFLA_IFNAME, nl.ZeroTerminated(s.Config.DeviceName())),
		nl.NewRtAttr(unix.IFLA_MTU, nl.Uint32Attr(uint32(s.Config.MTU))),
		nl.NewRtAttr(unix.IFLA_MASTER, nl.Uint32Attr(uint32(s.VRF.Index))),
		nl.NewRtAttr(unix.IFLA_ADDRESS, ownAddress(s.Config)),
		linkInfo(s.Config),
	}
	if s.Instance.Namespace != "" {
		namespace, err := s.Kernel.OpenNamespace(s.Instance)
		if err != nil {
			return err
		}
		defer namespace.Close()
		request = append(request, nl.NewRtAttr(unix.IFLA_NET_NS_FD, nl.Uint32Attr(uint32(namespace.Fd()))))
	}

	_, err = core.Request(unix.RTM_NEWLINK, unix.NLM_F_CREATE|unix.NLM_F_EXCL|unix.NLM_F_ACK, request...)
	if errors.Is(err, unix.EEXIST) {
		return fmt.Errorf("another VXLAN device, perhaps in another namespace, has VNI %d on port %d; delete it", s.Config.Label, s.Config.Port)
	}
	return err
}

// linkInfo sends no outer UDP checksum (RFC 7348 section 5). After checking one in software, in either family, the
// kernel passes a wrong sum on with the inner packet, and a receiver behind a veth drops that.
func linkInfo(config tunnel.Config) *nl.RtAttr {
	off, on := nl.Uint8Attr(0), nl.Uint8Attr(1)
	info := nl.NewRtAttr(unix.IFLA_LINKINFO, nil)
	info.AddRtAttr(unix.IFLA_INFO_KIND, nl.NonZeroTerminated("vxlan"))
	settings := info.AddRtAttr(unix.IFLA_INFO_DATA, nil)
	settings.AddRtAttr(unix.IFLA_VXLAN_ID, nl.Uint32Attr(config.Label))
	settings.AddRtAttr(unix.IFLA_VXLAN_PORT, kernel.BigEndian16(config.Port))
	settings.AddRtAttr(unix.IFLA_VXLAN_LEARNING, off)
	settings.AddRtAttr(unix.IFLA_VXLAN_UDP_CSUM, off)
	if config.Local.Is4() {
		settings.AddRtAttr(unix.IFLA_VXLAN_LOCAL, config.Local.AsSlice())
	} else {
		settings.AddRtAttr(unix.IFLA_VXLAN_LOCAL6, config.Local.AsSlice())
		settings.AddRtAttr(unix.IFLA_VXLAN_UDP_ZERO_CSUM6_TX, on)
		settings.AddRtAttr(unix.IFLA_VXLAN_UDP_ZERO_CSUM6_RX, on)
	}
	return info
}

// fits reports whether a device is what create would make, but for what can be repaired in place.
func fits(link netlink.Link, config tunnel.Config) bool {
	device, isVXLAN := link.(*netlink.Vxlan)
	if !isVXLAN || device.Name != config.DeviceName() {
		return false
	}
	sameEndpoint := device.VxlanId == int(config.Label) && device.Port == int(config.Port) && device.SrcAddr.Equal(config.Local.AsSlice())
	hasChecksums := device.UDPCSum
	if config.Local.Is6() {
		hasChecksums = !device.UDP6ZeroCSumTx || !device.UDP6ZeroCSumRx
	}
	return sameEndpoint && !hasChecksums && !device.Learning
}

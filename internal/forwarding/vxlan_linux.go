package forwarding

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"sagw/internal/host/sockets"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/rpec"
)

// A vxlanCarrier is one VXLAN device, which sends selective flows to their leaves and floods the others to the members.
type vxlanCarrier struct {
	*device
	flood  floodList
	leaves leafTable
	intake *vxlanIntake
}

func openVXLAN(s setting) (carrier, error) {
	fits := func(link netlink.Link) bool { return vxlanFits(link, s.config) }
	d, err := openDevice(s, fits, func() error { return createVXLAN(s.config, s.place, s.master) })
	if err != nil {
		return nil, err
	}
	c := &vxlanCarrier{device: d, flood: floodList{netlink: s.netlink, ifIndex: d.ifIndex, ownVNI: s.config.Label}}
	c.intake = &vxlanIntake{guard: s.guard, vni: s.config.Label, gate: newGate(d), isRestarting: s.hasAdopted && !d.isNew}
	store, err := openLeafStore(d)
	if err != nil {
		return c, err
	}
	c.leaves = leafTable{
		store: store, detour: detour{d}, sentFlows: s.sentFlows, isRestarting: s.hasAdopted,
		watcher: leafWatcher{place: s.place, device: s.config.DeviceName()},
	}
	return c, errors.Join(c.flood.adopt(), c.leaves.adopt(), s.guard.claim(s.config.Label))
}

// repair leaves a new device down until it drops what it must.
func (c *vxlanCarrier) repair() error {
	err := c.intake.repair()
	if err != nil {
		return err
	}
	return errors.Join(c.repairAddress(), c.device.repair(), c.flood.sync(), c.leaves.repair())
}

// ownAddress is the MAC address by which other gateways know the VPN's packets.
func ownAddress(config tunnel.Config) []byte {
	sender := tunnel.SenderAt(config.Own())
	return sender[:]
}

func (c *vxlanCarrier) repairAddress() error {
	link, err := c.netlink.LinkByIndex(c.ifIndex)
	if err != nil {
		return err
	}
	address := ownAddress(c.config)
	return doNeeded([]repairStep{
		{!bytes.Equal(link.Attrs().HardwareAddr, address), "setting its MAC address", func() error { return c.netlink.LinkSetHardwareAddr(link, address) }},
	})
}

// setMembers floods both families to all members, since the device has one list. Each has one VNI for both.
func (c *vxlanCarrier) setMembers(members tunnel.Members) error {
	all := members.All()
	return errors.Join(c.flood.set(all), checkCoreMTU(c.config, all))
}

func (c *vxlanCarrier) setFlow(sg mcast.SG, l legs) error {
	return errors.Join(c.leaves.setFlow(sg, l), c.intake.admit(sg, l.from))
}

func (c *vxlanCarrier) setImports(targets []rpec.Community) (bool, error) {
	return c.intake.setImports(targets)
}

func (c *vxlanCarrier) method() string { return c.leaves.store.method() }
func (c *vxlanCarrier) leave()         { c.leaves.watcher.stop() }

func (c *vxlanCarrier) removeStale() error {
	return errors.Join(c.flood.removeStale(), c.leaves.removeStale(), c.intake.removeStale())
}

func (c *vxlanCarrier) remove() {
	c.leave()
	c.device.remove()
	warnIfUnswept(c.guard.removeAll(c.config.Label))
}

// createVXLAN asks for the device from the process's own namespace, where its UDP socket then stays: in the provider's
// network, while the device is in the customer's. The library's LinkAdd cannot turn UDP checksums off.
func createVXLAN(config tunnel.Config, place sockets.Place, master int) error {
	request := nl.NewNetlinkRequest(unix.RTM_NEWLINK, unix.NLM_F_CREATE|unix.NLM_F_EXCL|unix.NLM_F_ACK)
	request.AddData(nl.NewIfInfomsg(unix.AF_UNSPEC))
	request.AddData(nl.NewRtAttr(unix.IFLA_IFNAME, nl.ZeroTerminated(config.DeviceName())))
	request.AddData(nl.NewRtAttr(unix.IFLA_MTU, nl.Uint32Attr(uint32(config.MTU))))
	request.AddData(nl.NewRtAttr(unix.IFLA_MASTER, nl.Uint32Attr(uint32(master))))
	request.AddData(nl.NewRtAttr(unix.IFLA_ADDRESS, ownAddress(config)))
	request.AddData(vxlanSettings(config))
	if place.Namespace != "" {
		namespace, err := netns.GetFromPath(place.Path())
		if err != nil {
			return err
		}
		defer namespace.Close()
		request.AddData(nl.NewRtAttr(unix.IFLA_NET_NS_FD, nl.Uint32Attr(uint32(namespace))))
	}

	_, err := request.Execute(unix.NETLINK_ROUTE, 0)
	if errors.Is(err, unix.EEXIST) {
		return fmt.Errorf("another VXLAN device, perhaps in another namespace, has VNI %d on port %d; delete it", config.Label, config.Port)
	}
	return err
}

// vxlanSettings sends no outer UDP checksum (RFC 7348 section 5). After checking one in software, in either family, the
// kernel passes a wrong sum on with the inner packet, and a receiver behind a veth drops that.
func vxlanSettings(config tunnel.Config) *nl.RtAttr {
	off, on := nl.Uint8Attr(0), nl.Uint8Attr(1)
	info := nl.NewRtAttr(unix.IFLA_LINKINFO, nil)
	info.AddRtAttr(unix.IFLA_INFO_KIND, nl.NonZeroTerminated("vxlan"))
	settings := info.AddRtAttr(unix.IFLA_INFO_DATA, nil)
	settings.AddRtAttr(unix.IFLA_VXLAN_ID, nl.Uint32Attr(config.Label))
	settings.AddRtAttr(unix.IFLA_VXLAN_PORT, bigEndian16(config.Port))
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

// vxlanFits reports whether a device is what createVXLAN would make, but for what can be repaired in place.
func vxlanFits(link netlink.Link, config tunnel.Config) bool {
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

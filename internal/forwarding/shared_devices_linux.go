package forwarding

import (
	"errors"
	"fmt"
	"sync"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const (
	// sharedAlias marks a device that serves every VPN of one kind of tunnel.
	sharedAlias = "made by sagw for all VPNs"
	// userAlias marks the provider's end of a junction, and is followed by the names of the shared devices that it uses.
	// So the kernel has the list of users, which no process needs to remember.
	userAlias = "made by sagw, uses "
	// sharedMTU leaves the size of packets to each VPN's own device.
	sharedMTU = 65000
)

// sharing keeps one VPN from sweeping away what another is setting up.
var sharing sync.Mutex

// A sharedDevice is a tunnel device in the provider's network that has no remote address, and so serves every PE.
type sharedDevice struct {
	name, kind, module string
	settings           []*nl.RtAttr
	fits               func(netlink.Link) bool
	rival              string // what is in the way if the kernel refuses a second one
	fallback           string // the module's own device, which gets the packets first while it is up
}

// ensureShared makes or repairs a shared device, and returns its index.
func (c *netlinkConn) ensureShared(d *sharedDevice) (int, error) {
	link, err := c.findOrCreateShared(d)
	if err == nil {
		err = c.readyInCore(link, sharedAlias, sharedMTU)
	}
	if err != nil {
		return 0, fmt.Errorf("%s: %w", d.name, err)
	}
	if d.fallback != "" {
		fallback, err := c.LinkByName(d.fallback)
		if err == nil && fallback.Attrs().RawFlags&unix.IFF_UP != 0 {
			return 0, fmt.Errorf("%s is up, and takes the packets that are meant for %s; set it down", d.fallback, d.name)
		}
	}
	return link.Attrs().Index, nil
}

func (c *netlinkConn) findOrCreateShared(d *sharedDevice) (netlink.Link, error) {
	link, err := c.LinkByName(d.name)
	switch {
	case err != nil:
	case d.fits(link):
		return link, nil
	case link.Attrs().Alias != sharedAlias:
		return nil, errors.New("it exists and is not ours")
	default:
		_ = c.LinkDel(link) // or the next step fails
	}

	info := nl.NewRtAttr(unix.IFLA_LINKINFO, nil)
	info.AddRtAttr(unix.IFLA_INFO_KIND, nl.NonZeroTerminated(d.kind))
	data := info.AddRtAttr(unix.IFLA_INFO_DATA, nil)
	for _, setting := range d.settings {
		data.AddChild(setting)
	}
	name := nl.NewRtAttr(unix.IFLA_IFNAME, nl.ZeroTerminated(d.name))
	_, err = c.request(unix.RTM_NEWLINK, unix.NLM_F_CREATE|unix.NLM_F_EXCL|unix.NLM_F_ACK, nl.NewIfInfomsg(unix.AF_UNSPEC), name, info)
	switch {
	case errors.Is(err, unix.EOPNOTSUPP):
		return nil, fmt.Errorf("the kernel lacks the module %s", d.module)
	case errors.Is(err, unix.EEXIST):
		return nil, fmt.Errorf("the kernel allows no second device beside %s", d.rival)
	case err != nil:
		return nil, err
	}
	return c.LinkByName(d.name)
}

// readyInCore repairs a device of ours in the provider's network. It comes up only once it drops what no filter takes.
func (c *netlinkConn) readyInCore(link netlink.Link, alias string, mtu int) error {
	now := link.Attrs()
	return doNeeded([]repairStep{
		{now.Alias != alias, "marking it as ours", func() error { return c.LinkSetAlias(link, alias) }},
		{now.MasterIndex != 0, "taking it out of its VRF or bridge", func() error { return c.LinkSetNoMaster(link) }},
		{now.MTU != mtu, "setting its MTU", func() error { return c.LinkSetMTU(link, mtu) }},
		{true, "filtering it", func() error { return c.dropTheRest(now.Index, 0) }},
		{now.RawFlags&unix.IFF_UP == 0, "bringing it up", func() error {
			const noLinkLocalAddress = 1
			_ = c.LinkSetIP6AddrGenMode(link, noLinkLocalAddress) // fails where there is no IPv6
			return c.LinkSetUp(link)
		}},
	})
}

package junction

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/carrier"
	"sagw/internal/forwarding/kernel"
	"sagw/internal/forwarding/tc"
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

// A SharedDevice is a tunnel device in the provider's network that has no remote address, and so serves every PE.
type SharedDevice struct {
	Name, Type, Module string
	Settings           []*nl.RtAttr
	Fits               func(netlink.Link) bool
	Rival              string // what is in the way if the kernel refuses a second one
	Fallback           string // the module's own device, which gets the packets first while it is up
}

// ensure makes or repairs a shared device, and returns its index.
func (d *SharedDevice) ensure(core kernel.Netlink) (int, error) {
	link, err := d.findOrCreate(core)
	if err == nil {
		err = readyInCore(core, link, sharedAlias, sharedMTU)
	}
	if err != nil {
		return 0, fmt.Errorf("%s: %w", d.Name, err)
	}
	if d.Fallback != "" {
		fallback, err := core.LinkByName(d.Fallback)
		if err == nil && kernel.IsUp(fallback) {
			return 0, fmt.Errorf("%s is up, and takes the packets that are meant for %s; set it down", d.Fallback, d.Name)
		}
	}
	return link.Attrs().Index, nil
}

func (d *SharedDevice) findOrCreate(core kernel.Netlink) (netlink.Link, error) {
	link, err := core.LinkByName(d.Name)
	switch {
	case err != nil:
	case d.Fits(link):
		return link, nil
	case link.Attrs().Alias != sharedAlias:
		return nil, errors.New("it exists and is not ours")
	default:
		_ = core.LinkDel(link) // or the next step fails
	}

	info := nl.NewRtAttr(unix.IFLA_LINKINFO, nil)
	info.AddRtAttr(unix.IFLA_INFO_KIND, nl.NonZeroTerminated(d.Type))
	data := info.AddRtAttr(unix.IFLA_INFO_DATA, nil)
	for _, setting := range d.Settings {
		data.AddChild(setting)
	}
	name := nl.NewRtAttr(unix.IFLA_IFNAME, nl.ZeroTerminated(d.Name))
	_, err = core.Request(unix.RTM_NEWLINK, unix.NLM_F_CREATE|unix.NLM_F_EXCL|unix.NLM_F_ACK, nl.NewIfInfomsg(unix.AF_UNSPEC), name, info)
	switch {
	case errors.Is(err, unix.EOPNOTSUPP):
		return nil, fmt.Errorf("the kernel lacks the module %s", d.Module)
	case errors.Is(err, unix.EEXIST):
		return nil, fmt.Errorf("the kernel allows no second device beside %s", d.Rival)
	case err != nil:
		return nil, err
	}
	return core.LinkByName(d.Name)
}

// readyInCore repairs a device of ours in the provider's network. It comes up only once it drops what no filter takes.
func readyInCore(core kernel.Netlink, link netlink.Link, alias string, mtu int) error {
	now := link.Attrs()
	ingress := tc.Ingress{Netlink: core, IfIndex: now.Index}
	return carrier.DoNeeded(
		carrier.If(now.Alias != alias, "marking it as ours", func() error { return core.LinkSetAlias(link, alias) }),
		carrier.If(now.MasterIndex != 0, "taking it out of its VRF or bridge", func() error { return core.LinkSetMasterByIndex(link, 0) }),
		carrier.If(now.MTU != mtu, "setting its MTU", func() error { return core.LinkSetMTU(link, mtu) }),
		carrier.If(true, "filtering it", func() error { return ingress.DropTheRest(0) }),
		carrier.If(!kernel.IsUp(link), "bringing it up", func() error {
			const noLinkLocalAddress = 1
			_ = core.LinkSetIP6AddrGenMode(link, noLinkLocalAddress) // fails where there is no IPv6
			return core.LinkSetUp(link)
		}),
	)
}

// OpenUDPPort has the kernel unpack a protocol that comes to a port, which it goes on doing without a process. The port is
// closed with the last shared device that sends to it.
func (j *Junction) OpenUDPPort(port uint16, protocol int) error {
	sharing.Lock()
	defer sharing.Unlock()
	err := j.Core.FouAdd(netlink.Fou{Family: unix.AF_INET, Port: int(port), Protocol: protocol, EncapType: netlink.FOU_ENCAP_DIRECT})
	if err == nil {
		j.udpPort = port
	}
	if !errors.Is(err, unix.EADDRINUSE) && !errors.Is(err, unix.EALREADY) {
		return err
	}

	open, err := j.Core.FouList(unix.AF_INET)
	if kernel.DumpFailed(err) {
		return fmt.Errorf("listing the kernel's UDP ports: %w", err)
	}
	isTheSame := func(f netlink.Fou) bool { return f.Port == int(port) && f.Protocol == protocol }
	if !slices.ContainsFunc(open, isTheSame) {
		return fmt.Errorf("a program, or a tunnel of another kind, has UDP port %d", port)
	}
	return nil
}

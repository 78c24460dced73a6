package kernel

import (
	"errors"
	"fmt"
	"net"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"sagw/internal/host/sockets"
)

// Netlink is an rtnetlink connection to one namespace. Most of its calls are those of netlink.Handle.
type Netlink interface {
	Links
	Neighbours
	UDPPorts
	RouteAdd(*netlink.Route) error
	RouteGetWithOptions(net.IP, *netlink.RouteGetOptions) ([]netlink.Route, error)
	QdiscAdd(netlink.Qdisc) error
	// Request is for what the library has no call for. It returns the bodies of the answers.
	Request(kind, flags int, parts ...nl.NetlinkRequestData) ([][]byte, error)
	// ExplainRefusals has the errors of Request give the kernel's reason.
	ExplainRefusals()
	Close()
}

// Links are the calls for interfaces.
type Links interface {
	LinkList() ([]netlink.Link, error)
	LinkByName(string) (netlink.Link, error)
	LinkByIndex(int) (netlink.Link, error)
	LinkAdd(netlink.Link) error
	LinkDel(netlink.Link) error
	LinkSetUp(netlink.Link) error
	LinkSetAlias(netlink.Link, string) error
	LinkSetMasterByIndex(netlink.Link, int) error
	LinkSetMTU(netlink.Link, int) error
	LinkSetHardwareAddr(netlink.Link, net.HardwareAddr) error
	LinkSetIP6AddrGenMode(netlink.Link, int) error
}

// Neighbours are the calls for neighbour entries, and for a VXLAN device's forwarding database.
type Neighbours interface {
	NeighList(ifIndex, family int) ([]netlink.Neigh, error)
	NeighSet(*netlink.Neigh) error
	NeighAppend(*netlink.Neigh) error
	NeighDel(*netlink.Neigh) error
}

// UDPPorts are the calls for the ports on which the kernel unpacks other protocols.
type UDPPorts interface {
	FouList(family int) ([]netlink.Fou, error)
	FouAdd(netlink.Fou) error
	FouDel(netlink.Fou) error
}

type netlinkConn struct {
	*netlink.Handle
	raw      *nl.SocketHandle
	instance sockets.Instance
}

func (Linux) DialNetlink(instance sockets.Instance) (Netlink, error) {
	c := &netlinkConn{raw: &nl.SocketHandle{}, instance: instance}
	err := instance.Do(func() (err error) {
		c.Handle, err = netlink.NewHandle(unix.NETLINK_ROUTE)
		if err != nil {
			return err
		}
		c.raw.Socket, err = nl.GetNetlinkSocketAt(netns.None(), netns.None(), unix.NETLINK_ROUTE)
		if err != nil {
			c.Handle.Close()
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return c, nil
}

func (c *netlinkConn) Close() {
	c.Handle.Close()
	c.raw.Close()
}

func (c *netlinkConn) ExplainRefusals() { _ = c.raw.Socket.SetExtAck(true) }

func (c *netlinkConn) Request(kind, flags int, parts ...nl.NetlinkRequestData) ([][]byte, error) {
	request := nl.NewNetlinkRequest(kind, flags)
	request.Sockets = map[int]*nl.SocketHandle{unix.NETLINK_ROUTE: c.raw}
	for _, part := range parts {
		request.AddData(part)
	}
	return request.Execute(unix.NETLINK_ROUTE, 0)
}

// The library opens a socket for each call about UDP ports, so these enter the namespace.

func (c *netlinkConn) FouList(family int) (ports []netlink.Fou, err error) {
	err = c.instance.Do(func() (err error) {
		ports, err = netlink.FouList(family)
		return err
	})
	return ports, err
}

func (c *netlinkConn) FouAdd(port netlink.Fou) error {
	_, err := netlink.FouFamilyId()
	if err != nil {
		return fmt.Errorf("the kernel module fou is not loaded; run modprobe fou, and list it in /etc/modules-load.d: %w", err)
	}
	return c.instance.Do(func() error { return netlink.FouAdd(port) })
}

func (c *netlinkConn) FouDel(port netlink.Fou) error {
	return c.instance.Do(func() error { return netlink.FouDel(port) })
}

// DescribeLink returns the attributes of an interface, of which the library reads only some.
func DescribeLink(conn Netlink, ifIndex int) (Attributes, error) {
	link := nl.NewIfInfomsg(unix.AF_UNSPEC)
	link.Index = int32(ifIndex)
	answers, err := conn.Request(unix.RTM_GETLINK, 0, link)
	if err != nil || len(answers) == 0 {
		return nil, err
	}
	return AttributesAfter(unix.SizeofIfInfomsg, answers[0]), nil
}

// DumpFailed is false for a dump during which something else changed, as on a busy host something always does.
func DumpFailed(err error) bool { return err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) }

// IsUp reports whether an interface is enabled.
func IsUp(link netlink.Link) bool { return link.Attrs().RawFlags&unix.IFF_UP != 0 }

// HasCarrier reports whether an interface can pass packets.
func HasCarrier(link netlink.Link) bool { return link.Attrs().RawFlags&unix.IFF_LOWER_UP != 0 }

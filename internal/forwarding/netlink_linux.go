package forwarding

import (
	"errors"
	"syscall"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"sagw/internal/host/sockets"
)

// A netlinkConn talks to the kernel in one namespace, also where the library has no call for it.
type netlinkConn struct {
	*netlink.Handle
	raw *nl.SocketHandle
}

func dialNetlink(place sockets.Place) (*netlinkConn, error) {
	c := &netlinkConn{raw: &nl.SocketHandle{}}
	err := place.Do(func() (err error) {
		c.Handle, err = netlink.NewHandle(unix.NETLINK_ROUTE)
		if err != nil {
			return err
		}
		c.raw.Socket, err = nl.GetNetlinkSocketAt(netns.None(), netns.None(), unix.NETLINK_ROUTE)
		if err != nil {
			c.Close()
		}
		return err
	})
	return c, err
}

func (c *netlinkConn) close() {
	c.Close()
	c.raw.Close()
}

// request returns the bodies of the answers.
func (c *netlinkConn) request(kind, flags int, parts ...nl.NetlinkRequestData) ([][]byte, error) {
	request := nl.NewNetlinkRequest(kind, flags)
	request.Sockets = map[int]*nl.SocketHandle{unix.NETLINK_ROUTE: c.raw}
	for _, part := range parts {
		request.AddData(part)
	}
	return request.Execute(unix.NETLINK_ROUTE, 0)
}

// dumpFailed is false for a dump during which something else changed, as on a busy host something always does.
func dumpFailed(err error) bool { return err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) }

// unlessGone drops the error of deleting what is not there.
func unlessGone(err error) error {
	if errors.Is(err, unix.ENOENT) {
		return nil
	}
	return err
}

// attributes are netlink's, unparsed. What is missing reads as empty.
type attributes []byte

func (a attributes) list() []syscall.NetlinkRouteAttr {
	list, _ := nl.ParseRouteAttr(a)
	return list
}

func (a attributes) get(kind uint16) attributes {
	for _, attribute := range a.list() {
		if attribute.Attr.Type&nl.NLA_TYPE_MASK == kind {
			return attribute.Value
		}
	}
	return nil
}

func (a attributes) number(kind uint16) int {
	value := a.get(kind)
	switch len(value) {
	case 2:
		return int(nl.NativeEndian().Uint16(value))
	case 4:
		return int(nl.NativeEndian().Uint32(value))
	}
	return 0
}

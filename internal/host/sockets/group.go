package sockets

import (
	"context"
	"errors"
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
)

// A GroupConn receives the UDP datagrams of one IPv4 group and port on one interface.
type GroupConn struct {
	conn  *ipv4.PacketConn
	group net.IP
}

// ListenGroup joins a group as a host does, so the kernel reports it by IGMP. Other programs may listen to it too.
func ListenGroup(instance Instance, iface string, group netip.AddrPort) (c *GroupConn, err error) {
	err = instance.Do(func() error {
		c, err = listenGroup(iface, group)
		return err
	})
	return c, err
}

func listenGroup(iface string, group netip.AddrPort) (*GroupConn, error) {
	link, err := net.InterfaceByName(iface)
	if err != nil {
		return nil, err
	}
	config := net.ListenConfig{Control: BindToDevice(iface)}
	udp, err := config.ListenPacket(context.Background(), "udp4", group.String())
	if err != nil {
		return nil, err
	}

	c := &GroupConn{conn: ipv4.NewPacketConn(udp), group: group.Addr().AsSlice()}
	err = errors.Join(c.conn.SetControlMessage(ipv4.FlagDst, true), c.conn.JoinGroup(link, &net.UDPAddr{IP: c.group}))
	if err != nil {
		_ = udp.Close()
		return nil, err
	}
	return c, nil
}

// Read waits for a datagram to the group. The socket gets unicast to its port as well, which is skipped.
func (c *GroupConn) Read(b []byte) (n int, from netip.Addr, err error) {
	for {
		n, header, sender, err := c.conn.ReadFrom(b)
		if err != nil {
			return 0, netip.Addr{}, err
		}
		if header != nil && header.Dst.Equal(c.group) {
			return n, sender.(*net.UDPAddr).AddrPort().Addr().Unmap(), nil // as it is for this network
		}
	}
}

// Close leaves the group, and ends a Read under way.
func (c *GroupConn) Close() error { return c.conn.Close() }

// GroupMAC returns a group's Ethernet address (RFC 1112 section 6.4 and RFC 2464 section 7).
func GroupMAC(group netip.Addr) net.HardwareAddr {
	b := group.As16()
	if group.Is4() {
		return net.HardwareAddr{0x01, 0x00, 0x5e, b[13] & 0x7f, b[14], b[15]}
	}
	return net.HardwareAddr{0x33, 0x33, b[12], b[13], b[14], b[15]}
}

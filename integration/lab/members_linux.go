package lab

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// groupOptions are the socket options that the packages ipv4 and ipv6 have in common.
type groupOptions interface {
	JoinGroup(*net.Interface, net.Addr) error
	JoinSourceSpecificGroup(iface *net.Interface, group, source net.Addr) error
	ExcludeSourceSpecificGroup(iface *net.Interface, group, source net.Addr) error
}

// A Subscription is a socket by which a host's kernel is a member of a group.
type Subscription struct {
	Interface     string // "site" if it is empty
	Group         netip.Addr
	Only, Without netip.Addr // sources; either or both may be invalid
}

// Open joins the group, until the test ends or leave is called.
func (s Subscription) Open(t *testing.T, h Host) (leave func()) {
	t.Helper()
	var conn *net.UDPConn
	Check(t, h.Do(func() error {
		iface, err := net.InterfaceByName(cmp.Or(s.Interface, "site"))
		if err != nil {
			return err
		}
		network := "udp4"
		if s.Group.Is6() {
			network = "udp6"
		}
		conn, err = net.ListenUDP(network, nil)
		if err != nil {
			return err
		}
		return s.join(conn, iface)
	}))
	leave = func() { _ = conn.Close() }
	t.Cleanup(leave)
	return leave
}

func (s Subscription) join(conn *net.UDPConn, iface *net.Interface) error {
	var options groupOptions = ipv4.NewPacketConn(conn)
	if s.Group.Is6() {
		options = ipv6.NewPacketConn(conn)
	}
	address := func(a netip.Addr) net.Addr { return &net.UDPAddr{IP: a.AsSlice()} }
	if s.Only.IsValid() {
		return options.JoinSourceSpecificGroup(iface, address(s.Group), address(s.Only))
	}
	err := options.JoinGroup(iface, address(s.Group))
	if err != nil || !s.Without.IsValid() {
		return err
	}
	return options.ExcludeSourceSpecificGroup(iface, address(s.Group), address(s.Without))
}

// WaitForMembers waits until the memberships of a group, each written as "MODE SOURCES EXCLUDED VERSION", are these.
func WaitForMembers(t *testing.T, g *Gateway, group netip.Addr, want ...string) {
	t.Helper()
	Eventually(t, fmt.Sprint("the members of ", group, " are ", want), func() bool {
		var got []string
		for _, row := range g.Groups("group=" + group.String()) {
			got = append(got, fmt.Sprint(row.Mode, " ", row.Sources, " ", row.Excluded, " ", row.Version))
		}
		return slices.Equal(got, want)
	})
}

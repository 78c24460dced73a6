package kerneltest

import (
	"encoding/binary"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
	"sagw/internal/host/sockets"
)

type conn struct{ *Namespace }

func (k *Kernel) DialNetlink(instance sockets.Instance) (kernel.Netlink, error) {
	n := k.Namespace(instance.Namespace)
	return opened(k, "DialNetlink", func() kernel.Netlink { return conn{n} })
}

// Netlink returns a connection that need not be closed.
func (n *Namespace) Netlink() kernel.Netlink { return conn{n} }

func (c conn) Close()         { _ = c.kernel.closed(func() {}) }
func (conn) ExplainRefusals() {}

type request struct {
	flags  int
	header []byte
	kernel.Attributes
}

// ifIndex is at the same offset in the headers for links, neighbours, filters and the multicast database.
func (r request) ifIndex() int { return int(binary.NativeEndian.Uint32(r.header[4:])) }

var requests = map[int]struct {
	name   string
	answer func(*Namespace, request) ([][]byte, error)
}{
	unix.RTM_NEWLINK:    {"RTM_NEWLINK", (*Namespace).newLink},
	unix.RTM_GETLINK:    {"RTM_GETLINK", (*Namespace).getLink},
	unix.RTM_SETLINK:    {"RTM_SETLINK", (*Namespace).setLink},
	unix.RTM_GETNETCONF: {"RTM_GETNETCONF", (*Namespace).getNetconf},
	unix.RTM_GETROUTE:   {"RTM_GETROUTE", (*Namespace).dumpEntries},
	unix.RTM_NEWRULE:    {"RTM_NEWRULE", (*Namespace).newRule},
	unix.RTM_DELRULE:    {"RTM_DELRULE", (*Namespace).deleteRule},
	unix.RTM_NEWTFILTER: {"RTM_NEWTFILTER", (*Namespace).newFilter},
	unix.RTM_DELTFILTER: {"RTM_DELTFILTER", (*Namespace).deleteFilter},
	unix.RTM_GETTFILTER: {"RTM_GETTFILTER", (*Namespace).dumpFilters},
	unix.RTM_GETCHAIN:   {"RTM_GETCHAIN", (*Namespace).dumpChains},
	unix.RTM_GETNEIGH:   {"RTM_GETNEIGH", (*Namespace).dumpFDB},
	unix.RTM_NEWMDB:     {"RTM_NEWMDB", (*Namespace).newMDB},
	unix.RTM_DELMDB:     {"RTM_DELMDB", (*Namespace).deleteMDB},
	unix.RTM_GETMDB:     {"RTM_GETMDB", (*Namespace).dumpMDB},
}

func (c conn) Request(kind, flags int, parts ...nl.NetlinkRequestData) (answers [][]byte, err error) {
	r := request{flags: flags, header: slices.Clone(parts[0].Serialize())}
	for _, part := range parts[1:] {
		r.Attributes = append(r.Attributes, part.Serialize()...)
	}
	handler, call := requests[kind], c.kernel.change
	if strings.HasPrefix(handler.name, "RTM_GET") {
		call = c.kernel.call
	}
	err = call(handler.name, func() (err error) {
		answers, err = handler.answer(c.Namespace, r)
		return err
	})
	return answers, err
}

func attribute(kind int, parts ...[]byte) []byte {
	return nl.NewRtAttr(kind, slices.Concat(parts...)).Serialize()
}

func encode[T any](value T) []byte {
	b, err := binary.Append(nil, binary.NativeEndian, value)
	if err != nil {
		panic(err)
	}
	return b
}

func ruleText(r request) string {
	return fmt.Sprintf("family %d mark %#x", r.header[0], r.Number(unix.FRA_FWMARK))
}

func (n *Namespace) newRule(r request) ([][]byte, error) {
	if n.rules[ruleText(r)] {
		return nil, unix.EEXIST
	}
	n.rules[ruleText(r)] = true
	return nil, nil
}

func (n *Namespace) deleteRule(r request) ([][]byte, error) {
	if !n.rules[ruleText(r)] {
		return nil, unix.ENOENT
	}
	delete(n.rules, ruleText(r))
	return nil, nil
}

// Rules returns the routing rules, as "family 2 mark 0x0".
func (n *Namespace) Rules() []string {
	defer n.kernel.lock()()
	return slices.Sorted(maps.Keys(n.rules))
}

func (c conn) RouteAdd(route *netlink.Route) error {
	return c.edit("RouteAdd", route.LinkIndex, func(d *device) error {
		if d.acceptsIPv6Groups {
			return unix.EEXIST
		}
		d.acceptsIPv6Groups = true
		return nil
	})
}

// RouteGetWithOptions leads everything out of the first interface.
func (c conn) RouteGetWithOptions(net.IP, *netlink.RouteGetOptions) (routes []netlink.Route, err error) {
	err = c.kernel.call("RouteGetWithOptions", func() error {
		routes = []netlink.Route{{LinkIndex: c.devices[0].Index}}
		return nil
	})
	return routes, err
}

func (c conn) FouList(int) ([]netlink.Fou, error) {
	defer c.kernel.lock()()
	return slices.Clone(c.udpPorts), nil
}

func (c conn) FouAdd(port netlink.Fou) error {
	return c.kernel.change("FouAdd", func() error {
		if slices.ContainsFunc(c.udpPorts, func(f netlink.Fou) bool { return f.Port == port.Port }) {
			return unix.EADDRINUSE
		}
		c.udpPorts = append(c.udpPorts, port)
		return nil
	})
}

func (c conn) FouDel(port netlink.Fou) error {
	return c.kernel.change("FouDel", func() error {
		c.udpPorts = slices.DeleteFunc(c.udpPorts, func(f netlink.Fou) bool { return f.Port == port.Port })
		return nil
	})
}

// UDPPorts returns those on which the kernel unpacks another protocol.
func (n *Namespace) UDPPorts() (ports []string) {
	defer n.kernel.lock()()
	for _, f := range n.udpPorts {
		ports = append(ports, fmt.Sprint(f.Port))
	}
	return ports
}

type subscription struct {
	inbox
	namespace *Namespace
	group     uint
}

func (k *Kernel) Subscribe(instance sockets.Instance, group uint) (io.ReadCloser, error) {
	n := k.Namespace(instance.Namespace)
	return opened(k, "Subscribe", func() io.ReadCloser {
		s := &subscription{inbox{make(chan []byte, inboxSize), make(chan struct{})}, n, group}
		n.subscribers[s] = true
		return s
	})
}

func (s *subscription) Close() error {
	close(s.isClosed)
	return s.namespace.kernel.closed(func() { delete(s.namespace.subscribers, s) })
}

func (n *Namespace) notify(group uint, kind uint16, body []byte) {
	header := unix.NlMsghdr{Len: uint32(unix.SizeofNlMsghdr + len(body)), Type: kind}
	for s := range n.subscribers {
		if s.group == group {
			s.datagrams <- slices.Concat(encode(header), body)
		}
	}
}

package kerneltest

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"net"
	"reflect"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
	"sagw/internal/host"
)

type device struct {
	*netlink.LinkAttrs
	link      netlink.Link
	namespace *Namespace
	peer      *device

	tap                         *probeSocket
	rpFilter                    uint32
	isIPv6Disabled              bool
	hasQdisc, acceptsIPv6Groups bool
	filters                     []*filter
	neighbours, fdb             []netlink.Neigh
	mdb                         []mdbEntry
}

const upAndRunning = unix.IFF_UP | unix.IFF_LOWER_UP

func (n *Namespace) byIndex(ifIndex int) *device {
	return n.find(func(d *device) bool { return d.Index == ifIndex })
}

func (n *Namespace) byName(name string) *device {
	return n.find(func(d *device) bool { return d.Name == name })
}

func (n *Namespace) find(matches func(*device) bool) *device {
	i := slices.IndexFunc(n.devices, matches)
	if i < 0 {
		return nil
	}
	return n.devices[i]
}

func (n *Namespace) add(link netlink.Link) *device {
	n.lastIndex++
	d := &device{LinkAttrs: link.Attrs(), link: link, namespace: n, rpFilter: looseFilter}
	d.Index, d.MTU = n.lastIndex, cmp.Or(d.MTU, 1500)
	n.devices = append(n.devices, d)
	return d
}

func (d *device) delete() {
	n := d.namespace
	n.devices = slices.DeleteFunc(n.devices, func(other *device) bool { return other == d })
	for _, t := range n.tables {
		t.forget(d)
	}
	if d.peer != nil {
		d.peer.peer = nil
		d.peer.delete()
	}
}

func (d *device) snapshot() netlink.Link {
	copied := reflect.New(reflect.TypeOf(d.link).Elem())
	copied.Elem().Set(reflect.ValueOf(d.link).Elem())
	return copied.Interface().(netlink.Link)
}

// AddLink makes an interface that is up, as an operator would, and returns its index.
func (n *Namespace) AddLink(name string) int {
	defer n.kernel.lock()()
	return n.add(&netlink.Dummy{LinkAttrs: netlink.LinkAttrs{Name: name, RawFlags: upAndRunning}}).Index
}

// AddVRF is AddLink for a VRF.
func (n *Namespace) AddVRF(name string, table int) host.Link {
	return host.Link{Index: n.AddLink(name), Table: table}
}

// DeleteLink removes an interface with all that depends on it.
func (n *Namespace) DeleteLink(name string) {
	defer n.kernel.lock()()
	n.byName(name).delete()
}

// Link returns an interface itself, for the test to read or to change.
func (n *Namespace) Link(name string) *netlink.LinkAttrs {
	defer n.kernel.lock()()
	return n.byName(name).LinkAttrs
}

// Links returns the names of all interfaces.
func (n *Namespace) Links() (names []string) {
	defer n.kernel.lock()()
	for _, d := range n.devices {
		names = append(names, d.Name)
	}
	slices.Sort(names)
	return names
}

// FilterAllReversePaths sets net.ipv4.conf.all.rp_filter. That of each new interface is set too.
func (n *Namespace) FilterAllReversePaths() { n.rpFilter = looseFilter }

// looseFilter is systemd's rp_filter.
const looseFilter = 2

// SetReversePathFilter sets an interface's rp_filter.
func (n *Namespace) SetReversePathFilter(name string, value uint32) { n.byName(name).rpFilter = value }

// ReversePathFilter returns an interface's rp_filter.
func (n *Namespace) ReversePathFilter(name string) uint32 { return n.byName(name).rpFilter }

// DisableIPv6 sets the sysctl of an interface.
func (n *Namespace) DisableIPv6(name string) { n.byName(name).isIPv6Disabled = true }

func (c conn) LinkList() (links []netlink.Link, err error) {
	err = c.kernel.call("LinkList", func() error {
		for _, d := range c.devices {
			links = append(links, d.snapshot())
		}
		return nil
	})
	return links, err
}

func (c conn) lookUp(call string, matches func(*device) bool) (link netlink.Link, err error) {
	err = c.kernel.call(call, func() error {
		d := c.find(matches)
		if d == nil {
			return unix.ENODEV
		}
		link = d.snapshot()
		return nil
	})
	return link, err
}

func (c conn) LinkByName(name string) (netlink.Link, error) {
	return c.lookUp("LinkByName", func(d *device) bool { return d.Name == name })
}

func (c conn) LinkByIndex(ifIndex int) (netlink.Link, error) {
	return c.lookUp("LinkByIndex", func(d *device) bool { return d.Index == ifIndex })
}

// LinkAdd makes only veth pairs.
func (c conn) LinkAdd(link netlink.Link) error {
	return c.kernel.change("LinkAdd", func() error {
		pair, there := link.(*netlink.Veth), c.Namespace
		if fd, isElsewhere := pair.PeerNamespace.(netlink.NsFd); isElsewhere {
			there = c.kernel.namespaces[fd]
		}
		if c.byName(pair.Name) != nil || there.byName(pair.PeerName) != nil {
			return unix.EEXIST
		}
		a := c.add(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: pair.Name, MTU: pair.MTU}})
		b := there.add(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: pair.PeerName, MTU: pair.MTU}})
		a.peer, a.ParentIndex = b, b.Index
		b.peer, b.ParentIndex = a, a.Index
		pair.Index = a.Index
		return nil
	})
}

func (c conn) edit(call string, ifIndex int, do func(*device) error) error {
	return c.kernel.change(call, func() error {
		d := c.byIndex(ifIndex)
		if d == nil {
			return unix.ENODEV
		}
		return do(d)
	})
}

func (c conn) set(call string, link netlink.Link, do func(*device)) error {
	return c.edit(call, link.Attrs().Index, func(d *device) error {
		do(d)
		return nil
	})
}

func (c conn) LinkDel(link netlink.Link) error { return c.set("LinkDel", link, (*device).delete) }

func (c conn) LinkSetUp(link netlink.Link) error {
	return c.set("LinkSetUp", link, func(d *device) { d.RawFlags |= upAndRunning })
}

func (c conn) LinkSetAlias(link netlink.Link, alias string) error {
	return c.set("LinkSetAlias", link, func(d *device) { d.Alias = alias })
}

func (c conn) LinkSetMasterByIndex(link netlink.Link, master int) error {
	return c.set("LinkSetMasterByIndex", link, func(d *device) { d.MasterIndex = master })
}

func (c conn) LinkSetMTU(link netlink.Link, mtu int) error {
	return c.set("LinkSetMTU", link, func(d *device) { d.MTU = mtu })
}

func (c conn) LinkSetHardwareAddr(link netlink.Link, mac net.HardwareAddr) error {
	return c.set("LinkSetHardwareAddr", link, func(d *device) { d.HardwareAddr = mac })
}

func (c conn) LinkSetIP6AddrGenMode(link netlink.Link, _ int) error {
	return c.set("LinkSetIP6AddrGenMode", link, func(*device) {})
}

func (n *Namespace) newLink(r request) ([][]byte, error) {
	name := unix.ByteSliceToString(r.Get(unix.IFLA_IFNAME))
	attrs := netlink.LinkAttrs{Name: name, MTU: r.Number(unix.IFLA_MTU), MasterIndex: r.Number(unix.IFLA_MASTER), HardwareAddr: net.HardwareAddr(r.Get(unix.IFLA_ADDRESS))}
	if r.Get(unix.IFLA_NET_NS_FD) != nil {
		n = n.kernel.namespaces[r.Number(unix.IFLA_NET_NS_FD)]
	}
	link := parseTunnel(attrs, r.Get(unix.IFLA_LINKINFO))
	if n.byName(name) != nil || n.kernel.hasVNIOf(link) {
		return nil, unix.EEXIST
	}
	n.add(link)
	return nil, nil
}

func (k *Kernel) hasVNIOf(link netlink.Link) bool {
	wanted, isVXLAN := link.(*netlink.Vxlan)
	hasIt := func(d *device) bool {
		other, isVXLAN := d.link.(*netlink.Vxlan)
		return isVXLAN && other.VxlanId == wanted.VxlanId && other.Port == wanted.Port
	}
	return isVXLAN && slices.ContainsFunc(k.namespaces, func(n *Namespace) bool { return n.find(hasIt) != nil })
}

func parseTunnel(attrs netlink.LinkAttrs, info kernel.Attributes) netlink.Link {
	data := info.Get(unix.IFLA_INFO_DATA)
	isOn := func(kind uint16) bool { return bytes.Equal(data.Get(kind), []byte{1}) }
	isOff := func(kind uint16) bool { return bytes.Equal(data.Get(kind), []byte{0}) }
	switch string(info.Get(unix.IFLA_INFO_KIND)) {
	case "vxlan":
		return &netlink.Vxlan{
			LinkAttrs: attrs, VxlanId: data.Number(unix.IFLA_VXLAN_ID), Port: int(binary.BigEndian.Uint16(data.Get(unix.IFLA_VXLAN_PORT))),
			SrcAddr:  cmp.Or(data.Address(unix.IFLA_VXLAN_LOCAL), data.Address(unix.IFLA_VXLAN_LOCAL6)).AsSlice(),
			Learning: !isOff(unix.IFLA_VXLAN_LEARNING), UDPCSum: !isOff(unix.IFLA_VXLAN_UDP_CSUM),
			UDP6ZeroCSumTx: isOn(unix.IFLA_VXLAN_UDP_ZERO_CSUM6_TX), UDP6ZeroCSumRx: isOn(unix.IFLA_VXLAN_UDP_ZERO_CSUM6_RX),
		}
	case "ipip":
		return &netlink.Iptun{LinkAttrs: attrs, FlowBased: data.Get(nl.IFLA_IPTUN_COLLECT_METADATA) != nil, Proto: data.Get(nl.IFLA_IPTUN_PROTO)[0]}
	case "sit":
		return &netlink.Sittun{
			LinkAttrs: attrs, Local: net.IP(data.Get(nl.IFLA_IPTUN_LOCAL)), Remote: net.IPv4zero, Proto: data.Get(nl.IFLA_IPTUN_PROTO)[0],
			EncapDport: binary.BigEndian.Uint16(data.Get(nl.IFLA_IPTUN_ENCAP_DPORT)),
		}
	}
	return &netlink.Gretun{LinkAttrs: attrs, FlowBased: data.Get(nl.IFLA_GRE_COLLECT_METADATA) != nil}
}

// getLink gives only the IPv6 settings of one interface.
func (n *Namespace) getLink(r request) ([][]byte, error) {
	if r.flags&unix.NLM_F_DUMP != 0 {
		return n.dumpVIFs(), nil
	}
	const minMTU, disableIPv6 = 1280, 26
	d := n.byIndex(r.ifIndex())
	if d == nil {
		return nil, unix.ENODEV
	}
	settings := make([]uint32, 50)
	if d.isIPv6Disabled {
		settings[disableIPv6] = 1
	}
	var families []byte
	if d.MTU >= minMTU {
		families = attribute(unix.AF_INET6, attribute(unix.IFLA_INET6_CONF, encode(settings)))
	}
	return [][]byte{slices.Concat(r.header, attribute(unix.IFLA_AF_SPEC, families))}, nil
}

// setLink sets only rp_filter.
func (n *Namespace) setLink(r request) ([][]byte, error) {
	const rpFilter = 8
	value := r.Get(unix.IFLA_AF_SPEC).Get(unix.AF_INET).Get(unix.IFLA_INET_CONF).Get(rpFilter)
	d := n.byIndex(r.ifIndex())
	if d == nil {
		return nil, unix.ENODEV
	}
	d.rpFilter = binary.NativeEndian.Uint32(value)
	return nil, nil
}

func (n *Namespace) getNetconf(r request) ([][]byte, error) {
	const ifIndex, rpFilter = 1, 3
	value := n.rpFilter
	if d := n.byIndex(r.Number(ifIndex)); d != nil {
		value = d.rpFilter
	}
	return [][]byte{slices.Concat(r.header, attribute(rpFilter, encode(value)))}, nil
}

package monitor

import (
	"bytes"
	"hash/crc32"
	"iter"
	"net/netip"

	"golang.org/x/sys/unix"

	"sagw/internal/host"
)

// The netlink library has neither nexthop objects nor netconf, and fails a whole dump for one route that it cannot read.
// These decoders skip attributes that they do not know, and report false for a message that is of no use.

// Numbers that x/sys lacks.
const (
	rtaNexthopID          = 30
	netconfIndex          = 1
	netconfRPFilter       = 3
	netconfIgnoreLinkdown = 6
	sizeofNetconfmsg      = 4

	loopback     host.LinkIndex = 1
	allLinks     host.LinkIndex = 1<<32 - 1 // conf/all
	defaultLinks host.LinkIndex = 1<<32 - 2 // conf/default
)

var addressFamilies = [host.Families]byte{host.IPv4: unix.AF_INET, host.IPv6: unix.AF_INET6}

func decodeFamily(number byte) (host.Family, bool) {
	if number == unix.AF_INET {
		return host.IPv4, true
	}
	return host.IPv6, number == unix.AF_INET6
}

// records yields the parts of a list in which each begins with its length in 16 bits.
func records(b []byte, headerSize int) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for len(b) >= headerSize {
			length := int(native.Uint16(b))
			if length < headerSize || length > len(b) || !yield(b[:length]) {
				return
			}
			b = b[min(align(length), len(b)):]
		}
	}
}

// attributes holds the values of a message by their type. All the types that we read are small numbers.
type attributes [rtaNexthopID + 1][]byte

func decodeAttributes(b []byte) (values attributes) {
	for record := range records(b, unix.SizeofRtAttr) {
		kind := int(native.Uint16(record[2:]) &^ (unix.NLA_F_NESTED | unix.NLA_F_NET_BYTEORDER))
		if kind < len(values) {
			values[kind] = record[unix.SizeofRtAttr:]
		}
	}
	return values
}

func decodeNumber(b []byte) uint32 {
	if len(b) != 4 {
		return 0
	}
	return native.Uint32(b)
}

func decodeAddr(b []byte) netip.Addr {
	addr, _ := netip.AddrFromSlice(b)
	return addr
}

func decodeString(b []byte) string { return string(bytes.TrimRight(b, "\x00")) }

func decodeRoute(m message) (change routeChange, ok bool) {
	isRoute := m.kind == unix.RTM_NEWROUTE || m.kind == unix.RTM_DELROUTE
	if !isRoute || len(m.body) < unix.SizeofRtMsg {
		return change, false
	}
	family, isIP := decodeFamily(m.body[0])
	bits, sourceBits, tos, table, kind := m.body[1], m.body[2], m.body[3], m.body[4], m.body[7]
	flags := native.Uint32(m.body[8:])
	forSomeTrafficOnly := sourceBits != 0 || tos != 0 || flags&unix.RTM_F_CLONED != 0
	if !isIP || forSomeTrafficOnly {
		return change, false
	}

	values := decodeAttributes(m.body[unix.SizeofRtMsg:])
	change.table = tableKey{tableID(table), family}
	if values[unix.RTA_TABLE] != nil {
		change.table.id = tableID(decodeNumber(values[unix.RTA_TABLE]))
	}
	change.Prefix = decodeDestination(values[unix.RTA_DST], family, int(bits))
	change.Operation = decodeOperation(m, family)

	route := &change.Route
	route.Metric = decodeNumber(values[unix.RTA_PRIORITY])
	route.Nexthop = host.NexthopID(decodeNumber(values[rtaNexthopID]))
	route.Action = decodeAction(kind, route.Nexthop)
	if family == host.IPv4 {
		route.Source = decodeAddr(values[unix.RTA_PREFSRC])
		route.Variant = decodeVariant(m.body, &values)
	}
	ok = true
	if route.Nexthop == 0 && route.Action != host.Reject {
		route.Hops, ok = decodeHops(&values, byte(flags))
	}
	return change, ok && change.Prefix.IsValid()
}

func decodeDestination(b []byte, f host.Family, bits int) netip.Prefix {
	addr := decodeAddr(b)
	if bits == 0 {
		addr = [host.Families]netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()}[f]
	}
	if host.FamilyOf(addr) != f {
		return netip.Prefix{}
	}
	return netip.PrefixFrom(addr, bits).Masked()
}

func decodeOperation(m message, f host.Family) host.Operation {
	switch {
	case m.kind == unix.RTM_DELROUTE:
		return host.Remove
	case m.flags&unix.NLM_F_REPLACE != 0:
		return host.ReplaceFirst
	case m.flags&unix.NLM_F_EXCL != 0:
		return host.AddOnly
	case f == host.IPv4 && m.flags&(unix.NLM_F_CREATE|unix.NLM_F_APPEND) == unix.NLM_F_CREATE:
		return host.AddFirst
	}
	return host.AddLast
}

func decodeAction(kind byte, object host.NexthopID) host.Action {
	// A route is shown as a blackhole while its nexthop object is one, which can change without notice of the route.
	objectDecides := kind == unix.RTN_BLACKHOLE && object != 0
	if kind == unix.RTN_UNICAST || objectDecides {
		return host.Forward
	}
	switch kind {
	case unix.RTN_BLACKHOLE, unix.RTN_UNREACHABLE, unix.RTN_PROHIBIT, unix.RTN_THROW:
		return host.Reject
	}
	return host.PassOver
}

// decodeVariant sums up the other things in which two IPv4 routes with one prefix, metric and way may differ.
func decodeVariant(header []byte, values *attributes) uint32 {
	var sum uint32
	add := func(b []byte) { sum = crc32.Update(sum, crc32.IEEETable, b) }
	add(header[5:7]) // protocol and scope
	add(values[unix.RTA_METRICS])
	if values[rtaNexthopID] != nil {
		return sum // the rest is the object's
	}

	add(header[7:8]) // type
	add(values[unix.RTA_FLOW])
	add(values[unix.RTA_ENCAP])
	sum += native.Uint32(header[8:]) & unix.RTNH_F_ONLINK
	for record := range records(values[unix.RTA_MULTIPATH], unix.SizeofRtNexthop) {
		add(record[3:]) // all but the flags, which change with the link
	}
	return sum
}

func decodeHops(values *attributes, flags byte) (hops []host.Hop, ok bool) {
	if values[unix.RTA_MULTIPATH] == nil {
		only, ok := decodeHop(values, decodeNumber(values[unix.RTA_OIF]), flags)
		return []host.Hop{only}, ok
	}
	for record := range records(values[unix.RTA_MULTIPATH], unix.SizeofRtNexthop) {
		own := decodeAttributes(record[unix.SizeofRtNexthop:])
		next, ok := decodeHop(&own, native.Uint32(record[4:]), record[2])
		if !ok {
			return nil, false
		}
		hops = append(hops, next)
	}
	return hops, len(hops) > 0
}

func decodeHop(values *attributes, link uint32, flags byte) (host.Hop, bool) {
	gateway := values[unix.RTA_GATEWAY]
	via := values[unix.RTA_VIA]
	if via != nil {
		viaIP := len(via) > 2 && (native.Uint16(via) == unix.AF_INET || native.Uint16(via) == unix.AF_INET6)
		if !viaIP {
			return host.Hop{}, false
		}
		gateway = via[2:]
	}
	h := host.Hop{Link: host.LinkIndex(link), Gateway: decodeAddr(gateway), Dead: flags&unix.RTNH_F_DEAD != 0}
	return h, gateway == nil || h.Gateway.IsValid()
}

func decodeNexthop(m message) (id host.NexthopID, object nexthop, ok bool) {
	if len(m.body) < unix.SizeofNhmsg {
		return 0, object, false
	}
	values := decodeAttributes(m.body[unix.SizeofNhmsg:])
	object.blackhole = values[unix.NHA_BLACKHOLE] != nil
	object.hop = host.Hop{Link: host.LinkIndex(decodeNumber(values[unix.NHA_OIF])), Gateway: decodeAddr(values[unix.NHA_GATEWAY])}
	if object.blackhole {
		object.hop.Link = loopback // not shown, but it goes down with that
	}
	for group := values[unix.NHA_GROUP]; len(group) >= unix.SizeofNexthopGrp; group = group[unix.SizeofNexthopGrp:] {
		object.members = append(object.members, host.NexthopID(native.Uint32(group)))
	}
	id = host.NexthopID(decodeNumber(values[unix.NHA_ID]))
	return id, object, id != 0
}

// A device is what one message says of a link.
type device struct {
	index   host.LinkIndex
	name    string
	master  host.LinkIndex
	table   tableID // not zero if it is a VRF
	flags   uint32
	toggled uint32 // the flags that this notice is about
}

func decodeLink(m message) (d device, ok bool) {
	// A bridge sends messages of its own family about its ports, and a port that leaves is not a deleted link.
	if len(m.body) < unix.SizeofIfInfomsg || m.body[0] != unix.AF_UNSPEC {
		return d, false
	}
	values := decodeAttributes(m.body[unix.SizeofIfInfomsg:])
	d = device{
		index:   host.LinkIndex(native.Uint32(m.body[4:])),
		name:    decodeString(values[unix.IFLA_IFNAME]),
		master:  host.LinkIndex(decodeNumber(values[unix.IFLA_MASTER])),
		flags:   native.Uint32(m.body[8:]),
		toggled: native.Uint32(m.body[12:]),
	}
	info := decodeAttributes(values[unix.IFLA_LINKINFO])
	if decodeString(info[unix.IFLA_INFO_KIND]) == "vrf" {
		d.table = tableID(decodeNumber(decodeAttributes(info[unix.IFLA_INFO_DATA])[unix.IFLA_VRF_TABLE]))
	}
	isWirelessEvent := values[unix.IFLA_WIRELESS] != nil // which tells nothing else of the link
	return d, d.name != "" && !isWirelessEvent
}

type address struct {
	link      host.LinkIndex
	local     netip.Addr
	subnet    netip.Prefix
	scope     uint8 // zero is the widest
	tentative bool
}

func decodeAddress(m message) (a address, ok bool) {
	if len(m.body) < unix.SizeofIfAddrmsg {
		return a, false
	}
	_, isIP := decodeFamily(m.body[0])
	values := decodeAttributes(m.body[unix.SizeofIfAddrmsg:])
	peer := decodeAddr(values[unix.IFA_ADDRESS]) // our own, unless the address is point-to-point
	a = address{
		link:      host.LinkIndex(native.Uint32(m.body[4:])),
		local:     decodeAddr(values[unix.IFA_LOCAL]),
		subnet:    netip.PrefixFrom(peer, int(m.body[1])).Masked(),
		scope:     m.body[3],
		tentative: m.body[2]&unix.IFA_F_TENTATIVE != 0,
	}
	if !a.local.IsValid() {
		a.local = peer
	}
	return a, isIP && a.local.IsValid()
}

// A netconf is a message about a link's sysctls.
type netconf struct {
	link            host.LinkIndex
	family          host.Family
	tellsRPFilter   bool
	tellsLinkdown   bool
	ignoresLinkdown bool
}

func decodeNetconf(m message) (n netconf, ok bool) {
	if len(m.body) < sizeofNetconfmsg {
		return n, false
	}
	values := decodeAttributes(m.body[sizeofNetconfmsg:])
	n.family, ok = decodeFamily(m.body[0])
	n.link = host.LinkIndex(decodeNumber(values[netconfIndex]))
	n.tellsRPFilter = values[netconfRPFilter] != nil
	n.tellsLinkdown = values[netconfIgnoreLinkdown] != nil
	n.ignoresLinkdown = decodeNumber(values[netconfIgnoreLinkdown]) != 0
	return n, ok
}

// decodeFloodEntry returns the link of a forwarding entry for the all-zero MAC address.
func decodeFloodEntry(m message) (host.LinkIndex, bool) {
	if len(m.body) < unix.SizeofNdMsg || m.body[0] != unix.AF_BRIDGE {
		return 0, false
	}
	mac := decodeAttributes(m.body[unix.SizeofNdMsg:])[unix.NDA_LLADDR]
	return host.LinkIndex(native.Uint32(m.body[4:])), bytes.Equal(mac, make([]byte, 6))
}

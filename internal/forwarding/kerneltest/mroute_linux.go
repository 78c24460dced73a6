package kerneltest

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"sagw/internal/fib"
	"sagw/internal/forwarding/kernel"
	"sagw/internal/host/sockets"
	"sagw/internal/mcast"
)

// From linux/mroute.h and linux/mroute6.h.
const maxVIFs = 32

var optionNames = map[int]string{
	200: "MRT_INIT", 201: "MRT_DONE", 202: "MRT_ADD_VIF", 203: "MRT_DEL_VIF", 204: "MRT_ADD_MFC", 205: "MRT_DEL_MFC",
	207: "MRT_ASSERT", 208: "MRT_PIM", 209: "MRT_TABLE",
}

type tableKey struct {
	isIPv6 bool
	number int // zero outside any VRF
}

func (k tableKey) kernelNumber() int {
	if k.isIPv6 {
		return cmp.Or(k.number, unix.RT_TABLE_MAIN)
	}
	return cmp.Or(k.number, unix.RT_TABLE_DEFAULT)
}

// A routingTable exists while a socket owns it.
type routingTable struct {
	tableKey
	upcalls    chan []byte
	vifs       [maxVIFs]vif
	entries    map[mcast.SG]*entry
	unresolved map[mcast.SG][]int // the VIFs that the queued packets came by
}

type vif struct {
	*device    // nil if the number is free
	isRegister bool
	in, out    uint
}

type entry struct {
	in               int
	out              []int
	packets, wrongIf uint
}

// PacketSize is that of each packet that is routed.
const PacketSize = 100

func (t *routingTable) forget(d *device) {
	for i := range t.vifs {
		if t.vifs[i].device == d {
			t.vifs[i] = vif{}
		}
	}
}

// An openSocket is what the copies of a descriptor share.
type openSocket struct {
	namespace *Namespace
	key       tableKey
	table     *routingTable // that it owns
	copies    int
	received  chan []byte
}

type socket struct {
	*openSocket
	inbox
}

func (o *openSocket) duplicate() *socket {
	o.copies++
	return &socket{o, inbox{o.received, make(chan struct{})}}
}

func (k *Kernel) OpenRawSocket(instance sockets.Instance, domain, _ int) (kernel.Socket, error) {
	o := &openSocket{namespace: k.Namespace(instance.Namespace), key: tableKey{isIPv6: domain == unix.AF_INET6}, received: make(chan []byte, inboxSize)}
	return opened(k, "OpenRawSocket", func() kernel.Socket { return o.duplicate() })
}

func (s *socket) Close() error {
	close(s.isClosed)
	return s.namespace.kernel.closed(s.release)
}

func (o *openSocket) release() {
	o.copies--
	if o.copies == 0 {
		o.stopRouting()
	}
}

func (o *openSocket) stopRouting() {
	if o.table == nil {
		return
	}
	for number := range o.table.vifs {
		_ = o.table.deleteVIF(number)
	}
	delete(o.namespace.tables, o.key)
	o.table = nil
}

func (s *socket) Domain() int {
	if s.key.isIPv6 {
		return unix.AF_INET6
	}
	return unix.AF_INET
}

func (*socket) File() *os.File { return nil }

func (s *socket) DiscardReceived() {
	for len(s.received) > 0 {
		<-s.received
	}
}

func (s *socket) Send(packet []byte, to netip.Addr, ifIndex int) error {
	n := s.namespace
	return n.kernel.call("Send", func() error {
		n.sent = append(n.sent, fmt.Sprintf("%d bytes to %v on %s", len(packet), to, n.byIndex(ifIndex).Name))
		return nil
	})
}

// Sent returns what raw sockets have sent, as "N bytes to GROUP on INTERFACE".
func (n *Namespace) Sent() []string { return n.sent }

// SetOption names the options of IPv6 with MRT6.
func (s *socket) SetOption(_, option int, value []byte) error {
	name := optionNames[option]
	if name == "" {
		return nil
	}
	call := name
	if s.key.isIPv6 {
		call = strings.Replace(name, "MRT", "MRT6", 1)
	}
	return s.namespace.kernel.change(call, func() error {
		switch {
		case name == "MRT_TABLE":
			s.key.number = int(binary.NativeEndian.Uint32(value))
			return nil
		case name == "MRT_INIT":
			return s.startRouting()
		case s.table == nil:
			return unix.EACCES
		}
		return s.program(name, value)
	})
}

func (s *socket) startRouting() error {
	if s.namespace.tables[s.key] != nil {
		return unix.EADDRINUSE
	}
	s.table = &routingTable{tableKey: s.key, upcalls: s.received, entries: map[mcast.SG]*entry{}, unresolved: map[mcast.SG][]int{}}
	s.namespace.tables[s.key] = s.table
	return nil
}

func (s *socket) program(option string, value []byte) error {
	switch option {
	case "MRT_DONE":
		s.stopRouting()
	case "MRT_ADD_VIF":
		return s.addVIF(value)
	case "MRT_DEL_VIF":
		return s.table.deleteVIF(int(binary.NativeEndian.Uint16(value)))
	case "MRT_ADD_MFC":
		return s.table.addEntry(value)
	case "MRT_DEL_MFC":
		sg, _ := s.table.parseFlow(value)
		if s.table.entries[sg] == nil {
			return unix.ENOENT
		}
		delete(s.table.entries, sg)
	}
	return nil
}

// addVIF reads struct vifctl or struct mif6ctl.
func (s *socket) addVIF(b []byte) error {
	v := &s.table.vifs[binary.NativeEndian.Uint16(b)]
	isRegister, registerName, ifIndex := b[2] == 4, "pimreg", int(binary.NativeEndian.Uint32(b[8:]))
	if s.key.isIPv6 {
		isRegister, registerName, ifIndex = b[2] == 1, "pim6reg", int(binary.NativeEndian.Uint16(b[4:]))
	}
	if s.key.number != 0 {
		registerName += fmt.Sprint(s.key.number)
	}
	switch {
	case v.device != nil:
		return unix.EADDRINUSE
	case isRegister:
		*v = vif{device: s.namespace.add(&netlink.Dummy{LinkAttrs: netlink.LinkAttrs{Name: registerName}}), isRegister: true}
	case s.namespace.byIndex(ifIndex) == nil:
		return unix.EADDRNOTAVAIL
	default:
		*v = vif{device: s.namespace.byIndex(ifIndex)}
	}
	return nil
}

func (t *routingTable) deleteVIF(number int) error {
	v := t.vifs[number]
	if v.device == nil {
		return unix.EADDRNOTAVAIL
	}
	if v.isRegister {
		v.delete()
	}
	t.vifs[number] = vif{}
	return nil
}

// parseFlow reads two struct in_addr, or two struct sockaddr_in6.
func (t *routingTable) parseFlow(b []byte) (sg mcast.SG, rest []byte) {
	if t.isIPv6 {
		return mcast.SG{Source: netip.AddrFrom16([16]byte(b[8:])), Group: netip.AddrFrom16([16]byte(b[36:]))}, b[56:]
	}
	return mcast.SG{Source: netip.AddrFrom4([4]byte(b)), Group: netip.AddrFrom4([4]byte(b[4:]))}, b[8:]
}

// addEntry reads struct mfcctl or struct mf6cctl. It leaves missing VIFs out, and gives the entry the queued packets.
func (t *routingTable) addEntry(b []byte) error {
	const size4, size6 = 60, 92
	if t.isIPv6 && len(b) != size6 || !t.isIPv6 && len(b) != size4 {
		return unix.EINVAL
	}
	sg, rest := t.parseFlow(b)
	e := cmp.Or(t.entries[sg], &entry{})
	e.in, e.out = int(binary.NativeEndian.Uint16(rest)), nil
	for number, v := range t.vifs {
		isOut := rest[2+number] != 0
		if t.isIPv6 {
			isOut = binary.NativeEndian.Uint32(rest[4:])>>number&1 != 0
		}
		if isOut && v.device != nil {
			e.out = append(e.out, number)
		}
	}
	t.entries[sg] = e
	for _, in := range t.unresolved[sg] {
		t.route(sg, in)
	}
	delete(t.unresolved, sg)
	return nil
}

// Ioctl fills in the counters of struct sioc_vif_req or struct sioc_sg_req, which are the last C longs of each.
func (s *socket) Ioctl(request uintptr, argument []byte) error {
	const getVIFCount = 0x89e0
	fillIn := func(counters ...uint) {
		b := unsafe.Slice((*byte)(unsafe.Pointer(&counters[0])), len(counters)*int(unsafe.Sizeof(uint(0))))
		copy(argument[len(argument)-len(b):], b)
	}
	return s.namespace.kernel.call("Ioctl", func() error {
		if s.table == nil {
			return unix.ENOENT
		}
		if request == getVIFCount {
			v := s.table.vifs[binary.NativeEndian.Uint16(argument)]
			if v.device == nil {
				return unix.EADDRNOTAVAIL
			}
			fillIn(v.in, v.out, v.in*PacketSize, v.out*PacketSize)
			return nil
		}
		sg, _ := s.table.parseFlow(argument)
		e := s.table.entries[sg]
		if e == nil {
			return unix.EADDRNOTAVAIL
		}
		fillIn(e.packets, e.packets*PacketSize, e.wrongIf)
		return nil
	})
}

// Route has a packet come in by an interface of a VRF's table, or with zero of the namespace's. It returns the
// interfaces that the packet goes out by.
func (n *Namespace) Route(table int, in string, sg mcast.SG) []string {
	defer n.kernel.lock()()
	t := n.tables[tableKey{sg.Group.Is6(), table}]
	if t == nil {
		return nil
	}
	number := slices.IndexFunc(t.vifs[:], func(v vif) bool { return v.device != nil && v.Name == in })
	if number < 0 {
		return nil
	}
	return t.route(sg, number)
}

func (t *routingTable) route(sg mcast.SG, in int) (out []string) {
	e := t.entries[sg]
	if e == nil {
		if t.unresolved[sg] == nil {
			t.upcall(fib.NoEntry, sg, in)
		}
		t.unresolved[sg] = append(t.unresolved[sg], in)
		return nil
	}
	e.packets++
	if in != e.in {
		e.wrongIf++
		t.upcall(fib.WrongPort, sg, in)
		return nil
	}
	t.vifs[in].in++
	for _, number := range e.out {
		v := &t.vifs[number]
		if v.isRegister {
			t.upcall(fib.WholePacket, sg, number)
		}
		if v.device != nil {
			v.out++
			out = append(out, v.Name)
		}
	}
	slices.Sort(out)
	return out
}

// upcall writes struct igmpmsg or struct mrt6msg.
func (t *routingTable) upcall(kind fib.UpcallKind, sg mcast.SG, vif int) {
	header := append(make([]byte, 8), byte(kind), 0, byte(vif), 0)
	if t.isIPv6 {
		header = slices.Concat([]byte{0, byte(kind)}, encode(uint16(vif)), make([]byte, 4))
	}
	t.upcalls <- slices.Concat(header, sg.Source.AsSlice(), sg.Group.AsSlice())
}

// dumpVIFs has only those of IPv4.
func (n *Namespace) dumpVIFs() (messages [][]byte) {
	const tableID, tableVIFs, ifIndex, vifNumber, flags, isRegister = 1, 6, 1, 2, 3, 4
	for _, t := range n.tables {
		var list []byte
		for number, v := range t.vifs {
			if v.device == nil {
				continue
			}
			item := slices.Concat(attribute(ifIndex, encode(uint32(v.Index))), attribute(vifNumber, encode(uint32(number))))
			if v.isRegister {
				item = append(item, attribute(flags, encode(uint16(isRegister)))...)
			}
			list = append(list, attribute(1, item)...)
		}
		if !t.isIPv6 {
			table := attribute(unix.IFLA_AF_SPEC, attribute(tableID, encode(uint32(t.kernelNumber()))), attribute(tableVIFs, list))
			messages = append(messages, slices.Concat(make([]byte, unix.SizeofIfInfomsg), table))
		}
	}
	return messages
}

func (n *Namespace) dumpEntries(r request) (messages [][]byte, err error) {
	const ipv6Family = 129
	for _, t := range n.tables {
		if t.isIPv6 != (r.header[0] == ipv6Family) {
			continue
		}
		for sg := range t.unresolved {
			messages = append(messages, t.entryMessage(sg, unix.RTNH_F_UNRESOLVED))
		}
		for sg, e := range t.entries {
			messages = append(messages, slices.Concat(t.entryMessage(sg, 0), t.interfacesOf(e)))
		}
	}
	return messages, nil
}

func (t *routingTable) entryMessage(sg mcast.SG, flags uint32) []byte {
	table := attribute(unix.RTA_TABLE, encode(uint32(t.kernelNumber())))
	return slices.Concat(encode(unix.RtMsg{Flags: flags}), table, attribute(unix.RTA_SRC, sg.Source.AsSlice()), attribute(unix.RTA_DST, sg.Group.AsSlice()))
}

func (t *routingTable) interfacesOf(e *entry) (attributes []byte) {
	if in := t.vifs[e.in]; in.device != nil {
		attributes = attribute(unix.RTA_IIF, encode(uint32(in.Index)))
	}
	var hops []unix.RtNexthop
	for _, number := range e.out {
		if out := t.vifs[number]; out.device != nil {
			hops = append(hops, unix.RtNexthop{Len: unix.SizeofRtNexthop, Ifindex: int32(out.Index)})
		}
	}
	return append(attributes, attribute(unix.RTA_MULTIPATH, encode(hops))...)
}

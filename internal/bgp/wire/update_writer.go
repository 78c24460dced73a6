package wire

import (
	"encoding/binary"
	"net/netip"
)

// An UpdateWriter packs routes into UPDATEs. The MP attribute comes first (RFC 7606 section 5.1).
type UpdateWriter struct {
	buf        []byte
	head, tail []byte // of the run's MP attribute, and the attributes that follow it
	family     Family
	code       byte
	isOpen     bool
	start      int // of the open message
	tooLong    []sentRoute
}

// A sentRoute has its label, if its family has one.
type sentRoute struct {
	family Family
	bytes  []byte
}

// updateOverhead is the header, the two length fields and the MP attribute's own header.
const updateOverhead = headerSize + 2 + 2 + 4

// Begin starts a run of routes with the same attributes, or of withdrawals if attrs is nil.
func (w *UpdateWriter) Begin(f Family, attrs *Attrs, to Audience) {
	w.family, w.head, w.tail, w.code = f, f.appendCodes(w.head[:0]), w.tail[:0], attrMPUnreach
	if attrs != nil {
		w.head, w.tail, w.code = appendNextHop(w.head, f, attrs.NextHop), attrs.encode(w.tail, to), attrMPReach
	}
}

// Add takes whole routes in the form in which they are sent, and may overwrite their labels. One that does not fit even
// in a message of its own is left for WithdrawTooLong.
func (w *UpdateWriter) Add(routes []byte) {
	if w.code == attrMPUnreach {
		w.family.clearLabels(routes)
	}
	for len(routes) > 0 {
		size := w.fitting(routes)
		switch {
		case size > 0:
			w.open()
			w.buf = append(w.buf, routes[:size]...)
		case w.isOpen:
			w.End()
		default:
			size = w.family.firstRouteSize(routes)
			w.tooLong = append(w.tooLong, sentRoute{w.family, routes[:size]})
		}
		routes = routes[size:]
	}
}

// fitting returns how many bytes of whole routes the open message has room for, or a new one if none is open.
func (w *UpdateWriter) fitting(routes []byte) (size int) {
	used := updateOverhead + len(w.head)
	if w.isOpen {
		used = len(w.buf) - w.start
	}
	room := MaxMessageSize - used - len(w.tail)
	if len(routes) <= room {
		return len(routes)
	}
	for {
		next := size + w.family.firstRouteSize(routes[size:])
		if next > room {
			return size
		}
		size = next
	}
}

// WithdrawTooLong returns how many routes it withdrew.
func (w *UpdateWriter) WithdrawTooLong() int {
	routes := w.tooLong
	w.tooLong = nil
	for _, route := range routes {
		w.Begin(route.family, nil, Audience{})
		w.Add(route.bytes)
		w.End()
	}
	return len(routes)
}

// open starts a message, unless one is open.
func (w *UpdateWriter) open() {
	if w.isOpen {
		return
	}
	w.isOpen, w.start = true, len(w.buf)
	w.buf = append(append(w.buf, marker...), 0, 0, byte(MsgUpdate), 0, 0, 0, 0, flagOptional|flagLong, w.code, 0, 0)
	w.buf = append(w.buf, w.head...)
}

// End closes the open message, if there is one.
func (w *UpdateWriter) End() {
	if !w.isOpen {
		return
	}
	mpSize := len(w.buf) - w.start - updateOverhead
	w.buf = append(w.buf, w.tail...)
	message := w.buf[w.start:]
	binary.BigEndian.PutUint16(message[16:], uint16(len(message)))
	binary.BigEndian.PutUint16(message[headerSize+2:], uint16(len(message)-headerSize-4))
	binary.BigEndian.PutUint16(message[updateOverhead-2:], uint16(mpSize))
	w.isOpen = false
}

// EndOfRIB writes the marker of RFC 4724 section 2. Some speakers know it by its length, so it has the shortest form.
func (w *UpdateWriter) EndOfRIB(f Family) {
	var attrs []byte
	if f != Unicast4 {
		attrs = attribute{flagOptional, attrMPUnreach, f.appendCodes(nil)}.append(nil)
	}
	w.buf = append(append(w.buf, marker...), 0, byte(headerSize+4+len(attrs)), byte(MsgUpdate), 0, 0, 0, byte(len(attrs)))
	w.buf = append(w.buf, attrs...)
}

func appendNextHop(b []byte, f Family, addr netip.Addr) []byte {
	var hop []byte
	if familyTable[f].rd {
		hop = make([]byte, rdBits/8)
	}
	if familyTable[f].afi == afiIPv6 && !f.IsMVPN() {
		addr = netip.AddrFrom16(addr.As16()) // RFC 4659 and RFC 4798 map an IPv4 address; RFC 6515 does not
	}
	hop = append(hop, addr.AsSlice()...)
	return append(append(append(b, byte(len(hop))), hop...), 0)
}

// RouteRefresh writes a request for the routes of a family (RFC 2918).
func (w *UpdateWriter) RouteRefresh(f Family) { w.buf = append(w.buf, encodeRouteRefresh(f)...) }

// Messages returns what has been written. It is valid until Reset.
func (w *UpdateWriter) Messages() []byte { return w.buf }

// Reset forgets what has been written, and keeps the memory.
func (w *UpdateWriter) Reset() { w.buf = w.buf[:0] }

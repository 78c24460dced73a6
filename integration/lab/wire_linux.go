package lab

import (
	"bufio"
	"bytes"
	"context"
	encoding "encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"

	"golang.org/x/net/ipv4"

	"sagw/internal/host/sockets"
)

// The scripted peers write and read their bytes with this file, and not with the packages under test.

// A Flow is an IPv4 source and group.
type Flow struct{ Source, Group netip.Addr }

// NthFlow returns one of four thousand million flows.
func NthFlow(n int) Flow {
	return Flow{
		Source: netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)}),
		Group:  netip.AddrFrom4([4]byte{239, byte(1 + n>>24), byte(n % 251), 1}),
	}
}

// Flows returns count flows from the nth on.
func Flows(n, count int) []Flow {
	flows := make([]Flow, count)
	for i := range flows {
		flows[i] = NthFlow(n + i)
	}
	return flows
}

// These are those messages. The End-of-RIB markers are for the families of BGPOpen.
var (
	MSDPKeepAlive = []byte{4, 0, 3}
	BGPKeepAlive  = BGPMessage(4, nil)
	BGPEndOfRIB   = slices.Concat(endOfRIB(1, 5), endOfRIB(2, 5), endOfRIB(1, 128))
)

func endOfRIB(afi, safi byte) []byte {
	return BGPMessage(2, []byte{0, 0, 0, 6, 0x80, 15, 3, 0, afi, safi})
}

func append16(b []byte, n int) []byte { return encoding.BigEndian.AppendUint16(b, uint16(n)) }

// SAs returns Source-Active messages with at most perMessage entries each.
func SAs(rp netip.Addr, perMessage int, flows ...Flow) (b []byte) {
	for chunk := range slices.Chunk(flows, perMessage) {
		b = append(append(append16(append(b, 1), 8+12*len(chunk)), byte(len(chunk))), rp.AsSlice()...)
		for _, f := range chunk {
			b = append(append(append(b, 0, 0, 0, 32), f.Group.AsSlice()...), f.Source.AsSlice()...)
		}
	}
	return b
}

// BGPMessage frames a body.
func BGPMessage(kind byte, body []byte) []byte {
	return append(append(append16(bytes.Repeat([]byte{0xff}, 16), 19+len(body)), kind), body...)
}

// BGPOpen is an OPEN of AS 65000 for both MCAST-VPN families and VPN-IPv4, with any further capabilities.
func BGPOpen(id netip.Addr, holdSeconds int, more ...byte) []byte {
	capabilities := append([]byte{1, 4, 0, 1, 0, 5, 1, 4, 0, 2, 0, 5, 1, 4, 0, 1, 0, 128, 2, 0, 65, 4, 0, 0, 0xfd, 0xe8}, more...)
	body := append(append16([]byte{4, 0xfd, 0xe8}, holdSeconds), id.AsSlice()...)
	return BGPMessage(1, append(append(body, byte(2+len(capabilities)), 2, byte(len(capabilities))), capabilities...))
}

// Number returns the eight bytes of an RD (subtype 0) or a Route Target (subtype 2) that reads 65000:n.
func Number(subtype byte, n int) []byte {
	return encoding.BigEndian.AppendUint32([]byte{0, subtype, 0xfd, 0xe8}, uint32(n))
}

// Update announces IPv4 routes of a SAFI with extended communities, or withdraws them if those are nil.
func Update(safi byte, nlri, communities []byte) []byte {
	code, head, rest := byte(15), []byte{0, 1, safi}, []byte(nil)
	if communities != nil {
		hop := []byte{192, 0, 2, 99}
		if safi == 128 {
			hop = append(make([]byte, 8), hop...)
		}
		code, head = 14, append(append(append(head, byte(len(hop))), hop...), 0)
		rest = append([]byte{0x40, 1, 1, 0, 0x40, 2, 0, 0x40, 5, 4, 0, 0, 0, 100, 0xc0, 16, byte(len(communities))}, communities...)
	}
	attrs := slices.Concat(append16([]byte{0x90, code}, len(head)+len(nlri)), head, nlri, rest)
	return BGPMessage(2, append(append16([]byte{0, 0}, len(attrs)), attrs...))
}

// SARoutes returns UPDATEs with at most perMessage Source Active routes each, under RD and target 65000:vpn. An invalid
// RP withdraws them.
func SARoutes(vpn int, rp netip.Addr, perMessage int, flows ...Flow) (b []byte) {
	var communities []byte
	if rp.IsValid() {
		communities = slices.Concat(Number(2, vpn), []byte{1, 0x20}, rp.AsSlice(), []byte{0, 0})
	}
	for chunk := range slices.Chunk(flows, perMessage) {
		var nlri []byte
		for _, f := range chunk {
			nlri = append(append(nlri, 5, 18), Number(0, vpn)...)
			nlri = append(append(append(append(nlri, 32), f.Source.AsSlice()...), 32), f.Group.AsSlice()...)
		}
		b = append(b, Update(5, nlri, communities)...)
	}
	return b
}

// A Conn is a scripted peer's connection.
type Conn struct {
	net.Conn
	t      T
	reader *bufio.Reader
	unread int // bytes of the last message, still in the reader
}

// TryDial connects once.
func TryDial(t T, h Host, from netip.Addr, to netip.AddrPort, security sockets.Security) (*Conn, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	conn, err := sockets.Dial(ctx, h.Instance, from, to, security)
	if err != nil {
		return nil, err
	}
	return NewConn(t, conn), nil
}

// NewConn wraps a connection, and closes it when the test ends.
func NewConn(t T, conn net.Conn) *Conn {
	t.Cleanup(func() { _ = conn.Close() })
	return &Conn{Conn: conn, t: t}
}

// Dial connects, trying until that works.
func Dial(t T, h Host, from netip.Addr, to netip.AddrPort) (c *Conn) {
	t.Helper()
	Eventually(t, to.String()+" takes connections", func() bool { c, _ = TryDial(t, h, from, to, sockets.Security{}); return c != nil })
	return c
}

// DialBGP connects and shakes hands.
func DialBGP(t T, h Host, from netip.Addr, to netip.AddrPort, holdSeconds int, capabilities ...byte) *Conn {
	t.Helper()
	c := Dial(t, h, from, to)
	c.Send(BGPOpen(from, holdSeconds, capabilities...), BGPKeepAlive)
	for _, want := range []byte{1, 4} {
		if message, err := c.ReadBGP(); err != nil || message[18] != want {
			t.Fatalf("in the handshake: %x, %v", message, err)
		}
	}
	return c
}

// SetTTL changes the TTL with which a connection sends.
func SetTTL(t T, c *Conn, ttl int) { Check(t, ipv4.NewConn(c.Conn).SetTTL(ttl)) }

// Send writes messages.
func (c *Conn) Send(messages ...[]byte) {
	c.t.Helper()
	_ = c.SetWriteDeadline(time.Now().Add(5 * Patience))
	_, err := (*net.Buffers)(&messages).WriteTo(c.Conn)
	Check(c.t, err)
}

// read returns the next message, which is valid until the next call.
func (c *Conn) read(lengthAt int) ([]byte, error) {
	if c.reader == nil {
		c.reader = bufio.NewReaderSize(c.Conn, 64<<10)
	}
	_, _ = c.reader.Discard(c.unread)
	c.unread = 0
	header, err := c.reader.Peek(lengthAt + 2)
	if err != nil {
		return nil, err
	}
	message, err := c.reader.Peek(int(encoding.BigEndian.Uint16(header[lengthAt:])))
	if err != nil {
		return nil, err
	}
	c.unread = len(message)
	return message, nil
}

// ReadMSDP returns the next MSDP message, which is valid until the next call.
func (c *Conn) ReadMSDP() ([]byte, error) { return c.read(1) }

// ReadBGP returns the next BGP message, which is valid until the next call.
func (c *Conn) ReadBGP() ([]byte, error) { return c.read(16) }

// Closed waits for the other side to close the connection, and reports whether it did.
func (c *Conn) Closed() bool {
	_ = c.SetReadDeadline(time.Now().Add(Patience))
	_, err := io.Copy(io.Discard, c.Conn)
	return !errors.Is(err, os.ErrDeadlineExceeded)
}

// CountSAs returns the number of entries in an MSDP message.
func CountSAs(message []byte) int {
	if message[0] != 1 {
		return 0
	}
	return int(message[3])
}

// CountRoutes returns how many MCAST-VPN routes of one length a message of the gateway's announces and withdraws.
func CountRoutes(message []byte, size int) (announced, withdrawn int) {
	if len(message) < 30 || message[18] != 2 || message[23] != 0x90 || message[29] != 5 {
		return 0, 0
	}
	length := int(encoding.BigEndian.Uint16(message[25:]))
	if message[24] == 15 {
		return 0, (length - 3) / size
	}
	return (length - 5 - int(message[30])) / size, 0
}

var (
	IP       = netip.MustParseAddr
	Endpoint = netip.MustParseAddrPort
	NoRP     netip.Addr // makes SARoutes withdraw
	Camera   = Flow{Source: IP("10.1.0.10"), Group: IP("239.1.1.1")}
)

// FlowNLRI returns an MCAST-VPN route of type 5, 6 or 7 under the RD 65000:1.
func FlowNLRI(kind byte, f Flow) []byte {
	body := Number(0, 1)
	if kind != 5 {
		body = append(body, 0, 0, 0xfd, 0xe8)
	}
	body = slices.Concat(body, []byte{32}, f.Source.AsSlice(), []byte{32}, f.Group.AsSlice())
	return append([]byte{kind, byte(len(body))}, body...)
}

// JoinTo returns a join for the camera that is addressed to a VRF of the PE 192.0.2.n.
func JoinTo(kind, n, vrf byte) []byte {
	return Update(5, FlowNLRI(kind, Camera), []byte{1, 2, 192, 0, 2, n, 0, vrf})
}

// CameraPrefix returns a VPN-IPv4 route to 10.1.0.0/16 with the target 65000:1 and more communities.
func CameraPrefix(communities ...byte) []byte {
	nlri := slices.Concat([]byte{24 + 64 + 16, 0, 0, 0x31}, Number(0, 9), []byte{10, 1})
	return Update(128, nlri, append(Number(2, 1), communities...))
}

var RouteImportOf99 = []byte{1, 0x0b, 192, 0, 2, 99, 0, 1}

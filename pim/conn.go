package pim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/net/bpf"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

const (
	classSelector6 = 0xc0
	unicastTTL     = 64
	writeTimeout   = time.Second
	receiveBuffer  = 4 << 20 // the kernel caps it at net.core.rmem_max
	// readSize holds a jumbo frame. A larger Register is cut short, which still leaves its header and both addresses.
	readSize    = 9216
	controlSize = 128 // holds the destination, the interface and the TTL
)

// ListenConfig says which socket to open.
type ListenConfig struct {
	IPv6 bool
	// Interface makes it a socket for the Hellos, Join/Prunes, Asserts and Bootstraps of that link. If it is empty, the
	// socket is for Registers and Register-Stops.
	Interface string
	// Control is called before the socket is used, for example to bind it to a device.
	Control func(network, address string, c syscall.RawConn) error
}

// A Conn is a raw PIM socket. One goroutine may read while others write.
type Conn struct {
	raw     *net.IPConn
	v4      *ipv4.PacketConn
	v6      *ipv6.PacketConn
	link    net.Interface // zero for Registers
	buf     []byte
	control []byte
	mu      sync.Mutex
	v4TTL   int
}

// Listen opens a socket in the calling thread's network namespace.
func Listen(config ListenConfig) (*Conn, error) {
	c := &Conn{buf: make([]byte, readSize), control: make([]byte, controlSize)}
	if config.Interface != "" {
		link, err := net.InterfaceByName(config.Interface)
		if err != nil {
			return nil, fmt.Errorf("pim: interface %s: %w", config.Interface, err)
		}
		c.link = *link
	}
	network := fmt.Sprint("ip4:", protocol)
	if config.IPv6 {
		network = fmt.Sprint("ip6:", protocol)
	}
	conn, err := (&net.ListenConfig{Control: config.Control}).ListenPacket(context.Background(), network, "")
	if errors.Is(err, os.ErrPermission) {
		return nil, fmt.Errorf("pim: a raw socket needs the capability CAP_NET_RAW: %w", err)
	} else if err != nil {
		return nil, fmt.Errorf("pim: %w", err)
	}
	c.raw = conn.(*net.IPConn)
	setUp := c.setUpIPv4
	if config.IPv6 {
		setUp = c.setUpIPv6
	}
	if err := errors.Join(c.raw.SetReadBuffer(receiveBuffer), setUp()); err != nil {
		_ = conn.Close()
		return nil, fmt.Errorf("pim: setting up the socket: %w", err)
	}
	return c, nil
}

// filter lets either the unicast messages through or the link's, so that a flood of one cannot crowd out the other.
func (c *Conn) filter(loadFirstByte ...bpf.Instruction) []bpf.RawInstruction {
	unicast, other := bpf.RetConstant{Val: 1 << 16}, bpf.RetConstant{}
	if c.link.Index != 0 {
		unicast, other = other, unicast
	}
	program, _ := bpf.Assemble(append(loadFirstByte, // fixed instructions, which always assemble
		bpf.JumpIf{Val: version<<4 | typeRegister, SkipTrue: 2},
		bpf.JumpIf{Val: version<<4 | typeRegisterStop, SkipTrue: 1},
		other,
		unicast,
	))
	return program
}

func (c *Conn) setUpIPv4() error {
	c.v4 = ipv4.NewPacketConn(c.raw)
	err := errors.Join(
		c.v4.SetBPF(c.filter(bpf.LoadMemShift{}, bpf.LoadIndirect{Size: 1})),
		c.v4.SetControlMessage(ipv4.FlagDst|ipv4.FlagInterface|ipv4.FlagTTL, true), c.v4.SetTOS(classSelector6),
		c.v4.SetMulticastTTL(1), c.v4.SetMulticastLoopback(false),
	)
	if err != nil || c.link.Index == 0 {
		return err
	}
	return c.v4.JoinGroup(&c.link, &net.IPAddr{IP: allRouters(netip.IPv4Unspecified()).AsSlice()})
}

func (c *Conn) setUpIPv6() error {
	c.v6 = ipv6.NewPacketConn(c.raw)
	err := errors.Join(
		c.v6.SetBPF(c.filter(bpf.LoadAbsolute{Size: 1})),
		c.v6.SetControlMessage(ipv6.FlagDst|ipv6.FlagInterface|ipv6.FlagHopLimit, true), c.v6.SetTrafficClass(classSelector6),
		c.v6.SetMulticastHopLimit(1), c.v6.SetMulticastLoopback(false),
	)
	if err != nil || c.link.Index == 0 {
		return err
	}
	return c.v6.JoinGroup(&c.link, &net.IPAddr{IP: allRouters(netip.IPv6Unspecified()).AsSlice()})
}

// Read returns the next packet and the index of the interface it came in by. A Register's Packet field is valid until
// the next Read. An error other than net.ErrClosed concerns that one packet only.
func (c *Conn) Read() (p Packet, ifIndex int, err error) {
	// The reads of x/net would take a second system call for each packet.
	n, controlLength, _, from, err := c.raw.ReadMsgIP(c.buf, c.control)
	if err != nil {
		return p, 0, err
	}
	source, _ := netip.AddrFromSlice(from.IP)
	p.Interface, p.Source = c.link.Name, source.Unmap()
	message := c.buf[:n]
	if c.v4 != nil {
		message = message[min(4*int(c.buf[0]&0x0f), n):] // only an IPv4 socket returns the header
	}
	ifIndex = c.readControl(c.control[:controlLength], &p)

	p.Message, err = Parse(message, p.Source, p.Destination)
	if err == nil && isUnicast(p.Message) == (c.link.Index != 0) {
		err = ErrUnsupported // it arrived before the filter was set
	}
	return p, ifIndex, err
}

// readControl sets a packet's destination and TTL, and returns the index of its interface. What the kernel left out is zero.
func (c *Conn) readControl(b []byte, p *Packet) (ifIndex int) {
	if c.v4 != nil {
		var cm ipv4.ControlMessage
		_ = cm.Parse(b)
		p.Destination, _ = netip.AddrFromSlice(cm.Dst.To4())
		p.TTL = cm.TTL
		return cm.IfIndex
	}
	var cm ipv6.ControlMessage
	_ = cm.Parse(b)
	p.Destination, _ = netip.AddrFromSlice(cm.Dst)
	p.TTL = cm.HopLimit
	return cm.IfIndex
}

// Write sends a packet from its source address.
func (c *Conn) Write(p Packet) error {
	b, err := Marshal(p.Message, p.Source, p.Destination)
	if err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	_ = c.raw.SetWriteDeadline(time.Now().Add(writeTimeout))
	control, err := c.controlFor(&p)
	if err != nil {
		return err
	}
	_, _, err = c.raw.WriteMsgIP(b, control, &net.IPAddr{IP: p.Destination.AsSlice()})
	return err
}

// controlFor returns the control message that gives a packet its source, link and TTL. IPv4 has the TTL on the socket.
func (c *Conn) controlFor(p *Packet) ([]byte, error) {
	if c.v6 != nil {
		return (&ipv6.ControlMessage{Src: p.Source.AsSlice(), IfIndex: c.link.Index, HopLimit: p.TTL}).Marshal(), nil
	}
	if ttl := cmp.Or(p.TTL, unicastTTL); ttl != c.v4TTL {
		if err := c.v4.SetTTL(ttl); err != nil {
			return nil, err
		}
		c.v4TTL = ttl
	}
	return (&ipv4.ControlMessage{Src: p.Source.AsSlice(), IfIndex: c.link.Index}).Marshal(), nil
}

// Close ends a Read that is waiting.
func (c *Conn) Close() error { return c.raw.Close() }

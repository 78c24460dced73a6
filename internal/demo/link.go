package demo

import (
	"net"
	"net/netip"

	"sagw/internal/gateway"
	"sagw/internal/host"
	"sagw/internal/host/sockets"
	"sagw/internal/vpn/site"
	"sagw/pim"
)

// A gateway that announces a prefix must pass the joins for it on to a PIM router. Raw sockets need root, so the link
// to that router lives in memory.
const (
	siteInterface = "site"
	siteIfIndex   = 1
)

var (
	siteSubnet     = netip.MustParsePrefix("172.16.0.0/24")
	gatewayAddress = netip.MustParseAddr("172.16.0.1")
	routerAddress  = netip.MustParseAddr("172.16.0.2")
)

// withSiteLink returns this machine's TCP, and a host whose only interface leads to the site's router.
func withSiteLink() gateway.System {
	system := gateway.ThisMachine()
	system.Network = siteNetwork{system.Network}
	system.Host = siteHost{}
	system.ACL = nil // the kernel does not know that interface
	return system
}

// A siteHost never changes, so it is its own watch.
type siteHost struct{}

func (h siteHost) Watch(sockets.Instance, func()) gateway.HostWatch { return h }
func (siteHost) Close()                                             {}

func (siteHost) Snapshot() *host.Snapshot {
	link := host.Link{Index: siteIfIndex, Up: true, Addrs: []netip.Addr{gatewayAddress}, Subnets: []netip.Prefix{siteSubnet}}
	return &host.Snapshot{
		Namespace: 1,
		Links:     map[string]host.Link{siteInterface: link},
	}
}

type siteNetwork struct{ gateway.Network }

func (siteNetwork) ListenPIM(sockets.Instance, site.Socket) (gateway.PIMConn, error) {
	return &routerConn{answers: make(chan pim.Packet, 1), closed: make(chan struct{})}, nil
}

// A routerConn is a PIM socket with the site's router at its other end, which answers each Hello with one of its own.
type routerConn struct {
	answers chan pim.Packet
	closed  chan struct{}
}

func (c *routerConn) Write(p pim.Packet) error {
	_, isHello := p.Message.(*pim.Hello)
	if !isHello {
		return nil
	}
	p.Source = routerAddress
	p.Message = &pim.Hello{HoldTime: pim.DefaultHelloInterval * 7 / 2}
	select {
	case c.answers <- p:
	default: // the last answer has yet to be read
	}
	return nil
}

func (c *routerConn) Read() (p pim.Packet, ifIndex int, err error) {
	select {
	case p = <-c.answers:
		return p, siteIfIndex, nil
	case <-c.closed:
		return p, 0, net.ErrClosed
	}
}

func (c *routerConn) Close() error {
	close(c.closed)
	return nil
}

package simulation

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"

	"sagw/internal/diagnosis"
	"sagw/internal/gateway"
	"sagw/internal/host"
	"sagw/internal/host/hosttest"
	"sagw/internal/host/sockets"
	"sagw/internal/vpn/site"
)

// A machine is the gateway.System of one node. Each of its VPNs lives in the namespace of that name.
type machine struct{ *node }

func (m machine) portsIn(instance sockets.Instance) []*port {
	if instance.Namespace == "" {
		return m.corePorts
	}
	return []*port{m.attachment(instance.Namespace).port}
}

func (m machine) Dial(ctx context.Context, instance sockets.Instance, _ netip.Addr, remote netip.AddrPort, _ sockets.Security) (net.Conn, error) {
	return portTo(m.portsIn(instance), remote.Addr()).dial(ctx)
}

func portTo(ports []*port, remote netip.Addr) *port {
	i := slices.IndexFunc(ports, func(p *port) bool { return p.other().address == remote })
	if i < 0 {
		return nil
	}
	return ports[i]
}

func (m machine) Listen(instance sockets.Instance, addr netip.AddrPort, _ map[netip.Addr]string) (gateway.Listener, error) {
	return &listener{addr: addr, ports: m.portsIn(instance), closed: make(chan struct{})}, nil
}

type listener struct {
	addr   netip.AddrPort
	ports  []*port
	closed chan struct{}
}

func (l *listener) Addr() netip.AddrPort                               { return l.addr }
func (l *listener) SetPasswords(map[netip.Addr]string) error           { return nil }
func (l *listener) Admit(net.Conn, netip.Addr, sockets.Security) error { return nil }
func (l *listener) WatchDrops(func(diagnosis.MD5Drop))                 {}
func (l *listener) Close()                                             { close(l.closed) }

func (l *listener) Serve(accept func(net.Conn, netip.Addr)) {
	for _, p := range l.ports {
		p.listen(accept)
	}
	<-l.closed
	for _, p := range l.ports {
		p.listen(nil)
	}
}

func (m machine) ListenPIM(instance sockets.Instance, socket site.Socket) (gateway.PIMConn, error) {
	return m.attachment(instance.Namespace).lans[familyOfSocket(socket)].open(socket.Interface), nil
}

func (m machine) Watch(instance sockets.Instance, changed func()) gateway.HostWatch {
	name := instance.Namespace
	ns := &namespace{snapshot: &host.Snapshot{}} // the provider's, of which the global table needs nothing
	if name != "" {
		ns = &m.attachment(name).namespace
	}
	ns.mu.Lock()
	defer ns.mu.Unlock()
	ns.changed = changed
	return ns
}

// A namespace is the monitor.Watch of one VPN.
type namespace struct {
	mu       sync.Mutex
	snapshot *host.Snapshot
	changed  func()
}

func (n *namespace) publish(s *host.Snapshot) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.snapshot = s
	if n.changed != nil {
		n.changed()
	}
}

func (n *namespace) Snapshot() *host.Snapshot {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.snapshot
}

func (n *namespace) Close() {}

// followHost shows the gateway its namespace as the conditions have it.
func (a *attachment) followHost() {
	if !a.namespaceExists.holds {
		a.namespace.publish(&host.Snapshot{Err: errors.New("the namespace does not exist")})
		return
	}
	var routes []host.Route
	var toCE, toHosts, loopback []netip.Addr
	var hostLANs []netip.Prefix
	for _, l := range a.lans {
		if a.hasCarrier.holds {
			routes = append(routes, host.Route{Prefix: l.subnet, Interface: siteInterface})
		}
		hostLAN := a.senders[l.family].subnet
		hostLANs = append(hostLANs, hostLAN)
		routes = append(routes, host.Route{Prefix: hostLAN, Interface: spareInterface})
		toCE = append(toCE, l.gatewayGlobal)
		toHosts = append(toHosts, hostLAN.Addr().Next())
		if l.family == ipv6 { // one link-local address may serve on several links
			toCE = append(toCE, l.gateway)
			toHosts = append(toHosts, l.gateway)
		}
		if a.customer.registersIn(l.family) {
			loopback = append(loopback, l.rp())
		}
	}
	a.namespace.publish(&host.Snapshot{
		Namespace: uint64(a.namespaceExists.since.UnixNano()),
		Links: map[string]host.Link{
			siteInterface:  {Index: 1, Up: a.hasCarrier.holds, Addrs: toCE},
			spareInterface: {Index: 2, Up: true, Addrs: toHosts, Subnets: hostLANs},
			"lo":           {Index: 9, Up: true, Addrs: loopback},
		},
		Tables: map[int]*host.Routes{host.MainTable: hosttest.Routes(routes)},
	})
}

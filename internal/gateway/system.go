package gateway

import (
	"cmp"
	"context"
	"net"
	"net/netip"

	"sagw/internal/bfd"
	"sagw/internal/diagnosis"
	"sagw/internal/fib"
	"sagw/internal/forwarding"
	"sagw/internal/host"
	"sagw/internal/host/monitor"
	"sagw/internal/host/sockets"
	"sagw/internal/tunnel"
	"sagw/internal/vpn/site"
	"sagw/pim"
)

// A System is all that a gateway uses of the machine. The simulation has one that lives in memory.
type System struct {
	Network Network
	Host    Host
	Kernel  Kernel
	Core    CoreNetwork   // may be nil, and nothing is then known against any address
	BFD     bfd.Network   // may be nil if no peer has BFD
	IGMP    IGMPNetwork   // may be nil if no VPN forwards or has vpn.pim.igmp
	AutoRP  AutoRPNetwork // may be nil if no VPN listens to Auto-RP

	ACL *sockets.ACL // over the sockets of BGP and BFD; may be nil
	BGP TCPNetwork   // under the ACL; if nil, BGP uses Network
}

// A Network opens sockets.
type Network interface {
	TCPNetwork
	ListenPIM(instance sockets.Instance, socket site.Socket) (PIMConn, error)
}

// A TCPNetwork opens connections and listeners.
type TCPNetwork interface {
	Dial(ctx context.Context, instance sockets.Instance, local netip.Addr, remote netip.AddrPort, security sockets.Security) (net.Conn, error)
	Listen(instance sockets.Instance, addr netip.AddrPort, passwords map[netip.Addr]string) (Listener, error)
}

// A Listener accepts TCP connections, as sockets.Listener does.
type Listener interface {
	Addr() netip.AddrPort
	SetPasswords(map[netip.Addr]string) error
	Admit(conn net.Conn, peer netip.Addr, security sockets.Security) error
	Serve(accept func(conn net.Conn, from netip.Addr))
	WatchDrops(report func(diagnosis.MD5Drop))
	Close()
}

// A PIMConn is a raw socket, as pim.Conn is.
type PIMConn interface {
	Read() (p pim.Packet, ifIndex int, err error)
	Write(pim.Packet) error
	Close() error
}

// A Host reports the interfaces and routes of network namespaces.
type Host interface {
	// Watch sends on changed, without blocking, whenever the snapshot is replaced.
	Watch(instance sockets.Instance, changed func()) HostWatch
}

// A HostWatch follows one namespace, as monitor.Watch does.
type HostWatch interface {
	Snapshot() *host.Snapshot
	Close()
}

// A Kernel forwards multicast.
type Kernel interface {
	// Guard keeps customers' packets out of the tunnels, as forwarding.Core.SetPlan does.
	Guard(forwarding.GuardPlan)
	OpenPlane(c tunnel.Config, instance sockets.Instance, vrf host.Link, upcall func(fib.Upcall)) (forwarding.Plane, error)
	// RemoveUnclaimed removes what an earlier process left for VPNs that have opened no plane, and frees its tunnels for others.
	RemoveUnclaimed() error
	// Leave stops looking after what the planes share, which stays for the next process.
	Leave()
}

// PlaneCounters say what a plane has forwarded.
type PlaneCounters interface {
	Totals() fib.Totals
}

// ThisMachine returns the system that the process runs on.
func ThisMachine() System {
	m := &machine{core: forwarding.NewCore()}
	acl := &sockets.ACL{}
	return System{Network: m, Host: m, Kernel: m, Core: monitor.Reaches, BFD: machineUDP{acl}, IGMP: m, AutoRP: m, ACL: acl, BGP: machineBGP{acl}}
}

type machine struct {
	watchers monitor.Watchers
	core     *forwarding.Core
}

func (*machine) Dial(ctx context.Context, instance sockets.Instance, local netip.Addr, remote netip.AddrPort, security sockets.Security) (net.Conn, error) {
	return sockets.Dial(ctx, instance, local, remote, security)
}

func (*machine) Listen(instance sockets.Instance, addr netip.AddrPort, passwords map[netip.Addr]string) (Listener, error) {
	listener, err := sockets.Listen(instance, addr, passwords)
	if err != nil {
		return nil, err
	}
	return listener, nil
}

func (*machine) ListenPIM(instance sockets.Instance, socket site.Socket) (PIMConn, error) {
	config := pim.ListenConfig{
		IPv6:      socket.IPv6,
		Interface: socket.Interface,
		Control:   sockets.BindToDevice(cmp.Or(socket.Interface, instance.VRF)),
	}
	var conn *pim.Conn
	err := instance.Do(func() (err error) {
		conn, err = pim.Listen(config)
		return err
	})
	if err != nil {
		return nil, err
	}
	return conn, nil
}

func (m *machine) Watch(instance sockets.Instance, changed func()) HostWatch {
	return m.watchers.Watch(instance, changed)
}

func (m *machine) RemoveUnclaimed() error {
	m.core.EndRestart()
	return forwarding.RemoveUnclaimed()
}

func (m *machine) Leave() { m.core.Leave() }

func (m *machine) Guard(plan forwarding.GuardPlan) { m.core.SetPlan(plan) }

func (m *machine) OpenPlane(c tunnel.Config, instance sockets.Instance, vrf host.Link, upcall func(fib.Upcall)) (forwarding.Plane, error) {
	return forwarding.Open(m.core, c, instance, vrf, upcall)
}

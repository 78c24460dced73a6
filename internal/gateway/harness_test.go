package gateway_test

import (
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"

	"sagw/internal/forwarding"
	"sagw/internal/gateway"
	"sagw/internal/host"
	"sagw/internal/host/sockets"
	"sagw/internal/settings"
	"sagw/internal/vpn/site"
	"sagw/pim"
)

const blueConfig = `
[bgp]
asn = 65000
router_id = "192.0.2.1"
listen = []
end_of_rib_delay = 3
[[vpn]]
name = "blue"
rd = "65000:1"
route_targets = "65000:1"
rp = [{ address = "172.16.0.9" }]
pim = {}
`

var (
	rp    = netip.MustParseAddr("172.16.0.9")
	dr    = netip.MustParseAddr("172.16.0.1")
	group = netip.MustParseAddr("239.1.1.1")
)

func source(n byte) netip.Addr { return netip.AddrFrom4([4]byte{10, 1, 0, n}) }

// A machine has one interface, with the RP's address, and PIM sockets that live in memory.
type machine struct {
	gateway.Network // nil, since no test dials
	gateway.Kernel  // nor forwards

	reads   chan func() pim.Packet // each is what one Read of the IPv4 socket does
	callers chan net.Conn          // for the MSDP listener
	agent   agentConn
	watcher gateway.Watcher

	mu        sync.Mutex
	listenErr error
	stopped   []netip.Addr // the sources of the Register-Stops sent
}

func newMachine() *machine {
	return &machine{reads: make(chan func() pim.Packet, 16), callers: make(chan net.Conn), agent: make(agentConn), watcher: idleWatcher{}}
}

func (*machine) Leave()                       {}
func (m *machine) RemoveUnclaimed() error     { return nil }
func (m *machine) Guard(forwarding.GuardPlan) {}

func (m *machine) Watch(sockets.Instance, func()) gateway.HostWatch { return hostWatch{} }

func (m *machine) ListenPIM(_ sockets.Instance, socket site.Socket) (gateway.PIMConn, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.listenErr != nil {
		return nil, m.listenErr
	}
	conn := &pimConn{machine: m, closed: make(chan struct{})}
	if !socket.IPv6 {
		conn.reads = m.reads
	}
	return conn, nil
}

func (m *machine) setListenError(err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.listenErr = err
}

// register delivers a Register, and returns once the gateway is idle.
func (m *machine) register(source netip.Addr) {
	m.reads <- func() pim.Packet {
		return pim.Packet{Source: dr, Destination: rp, Message: &pim.Register{Source: source, Group: group}}
	}
	synctest.Wait()
}

func (m *machine) stoppedSources() []netip.Addr {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.stopped
}

type hostWatch struct{}

func (hostWatch) Close() {}

func (hostWatch) Snapshot() *host.Snapshot {
	return &host.Snapshot{
		Namespace: 1,
		Links:     map[string]host.Link{"site": {Index: 1, Up: true, Addrs: []netip.Addr{rp}}},
	}
}

type pimConn struct {
	machine *machine
	reads   <-chan func() pim.Packet
	closed  chan struct{}
}

func (c *pimConn) Read() (pim.Packet, int, error) {
	select {
	case read := <-c.reads:
		return read(), 1, nil
	case <-c.closed:
		return pim.Packet{}, 0, net.ErrClosed
	}
}

func (c *pimConn) Write(p pim.Packet) error {
	c.machine.mu.Lock()
	defer c.machine.mu.Unlock()
	stop, isStop := p.Message.(*pim.RegisterStop)
	if isStop {
		c.machine.stopped = append(c.machine.stopped, stop.Source)
	}
	return nil
}

func (c *pimConn) Close() error {
	close(c.closed)
	return nil
}

// An idleWatcher wants no events. The embedded Watcher is nil, and stands for the methods that are never called.
type idleWatcher struct{ gateway.Watcher }

func (idleWatcher) Watching() bool      { return false }
func (idleWatcher) Reloaded(int, error) {}

// A bench is a running gateway and its config file.
type bench struct {
	*gateway.Gateway
	file string // what the next reload reads
}

func start(t *testing.T, m *machine, file string) *bench {
	t.Helper()
	b := &bench{file: file}
	c, err := b.load()
	if err != nil {
		t.Fatal(err)
	}
	b.Gateway = gateway.New(c, gateway.Options{
		System:   gateway.System{Network: m, Host: m, Kernel: m, AutoRP: m},
		Log:      slog.New(slog.NewTextHandler(t.Output(), nil)),
		LogLevel: &slog.LevelVar{},
		Watcher:  m.watcher,
		Load:     b.load,
	})
	t.Cleanup(func() { b.Stop(false) })
	b.Start()
	synctest.Wait()
	return b
}

func (b *bench) load() (*settings.Gateway, error) { return settings.Parse("sagw.toml", []byte(b.file)) }

func (b *bench) problems() (problems []string) {
	b.VPN("blue").Inspect(func(v gateway.View) { problems = v.Problems() })
	return problems
}

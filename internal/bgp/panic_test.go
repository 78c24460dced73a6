package bgp

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"sagw/internal/bgp/border"
	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/session"
	"sagw/internal/bgp/wire"
)

// A faultyConn panics in the methods whose names have been given to breakIn.
type faultyConn struct {
	net.Conn
	broken atomic.Value
}

func (c *faultyConn) breakIn(methods string) { c.broken.Store(methods) }

func (c *faultyConn) enter(method string) {
	broken, _ := c.broken.Load().(string)
	if strings.Contains(broken, method) {
		panic("faulty " + method)
	}
}

func (c *faultyConn) Read(b []byte) (int, error) {
	c.enter("read")
	return c.Conn.Read(b)
}

func (c *faultyConn) Write(b []byte) (int, error) {
	c.enter("write")
	return c.Conn.Write(b)
}

func (c *faultyConn) SetReadDeadline(t time.Time) error {
	c.enter("deadline")
	return c.Conn.SetReadDeadline(t)
}

func (c *faultyConn) Close() error {
	defer c.enter("close")
	return c.Conn.Close()
}

// A faultyLog keeps what is logged, but panics at a bad UPDATE, which is reported under the table's lock.
type faultyLog struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *faultyLog) Write(b []byte) (int, error) {
	if bytes.Contains(b, []byte("bad BGP UPDATE")) {
		panic("faulty log")
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(b)
}

func (l *faultyLog) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// A faultyRelay passes nothing on, and panics under the table's lock at the next route that peer 9 is sent.
type faultyRelay struct {
	rib.Relay
	isArmed atomic.Bool
}

func (r *faultyRelay) Exported(to *rib.Session, _ rib.Entry, _ rib.Advert) {
	if to.Peer().Address == address(9) && r.isArmed.Swap(false) {
		panic("faulty relay")
	}
}

// A panicScene is a reflector with a faulty connection from peer 9, and a sound session with peer 10.
type panicScene struct {
	speaker           *Speaker
	blue              *testVPN
	log               faultyLog
	relay             faultyRelay
	conn              *faultyConn
	victim, bystander *scriptedPeer
}

func newPanicScene(t *testing.T, n *network) *panicScene {
	c := &panicScene{speaker: n.start(1, nil)}
	c.relay.Relay = border.New(c.speaker.Table, c.speaker.config.localAS(), address(1))
	c.speaker.SetRelay(wire.MVPNFamilies, &c.relay)
	c.speaker.log = slog.New(slog.NewTextHandler(&c.log, nil))
	client := passiveAt(9)
	client.ReflectorClient = true
	c.speaker.SetPeers([]PeerConfig{client, passiveAt(10)})
	c.blue = attach(c.speaker, "blue", "65000:1")
	c.bystander = establish(t, c.speaker, openFrom(10))

	ours, theirs := pipe()
	t.Cleanup(func() { _ = ours.Close() })
	c.conn = &faultyConn{Conn: theirs}
	c.victim = &scriptedPeer{t, ours}
	return c
}

func (c *panicScene) connect() {
	c.speaker.Accept(c.conn, address(9))
	c.victim.send(defaultOpen().Encode(), wire.KeepAlive, announcementOf(hexSources(1, 1)))
}

// expectRecovery checks that the panic cost the faulty connection and nothing else.
func (c *panicScene) expectRecovery(t *testing.T) {
	settle(2 * time.Second)
	victim := c.speaker.Peers()[0]
	if victim.State != session.Active || victim.LastError == nil || !strings.Contains(victim.LastError.Error(), "panic") {
		t.Errorf("after the panic: %+v", victim)
	}
	if log := c.log.String(); !strings.Contains(log, "level=ERROR") || !strings.Contains(log, "session.(*Session)") {
		t.Errorf("no stack in the log:\n%s", log)
	}
	_ = c.victim.SetReadDeadline(time.Now().Add(time.Second))
	if _, err := io.ReadAll(c.victim); err != nil {
		t.Errorf("the connection did not end: %v", err)
	}

	c.blue.WithdrawAll()
	c.bystander.send(withdrawalOf(hexSources(2, 1)), announcementOf(hexSources(3, 1)))
	establish(t, c.speaker, defaultOpen()).send(announcementOf(hexSources(4, 1)))
	c.blue.expect(t, sourceActive(3), sourceActive(4))
	if resets, sizes := c.speaker.Peers()[1].Resets, c.speaker.Sizes(); resets != 0 || sizes.Entries != 2 || sizes.AttributeSets != 2 {
		t.Errorf("the other peer has %d resets, and the table holds %+v", resets, sizes)
	}
}

func TestPanicInTheHandshake(t *testing.T) {
	for _, methods := range []string{"read", "write", "read write deadline close"} {
		runInNetwork(t, methods, func(t *testing.T, n *network) {
			c := newPanicScene(t, n)
			c.conn.breakIn(methods)
			c.connect()
			c.expectRecovery(t)
		})
	}
}

func TestPanicInAnEstablishedSession(t *testing.T) {
	announce := func(c *panicScene) { c.blue.announce("65000:1", sourceActive(2)) }
	for name, tt := range map[string]struct {
		broken  string
		provoke func(*panicScene)
	}{
		"reader":                {"read", func(c *panicScene) { c.victim.send(wire.KeepAlive) }},
		"update sender":         {"write", announce},
		"keepalives":            {"write", func(*panicScene) { settle(30 * time.Second) }},
		"and while ending":      {"write deadline close", announce},
		"probe at a collision":  {"write", func(c *panicScene) { dialScripted(c.victim.t, c.speaker).send(defaultOpen().Encode()) }},
		"reader under the lock": {"", func(c *panicScene) { c.victim.send(updateOf(hexReach, "400101 03")) }},
		"sender under the lock": {"", func(c *panicScene) {
			c.bystander.send(announcementOf(hexSources(2, 1)))
			c.relay.isArmed.Store(true)
			c.bystander.send(announcementOf(hexSources(2, 1), "800404 00000001"))
		}},
	} {
		runInNetwork(t, name, func(t *testing.T, n *network) {
			c := newPanicScene(t, n)
			c.connect()
			c.blue.expect(t, sourceActive(1))
			c.conn.breakIn(tt.broken)
			tt.provoke(c)
			c.expectRecovery(t)
		})
	}
}

func TestPanicInACallback(t *testing.T) {
	for _, callback := range []string{"dial", "up", "down"} {
		runInNetwork(t, callback, func(t *testing.T, n *network) {
			var panicked atomic.Bool
			enter := func(name string) {
				if name == callback && !panicked.Swap(true) {
					panic("faulty " + name)
				}
			}
			other := n.start(2, nil, passiveAt(1))
			s := n.start(1, func(c *Config) {
				dial := c.Dial
				c.Dial = func(ctx context.Context, p PeerConfig) (net.Conn, error) {
					enter("dial")
					return dial(ctx, p)
				}
				c.PeerChanged = func(_ netip.Addr, cause error) { enter(map[bool]string{true: "up", false: "down"}[cause == nil]) }
			}, peerAt(2))
			settle(time.Minute)
			other.Reset(address(1))
			settle(time.Minute)
			if status := s.Peers()[0]; !panicked.Load() || status.State != session.Established {
				t.Errorf("after a panic in %s: %+v", callback, status)
			}
		})
	}
}

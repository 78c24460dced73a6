package session

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"sagw/internal/bgp/bgptest"
	"sagw/internal/bgp/wire"
)

var (
	unhex   = bgptest.Unhex
	address = bgptest.Address
	pipe    = bgptest.Pipe
)

func settle(d time.Duration) { time.Sleep(d); synctest.Wait() }

// A scriptedPeer is a connection on which a test plays the peer byte by byte.
type scriptedPeer struct {
	net.Conn
}

func (p *scriptedPeer) send(messages ...[]byte) {
	_, _ = p.Write(slices.Concat(messages...)) // a test that expects a reset checks for it
	settle(0)
}

// drain returns the messages that have arrived.
func (p *scriptedPeer) drain() (messages [][]byte) {
	_ = p.SetReadDeadline(time.Now().Add(time.Millisecond))
	b, _ := io.ReadAll(p)
	for message, _ := wire.SplitMessage(b); message != nil; message, _ = wire.SplitMessage(b) {
		messages, b = append(messages, message), b[len(message):]
	}
	return messages
}

// notification returns the code and subcode of the NOTIFICATION that has arrived, if one has.
func (p *scriptedPeer) notification() string {
	for _, message := range p.drain() {
		if wire.TypeOf(message) == wire.MsgNotification {
			return fmt.Sprint(message[headerSize], "/", message[headerSize+1])
		}
	}
	return ""
}

func defaultOpen() *wire.Open {
	return &wire.Open{ASN: 65000, RouterID: address(9), HoldTime: 90 * time.Second, Families: wire.AllFamilies &^ (1 << wire.RTConstraint), FourOctet: true, Refresh: true}
}

func frame(kind wire.MessageType, body []byte) []byte {
	return append(unhex(fmt.Sprintf("%s %04x %02x", strings.Repeat("ff", 16), headerSize+len(body), uint8(kind))), body...)
}

const headerSize = 19

// A testOwner has no routes, and keeps a list of what it is told.
type testOwner struct {
	dialed chan time.Time

	mu     sync.Mutex
	events []string
}

func (o *testOwner) note(event ...any) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.events = append(o.events, fmt.Sprint(event...))
}

func (o *testOwner) expect(t *testing.T, want ...string) {
	t.Helper()
	settle(0)
	o.mu.Lock()
	defer o.mu.Unlock()
	if !slices.Equal(o.events, want) {
		t.Errorf("the owner was told %q, want %q", o.events, want)
	}
	o.events = nil
}

func (o *testOwner) Dial(context.Context) (net.Conn, error) {
	o.dialed <- time.Now()
	return nil, errors.New("connection refused")
}

func (o *testOwner) Open() *wire.Open {
	open := defaultOpen()
	open.RouterID, open.Graceful = address(1), true
	return open
}

func (o *testOwner) Serve(ctx context.Context, s *Session) {
	o.note("serve")
	s.Exchange(ctx, o)
}

func (o *testOwner) EndOfRIB(_ *Session, families wire.Families) { o.note("end of ", families) }
func (o *testOwner) Down(error)                                  { o.note("down") }
func (o *testOwner) Ended(_ *Session, cause error)               { o.note("ended: ", cause) }

func (o *testOwner) Receive(next func() ([]byte, error)) (wire.Families, bool, error) {
	message, err := next()
	if message == nil || wire.TypeOf(message) != wire.MsgUpdate {
		return 0, message != nil, err
	}
	var u wire.Update
	err = u.Parse(message, wire.AllFamilies)
	return u.EndOfRIB, true, err
}

func (o *testOwner) NextMessages(*wire.UpdateWriter) bool { return false }
func (o *testOwner) Changed() <-chan struct{}             { return nil }
func (o *testOwner) AwaitMemberships(context.Context)     {}

// newPeer returns a peer that has not been started.
func newPeer(t *testing.T) (*Peer, *testOwner) {
	owner := &testOwner{dialed: make(chan time.Time, 100)}
	p := NewPeer(Config{LocalAS: wire.LocalAS{ASN: 65000}, PeerAS: 65000, ConnectRetry: time.Second}, owner, slog.New(slog.DiscardHandler))
	t.Cleanup(func() { p.Close(net.ErrClosed) })
	return p, owner
}

func dialScripted(t *testing.T, p *Peer) *scriptedPeer {
	ours, theirs := pipe()
	t.Cleanup(func() { _ = ours.Close() })
	p.Accept(theirs)
	return &scriptedPeer{ours}
}

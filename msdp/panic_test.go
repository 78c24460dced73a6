package msdp

import (
	"io"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
)

// A brittle handler panics once, in one method.
type brittle struct {
	method  string
	broken  atomic.Bool
	entries atomic.Int64
}

func (b *brittle) enter(method string) {
	if method == b.method && b.broken.CompareAndSwap(false, true) {
		panic("a bug in " + method)
	}
}

func (b *brittle) Up()        { b.enter("Up") }
func (b *brittle) Down(error) { b.enter("Down") }
func (b *brittle) Flush()     { b.enter("Flush") }

func (b *brittle) Receive(sa *SourceActive) {
	b.enter("Receive")
	b.entries.Add(int64(len(sa.Entries)))
}

func (b *brittle) Next(messages []byte) ([]byte, bool) {
	b.enter("Next")
	return messages, false
}

func TestPanicCostsOneSession(t *testing.T) {
	addr := netip.MustParseAddr("10.0.0.1")
	message, err := (&SourceActive{RP: addr, Entries: []Entry{{Source: addr, Group: netip.MustParseAddr("239.1.1.1")}}}).AppendBinary(nil)
	if err != nil {
		t.Fatal(err)
	}
	for _, method := range []string{"Up", "Down", "Flush", "Receive", "Next"} {
		synctest.Test(t, func(t *testing.T) {
			handler := &brittle{method: method}
			p := NewPeer(Config{}, handler)
			go p.Run(t.Context())
			session := func() {
				conn := connect(p)
				go func() { _, _ = io.Copy(io.Discard, conn) }()
				_, _ = conn.Write(message) // the session may be over already
				synctest.Wait()
				_ = conn.Close()
				synctest.Wait()
			}

			session()
			if cause := p.Status().LastError; cause == nil || !strings.Contains(cause.Error(), "a bug in "+method) {
				t.Errorf("%s: the session ended with %v", method, cause)
			}
			before := handler.entries.Load()
			session()
			if handler.entries.Load() != before+1 {
				t.Errorf("%s: the next session does not work", method)
			}
		})
	}
}

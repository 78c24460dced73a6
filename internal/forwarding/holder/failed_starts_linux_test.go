package holder

import (
	"fmt"
	"os"
	"testing"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"sagw/internal/tunnel"
)

const stored, removed = "FDSTORE=1\nFDPOLL=0\nFDNAME=", "FDSTOREREMOVE=1\nFDNAME="

// newEmptyStore leaves nothing inherited, before or after the test.
func newEmptyStore(t *testing.T) store {
	inherited().Clear()
	t.Cleanup(inherited().Clear)
	return newStore(t)
}

// keepSocket leaves one as a process does that is to be restarted.
func (s store) keepSocket() (name string, far *os.File) {
	inode, err := ownNamespace()
	check(s.t, err)
	name = fmt.Sprintf("mroute-%d-40", inode)
	socket, far := socketPair(s.t)
	NewKeeper(Table{Number: 40}, tunnel.Config{}).Keep(socket)
	s.expect(stored + name)
	check(s.t, socket.Close())
	return name, far
}

func (s store) expectNothing() {
	s.t.Helper()
	_, err := systemd.SdNotify(false, "the end")
	check(s.t, err)
	s.expect("the end")
}

func (s store) failToStart(uptime time.Duration) {
	check(s.t, noteFailedStart(uptime, func(a Abandoned) error {
		writeAndClose(s.t, a.Socket, "cleaned up")
		return nil
	}))
}

func TestForwardingEndsWhenStartsKeepFailing(t *testing.T) {
	store := newEmptyStore(t)
	name, far := store.keepSocket()
	store.failToStart(time.Hour)
	store.expect(stored + "failing-since-3600")
	store.failToStart(time.Hour + defaultRestartTime - time.Second)
	store.expectNothing()

	store.failToStart(time.Hour + defaultRestartTime)
	store.expect(removed + "failing-since-3600")
	store.expect(removed + name)
	expectUntilClosed(t, far, "cleaned up")
}

func TestAStartThatSucceedsEndsTheCount(t *testing.T) {
	store := newEmptyStore(t)
	store.keepSocket()
	NoteStart()
	store.failToStart(time.Hour)
	store.expect(stored + "failing-since-3600")
	NoteStart()
	store.expect(removed + "failing-since-3600")
	store.expectNothing()
}

func TestFailedStartsAreNotCountedWithoutASocket(t *testing.T) {
	store := newEmptyStore(t)
	store.failToStart(time.Hour)
	store.expectNothing()
}

package forwarding

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"sagw/internal/host/sockets"
)

// noticeBuffer holds some thousands of notices. If more pile up, all lists are read again.
const noticeBuffer = 4 << 20

// A leafWatcher tells a leafTable of each change in its store. The host's watcher cannot tell our changes from those of
// others, so it would have every list read again whenever a leaf goes.
type leafWatcher struct {
	place  sockets.Place
	device string
	socket *os.File // nil until it is started
	reader sync.WaitGroup
}

// start does nothing if it runs already.
func (w *leafWatcher) start(t *leafTable) error {
	if w.socket != nil {
		return nil
	}
	group, _ := t.store.notices()
	err := w.place.Do(func() (err error) {
		w.socket, err = subscribe(group)
		return err
	})
	if err != nil {
		return fmt.Errorf("watching the leaves of its flows: %w", err)
	}
	w.reader.Go(func() { w.read(t) })
	return nil
}

func subscribe(group uint) (*os.File, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, noticeBuffer) // the default will do, at more cost
	err = unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: 1 << (group - 1)})
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), "netlink"), nil
}

func (w *leafWatcher) read(t *leafTable) {
	buffer := make([]byte, os.Getpagesize())
	for {
		length, err := w.socket.Read(buffer)
		switch {
		case err == nil:
			err = passOn(buffer[:length], t)
		case errors.Is(err, unix.ENOBUFS):
			err = t.repair()
		default:
			return
		}
		if err != nil && !errors.Is(err, unix.ENODEV) {
			slog.Warn("cannot repair the leaves of a flow", "tunnel", w.device, "error", err)
		}
	}
}

func passOn(datagram []byte, t *leafTable) error {
	_, addition := t.store.notices()
	messages, err := syscall.ParseNetlinkMessage(datagram)
	for _, message := range messages {
		for _, entry := range t.store.parse(message.Data) {
			err = errors.Join(err, t.noticed(entry, message.Header.Type == addition))
		}
	}
	return err
}

func (w *leafWatcher) stop() {
	if w.socket != nil {
		_ = w.socket.Close() // which ends the read
		w.reader.Wait()
	}
}

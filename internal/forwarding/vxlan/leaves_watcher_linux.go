package vxlan

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/carrier"
)

// A leafWatcher tells a leafTable of each change in its store. The host's watcher cannot tell our changes from those of
// others, so it would have every list read again whenever a leaf goes.
type leafWatcher struct {
	device *carrier.Device
	socket io.ReadCloser // nil until it is started
	reader sync.WaitGroup
}

// start does nothing if it runs already.
func (w *leafWatcher) start(t *leafTable) error {
	if w.socket != nil {
		return nil
	}
	group, _ := t.store.notices()
	socket, err := w.device.Kernel.Subscribe(w.device.Instance, group)
	if err != nil {
		return fmt.Errorf("watching the leaves of its flows: %w", err)
	}
	w.socket = socket
	w.reader.Go(func() { w.read(t) })
	return nil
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
			slog.Warn("cannot repair the leaves of a flow", "tunnel", w.device.Config.DeviceName(), "error", err)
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

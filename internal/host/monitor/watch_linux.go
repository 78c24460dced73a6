package monitor

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"golang.org/x/sys/unix"

	"sagw/internal/host"
	"sagw/internal/host/sockets"
)

// The kernel announces neither a new namespace nor the loss of a name, so the file is looked at this often.
const pollInterval = time.Second

func (w *watcher) run(ctx context.Context) {
	for ctx.Err() == nil {
		err := w.follow(ctx)
		if err != nil {
			pause, cancel := context.WithTimeout(ctx, pollInterval)
			w.serve(pause, &host.Snapshot{Err: err})
			cancel()
		}
	}
}

// A missingNamespace is an fs.ErrNotExist with its fix.
type missingNamespace string

func (n missingNamespace) Error() string {
	return fmt.Sprintf("network namespace %s does not exist; create it, or correct vpn.netns", string(n))
}

func (missingNamespace) Unwrap() error { return fs.ErrNotExist }

func (w *watcher) identity() (uint64, error) {
	if w.namespace == "" {
		return 0, nil
	}
	var stat unix.Stat_t
	err := unix.Stat(sockets.Instance{Namespace: w.namespace}.Path(), &stat)
	if errors.Is(err, unix.ENOENT) {
		return 0, missingNamespace(w.namespace)
	}
	if err != nil {
		return 0, fmt.Errorf("network namespace %s: %w", w.namespace, err)
	}
	return stat.Ino, nil
}

// follow publishes snapshots until ctx ends, something fails, or the name comes to stand for another namespace.
func (w *watcher) follow(ctx context.Context) error {
	identity, err := w.identity()
	if err != nil {
		return err
	}
	s := &session{watcher: w, snapshot: &host.Snapshot{Namespace: identity}}
	ctx, s.stop = context.WithCancel(ctx)
	defer s.close()

	err = sockets.Instance{Namespace: w.namespace}.Do(s.dial)
	if err != nil {
		return err
	}
	err = s.start(ctx)
	if err != nil {
		return fmt.Errorf("reading interfaces and routes: %w", err)
	}
	return s.run(ctx)
}

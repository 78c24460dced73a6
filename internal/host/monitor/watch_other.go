//go:build !linux

package monitor

import (
	"context"
	"errors"

	"sagw/internal/host"
)

func (w *watcher) run(ctx context.Context) {
	s := &host.Snapshot{}
	if w.namespace != "" {
		s.Err = errors.New("network namespaces need Linux")
	}
	w.serve(ctx, s)
}

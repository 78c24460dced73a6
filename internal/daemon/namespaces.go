package daemon

import (
	"errors"
	"fmt"
	"io/fs"
	"syscall"

	"sagw/internal/daemon/unit"
	"sagw/internal/gateway"
	"sagw/internal/host"
	"sagw/internal/host/sockets"
)

// An advisingHost adds the fix to the error about a process's namespace that the gateway may not open. The bare error
// misleads: under the unit, a hidden process looks like one that has ended.
type advisingHost struct{ gateway.Host }

func (h advisingHost) Watch(instance sockets.Instance, changed func()) gateway.HostWatch {
	watch := h.Host.Watch(instance, changed)
	pid, isNamedByProcess := unit.ProcessOf(instance)
	if !isNamedByProcess {
		return watch
	}
	return advisingWatch{HostWatch: watch, pid: pid}
}

type advisingWatch struct {
	gateway.HostWatch
	pid int
}

func (w advisingWatch) Snapshot() *host.Snapshot {
	snapshot := w.HostWatch.Snapshot()
	isRefused := errors.Is(snapshot.Err, syscall.EACCES)
	isHidden := errors.Is(snapshot.Err, fs.ErrNotExist) && belongsToAnotherUser(w.pid)
	if !isRefused && !isHidden {
		return snapshot
	}
	return &host.Snapshot{Err: fmt.Errorf("%w; %s", snapshot.Err, unit.ProcessNamespaceAdvice(w.pid))}
}

// belongsToAnotherUser uses signal 0, which sends nothing and finds even a process that /proc hides.
func belongsToAnotherUser(pid int) bool {
	return errors.Is(syscall.Kill(pid, 0), syscall.EPERM)
}

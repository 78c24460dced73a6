// Package holder keeps a copy of each multicast routing socket outside the process, so that the kernel goes on forwarding
// between one gateway process and the next, however the first one ends. The copy is in systemd's store, or else in a
// holder process.
package holder

import (
	"cmp"
	"fmt"
	"log/slog"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
	"sagw/internal/host/sockets"
	"sagw/internal/tunnel"
)

const defaultRestartTime = 120 * time.Second

// A Keeper has the copy of one socket.
type Keeper interface {
	// Take returns the socket that an earlier Keeper left, or nil.
	Take() kernel.Socket
	// Keep makes sure that there is a copy. A failure is only logged, since packets pass without one.
	Keep(kernel.Socket)
	// Leave lets the copy wait for the next Keeper, in this process or another.
	Leave()
	// Release closes the copy.
	Release()
}

// A Table says which multicast routing table a socket owns.
type Table struct {
	Instance sockets.Instance
	Number   int // zero outside any VRF
	IsIPv6   bool
}

// socketName begins the names that the copy goes by.
func (t Table) socketName() string {
	if t.IsIPv6 {
		return "mroute6"
	}
	return "mroute"
}

// NewKeeper picks systemd where that runs us, since it ends every process of a unit at a restart.
func NewKeeper(table Table, config tunnel.Config) Keeper {
	alarm := alarm{device: config.DeviceName()}
	if os.Getenv(notifySocketVariable) != "" {
		return &systemdStore{table: table, alarm: alarm}
	}
	return &client{table: table, restartTime: cmp.Or(config.RestartTime, defaultRestartTime), alarm: alarm}
}

// Abandoned is a socket for which no gateway has come back. Whoever is given it closes it.
type Abandoned struct {
	Socket kernel.Socket
	Table  Table
	Core   sockets.Instance // the provider's network
}

// An alarm logs the first of a run of failures.
type alarm struct {
	device   string
	isRaised bool
}

func (a *alarm) note(err error) {
	if err != nil && !a.isRaised {
		slog.Warn("a restart will interrupt forwarding", "tunnel", a.device, "error", err)
	}
	a.isRaised = err != nil
}

const ownNamespacePath = "/proc/thread-self/ns/net"

func ownNamespace() (inode uint64, err error) {
	var status unix.Stat_t
	err = unix.Stat(ownNamespacePath, &status)
	return status.Ino, err
}

// namespaceAt names the one that a descriptor stands for.
func namespaceAt(fd int) sockets.Instance {
	return sockets.Instance{Namespace: fmt.Sprint("/proc/self/fd/", fd)}
}

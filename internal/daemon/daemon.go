// Package daemon runs a gateway as a process: its listeners for the operator, signals, logging, memory and systemd.
package daemon

import (
	"context"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"syscall"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"sagw/internal/forwarding"
	"sagw/internal/gateway"
	"sagw/internal/operator/logging"
	"sagw/internal/settings"
)

// Run serves the config at path until SIGTERM or SIGINT, which withdraw its routes, or SIGUSR2, which leaves them with
// the peers for a successor. SIGHUP reloads.
func Run(path, version string, stderr io.Writer) error {
	signals := make(chan os.Signal, 4)
	signal.Notify(signals, syscall.SIGTERM, syscall.SIGINT, syscall.SIGUSR2, syscall.SIGHUP)
	signal.Ignore(syscall.SIGPIPE) // losing the reader of the log is no reason to stop routing
	ballast := tuneCollector()
	defer runtime.KeepAlive(ballast)
	c, err := settings.Load(path)
	if err != nil {
		return reportFailedStart(path, err)
	}
	var level slog.LevelVar
	level.Set(c.LogLevel)
	log, flush := logging.New(stderr, &level, c.LogJSON)
	defer flush()
	slog.SetDefault(log) // for the forwarding plane

	system := gateway.ThisMachine()
	system.Host = advisingHost{system.Host}
	s, err := Start(c, version, gateway.Options{
		System:   system,
		Log:      log,
		LogLevel: &level,
		Load:     func() (*settings.Gateway, error) { return loadAgain(path) },
	})
	if err != nil {
		return reportFailedStart(path, err)
	}
	err = s.serveReloads()
	if err != nil {
		log.Warn("systemctl reload will use the control socket", "error", err)
	}
	log.Info("started", "version", version, "vpns", len(c.VPNs), "bgp_peers", len(c.BGP.Peers), "http", s.HTTPAddr)
	forwarding.NoteStart()
	notify(log, systemd.SdNotifyReady)

	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	go releaseMemory(ctx, s.Gateway)

	last := s.serve(signals)
	keepRoutes := last == syscall.SIGUSR2
	log.Info("stopping", "signal", last.String(), "keeping_routes", keepRoutes)
	notify(log, systemd.SdNotifyStopping)
	s.Stop(keepRoutes)
	if !keepRoutes {
		s.removeLeftovers()
		return nil
	}
	if unitRestartsOnRequest() {
		return ErrRestartWanted
	}
	return nil
}

// serve reloads and feeds systemd's watchdog until a signal asks for a stop, and returns that signal.
func (s *Service) serve(signals <-chan os.Signal) os.Signal {
	var watchdog <-chan time.Time
	interval, _ := systemd.SdWatchdogEnabled(false)
	if interval > 0 {
		watchdog = time.Tick(interval / 3)
	}
	for {
		select {
		case <-watchdog:
			countEntries(s.Gateway) // takes every lock, so a hung table stops the pings
			notify(s.log, systemd.SdNotifyWatchdog)
		case received := <-signals:
			if received != syscall.SIGHUP {
				return received
			}
			_, _ = s.Reload() // it logs its outcome
		}
	}
}

package daemon

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"

	"sagw/internal/gateway"
	"sagw/internal/operator/api"
	"sagw/internal/operator/report"
	"sagw/internal/operator/routes"
	"sagw/internal/operator/web"
	"sagw/internal/settings"
)

// A Service is a running gateway with its control socket and HTTP port.
type Service struct {
	*report.Backend
	Gateway  *gateway.Gateway
	HTTPAddr netip.AddrPort // where the status page and the metrics are served

	log     *slog.Logger
	closers []func()
}

// Start opens the listeners and starts the protocols. It sets the options' Watcher itself.
func Start(c *settings.Gateway, version string, options gateway.Options) (*Service, error) {
	events := &report.Events{}
	options.Watcher = events
	g := gateway.New(c, options)
	s := &Service{Backend: report.New(g, events, version), Gateway: g, log: options.Log}

	control, controlErr := listenControl(c.Control.Address)
	err := errors.Join(
		s.judge("control.socket", c.Control.Default, controlErr),
		s.judge("http.listen", c.HTTP.Default, s.serveHTTP(c.HTTP.Address)),
		g.Listen(func(err error) error { return s.judge("bgp.listen", c.BGP.Listen.Default, err) }),
	)
	if err != nil {
		if control != nil {
			_ = control.Close()
		}
		s.Stop(false)
		return nil, err
	}

	g.Start()
	if control != nil { // only now, so that an early command waits and does not fail
		s.closers = append(s.closers, web.Serve(control, routes.Control(s.Backend), s.log))
	}
	return s, nil
}

// Stop ends the service. With restart set, peers keep the gateway's routes and joins for a successor.
func (s *Service) Stop(restart bool) {
	s.Gateway.Stop(restart)
	for _, closeOne := range s.closers {
		closeOne()
	}
}

// judge names the key in an error, and lets it pass with a warning if the operator never asked for the listener.
func (s *Service) judge(key string, isDefault bool, err error) error {
	switch {
	case err == nil:
		return nil
	case isDefault:
		s.log.Warn("running without a default listener", "key", key, "error", err)
		return nil
	default:
		return fmt.Errorf("%s: %w", key, err)
	}
}

// listenControl returns nil if the socket is turned off.
func listenControl(path string) (net.Listener, error) {
	if path == "" {
		return nil, nil
	}
	return api.Listen(path)
}

func (s *Service) serveHTTP(addr netip.AddrPort) error {
	if !addr.IsValid() {
		return nil
	}
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(addr))
	if err != nil {
		return err
	}
	port := listener.Addr().(*net.TCPAddr).AddrPort().Port()
	s.HTTPAddr = netip.AddrPortFrom(addr.Addr(), port)
	hostNames := func() []string { return s.Gateway.Config().HTTPHostNames }
	handler := web.RefuseReboundNames(web.Handler(s, routes.ReadOnly(s.Backend, true)), hostNames)
	s.closers = append(s.closers, web.Serve(listener, handler, s.log))
	return nil
}

package web

import (
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"
)

// maxConnections bounds the descriptors that one listener can take from the protocols.
const maxConnections = 256

// Serve answers on listener until stop is called. When it is full, the connection that has been idle longest makes way,
// so idle ones cannot lock out a scrape or the command line.
func Serve(listener net.Listener, handler http.Handler, log *slog.Logger) (stop func()) {
	server := &http.Server{
		Handler: handler, ReadTimeout: 5 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 16 << 10,
		ErrorLog:  slog.NewLogLogger(constantMessage{log.Handler()}, slog.LevelWarn),
		ConnState: new(connections).track,
	}
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) }) // it ends only when closed
	return func() {
		_ = server.Close()
		serving.Wait()
	}
}

// connections are those of one listener.
type connections struct {
	mu   sync.Mutex
	open int
	idle []net.Conn // the longest idle first
}

func (c *connections) track(conn net.Conn, state http.ConnState) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.idle = slices.DeleteFunc(c.idle, func(other net.Conn) bool { return other == conn })
	switch state {
	case http.StateNew:
		c.open++
		c.idle = append(c.idle, conn)
		if c.open > maxConnections {
			_ = c.idle[0].Close()
			c.idle = slices.Delete(c.idle, 0, 1)
		}
	case http.StateIdle:
		c.idle = append(c.idle, conn)
	case http.StateClosed, http.StateHijacked:
		c.open--
	case http.StateActive:
	}
}

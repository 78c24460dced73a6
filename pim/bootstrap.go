package pim

import (
	"bytes"
	"net/netip"
	"time"
)

const (
	noForwardBit = 0x80
	// primingInterval is the least time between two rounds of Bootstrap messages for a link's new neighbours.
	primingInterval = time.Second
)

// A Bootstrap is one fragment of a Bootstrap message (RFC 5059 section 4.1). Routers pass it on unchanged, so it is kept
// as bytes.
type Bootstrap struct {
	NoForward bool
	Body      []byte // all that follows the PIM header
}

func (*Bootstrap) kind() byte { return typeBootstrap }

func (m *Bootstrap) write(w *writer) {
	if m.NoForward {
		w.b[1] = noForwardBit
	}
	w.b = append(w.b, m.Body...)
}

func (m *Bootstrap) read(r *reader) { m.Body = bytes.Clone(r.Rest) }

// Flood sends a Bootstrap message on each link of its family that has a neighbour (RFC 5059 section 3.4).
func (r *Router) Flood(m *Bootstrap, ipv6 bool) {
	for _, l := range r.links {
		if l.Address.Is6() == ipv6 && len(l.neighbors) > 0 {
			r.sendBootstrap(l, m)
		}
	}
}

// sendBootstrap lets a Hello go first, without which a new neighbour would drop the message.
func (r *Router) sendBootstrap(l *link, m *Bootstrap) {
	r.sendOwedHello(l)
	r.send(l, m)
}

// prime has the stored Bootstrap messages sent to a new or restarted neighbour, if we are the DR among the other
// routers (RFC 5059 section 3.5).
func (r *Router) prime(l *link, newcomer netip.Addr) {
	isOursToDo := r.hooks.Bootstraps != nil && r.isDRWithout(l, newcomer)
	if !isOursToDo || l.priming.IsRunning() {
		return
	}
	l.priming.Fire = func() {
		for _, m := range r.hooks.Bootstraps(l.Address.Is6()) {
			r.sendBootstrap(l, m)
		}
	}
	at := l.priming.At().Add(primingInterval)
	if at.Before(r.now) {
		at = r.now
	}
	r.timers.Set(&l.priming, at)
}

// PrimaryAddress returns the address from which the neighbour that owns addr sends (RFC 7761 section 4.3.4).
func (r *Router) PrimaryAddress(iface string, addr netip.Addr) (netip.Addr, bool) {
	return r.link(iface, addr).primary(addr)
}

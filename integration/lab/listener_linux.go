package lab

import (
	encoding "encoding/binary"
	"net/netip"
	"slices"
	"sync"
)

// A RouteEvent is the announcement of an IPv4 Source Active route, or its withdrawal.
type RouteEvent struct {
	Flow
	RP          netip.Addr
	IsWithdrawn bool
}

// A Listener is a scripted BGP peer that records every Source Active route that it is ever sent.
type Listener struct {
	*Conn

	mu      sync.Mutex
	events  []RouteEvent
	failure error
}

// StartListener connects to a gateway, and tells it that there are no routes to wait for.
func StartListener(t T, h Host, from netip.Addr, to netip.AddrPort) *Listener {
	t.Helper()
	l := &Listener{Conn: DialBGP(t, h, from, to, 0)}
	l.Send(BGPEndOfRIB)
	var reading sync.WaitGroup
	t.Cleanup(func() { _ = l.Close(); reading.Wait() })
	reading.Go(func() {
		for l.record() {
		}
	})
	return l
}

func (l *Listener) record() (isOpen bool) {
	message, err := l.ReadBGP()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.failure = err
	if err == nil && message[18] == 2 {
		l.events = append(l.events, routeEvents(pathAttributes(message))...)
	}
	return err == nil
}

// Events returns all that it has heard, in order. It ends the test if the session has closed, since some may be missing.
func (l *Listener) Events() []RouteEvent {
	l.t.Helper()
	l.mu.Lock()
	defer l.mu.Unlock()
	Check(l.t, l.failure)
	return slices.Clone(l.events)
}

// pathAttributes returns the values of an UPDATE's attributes by their codes. The gateway puts no prefix beside them.
func pathAttributes(update []byte) map[byte][]byte {
	attributes := map[byte][]byte{}
	for b := update[23:]; len(b) > 0; {
		start, length := 3, int(b[2])
		if hasLongLength := b[0]&0x10 != 0; hasLongLength {
			start, length = 4, int(encoding.BigEndian.Uint16(b[2:]))
		}
		attributes[b[1]], b = b[start:start+length], b[start+length:]
	}
	return attributes
}

func routeEvents(attributes map[byte][]byte) (events []RouteEvent) {
	const reach, unreach, communities, ipv4MVPN = 14, 15, 16, "\x00\x01\x05"
	if b := attributes[unreach]; len(b) > 3 && string(b[:3]) == ipv4MVPN {
		events = sourceActiveRoutes(b[3:], RouteEvent{IsWithdrawn: true})
	}

	var announcement RouteEvent
	for c := range slices.Chunk(attributes[communities], 8) {
		if c[0] == 1 && c[1] == 0x20 {
			announcement.RP = netip.AddrFrom4([4]byte(c[2:]))
		}
	}
	if b := attributes[reach]; len(b) > 3 && string(b[:3]) == ipv4MVPN {
		events = append(events, sourceActiveRoutes(b[5+b[3]:], announcement)...)
	}
	return events
}

func sourceActiveRoutes(nlri []byte, event RouteEvent) (events []RouteEvent) {
	for ; len(nlri) > 0; nlri = nlri[2+nlri[1]:] {
		if nlri[0] == 5 {
			event.Flow = Flow{netip.AddrFrom4([4]byte(nlri[11:])), netip.AddrFrom4([4]byte(nlri[16:]))}
			events = append(events, event)
		}
	}
	return events
}

package gateway

import (
	"errors"
	"slices"
	"strings"
	"sync"

	"sagw/internal/vpn/site"
)

// A linkSocket is a socket for PIM, IGMP or Auto-RP, with the goroutines that serve it.
type linkSocket interface {
	comparable
	// index is that of the interface, when the socket was opened.
	index() int
	start()
	// close waits for the goroutines.
	close()
}

// socketBase is what every linkSocket has.
type socketBase struct {
	ifIndex int
	tasks   sync.WaitGroup
}

func (s *socketBase) index() int { return s.ifIndex }

// reconcileSockets opens the sockets that are wanted and closes the others. It gives install the new set, which never
// changes, before it closes an old socket or serves a new one.
func reconcileSockets[S linkSocket](
	old map[site.Socket]S, wanted site.Sockets, open func(site.Socket, int) (S, error), install func(map[site.Socket]S),
) error {
	next := map[site.Socket]S{}
	var failures []error
	for key, ifIndex := range wanted {
		socket, exists := old[key]
		if !exists || socket.index() != ifIndex {
			var err error
			socket, err = open(key, ifIndex)
			if err != nil {
				failures = append(failures, err)
				continue
			}
		}
		next[key] = socket
	}
	install(next)

	for key, socket := range old {
		if next[key] != socket {
			socket.close()
		}
	}
	for key, socket := range next {
		if old[key] != socket {
			socket.start()
		}
	}
	return joinDistinct(failures)
}

// joinDistinct names each failure once, and in a fixed order, so that the same problem is not news at each retry.
func joinDistinct(failures []error) error {
	slices.SortFunc(failures, func(a, b error) int { return strings.Compare(a.Error(), b.Error()) })
	return errors.Join(slices.CompactFunc(failures, func(a, b error) bool { return a.Error() == b.Error() })...)
}

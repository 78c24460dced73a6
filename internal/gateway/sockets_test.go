package gateway

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"sagw/internal/vpn/site"
)

type notingSocket struct {
	socketBase
	name string
	log  *[]string
}

func (s *notingSocket) start() { *s.log = append(*s.log, "start "+s.name) }
func (s *notingSocket) close() { *s.log = append(*s.log, "close "+s.name) }

func TestOnlySocketsThatDifferAreTouched(t *testing.T) {
	var log []string
	var sockets map[site.Socket]*notingSocket
	open := func(key site.Socket, ifIndex int) (*notingSocket, error) {
		if key.IPv6 {
			return nil, errors.New("no IPv6")
		}
		return &notingSocket{socketBase: socketBase{ifIndex: ifIndex}, name: fmt.Sprint(key.Interface, ifIndex), log: &log}, nil
	}
	reconcile := func(wanted site.Sockets) error {
		log = nil
		return reconcileSockets(sockets, wanted, open, func(next map[site.Socket]*notingSocket) {
			sockets = next
			log = append(log, "install")
		})
	}
	a, b := site.Socket{Interface: "a"}, site.Socket{Interface: "b"}

	err := reconcile(site.Sockets{a: 1, b: 2, {Interface: "a", IPv6: true}: 1, {Interface: "b", IPv6: true}: 2})
	if err == nil || err.Error() != "no IPv6" || len(sockets) != 2 {
		t.Fatalf("%d are open, with the error %q", len(sockets), err)
	}
	err = reconcile(site.Sockets{a: 1, b: 3}) // b is another interface of the same name
	if err != nil || !slices.Equal(log, []string{"install", "close b2", "start b3"}) {
		t.Errorf("%q, %v", log, err)
	}
}

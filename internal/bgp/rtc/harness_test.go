package rtc

import (
	"slices"
	"testing"

	"sagw/internal/bgp/bgptest"
	"sagw/internal/bgp/wire"
	"sagw/internal/slab"
)

var (
	unhex   = bgptest.Unhex
	targets = bgptest.Targets
	address = bgptest.Address
)

// A store holds attributes by their position, and counts their users.
type store struct {
	attrs []*wire.Attrs
	users int
}

func (s *store) Attrs(id slab.ID) *wire.Attrs { return s.attrs[id-1] }
func (s *store) Retain(slab.ID)               { s.users++ }
func (s *store) Release(slab.ID)              { s.users-- }

func newTable() (*Table, *store) {
	attrs := &store{attrs: []*wire.Attrs{wire.Local{NextHop: address(9)}.Attrs()}}
	return NewTable(attrs), attrs
}

func (t *Table) connect(p *Peer, own ...string) *Session {
	s := t.Open(SessionConfig{Peer: p, Audience: wire.Audience{LocalAS: 65000}, Families: wire.AllFamilies, NextHop: address(1), Wake: func() {}})
	s.SetTargets(false, slices.Values(targets(own...)))
	return s
}

func (s *Session) expectAsked(t *testing.T, want Asked) {
	t.Helper()
	for more := true; more; {
		more = s.Write(&wire.UpdateWriter{}, 2048, false)
	}
	if got, _ := s.Asked(); got != want {
		t.Fatalf("asked for %+v, want %+v", got, want)
	}
}

func parseMembership(text string) (m membership) {
	copy(m[:], unhex(text))
	return m
}

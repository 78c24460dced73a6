package pim

import (
	"errors"
	"math"
	"net/netip"
	"time"
)

const (
	flagBidirectional = 0x80 // of a group
	flagSparse        = 0x04 // of a source
	flagWildcard      = 0x02
	flagRPT           = 0x01
)

// A JoinPrune changes the state that an upstream router keeps for a link (section 4.9.5). Entries for ranges of
// addresses, for bidirectional groups or of another family than the packet are left out on receipt.
type JoinPrune struct {
	Upstream netip.Addr
	HoldTime time.Duration
	Groups   []GroupSet
}

// A GroupSet is the joins and prunes of one group.
type GroupSet struct {
	Group         netip.Addr
	Joins, Prunes []Source
}

// A Source names a tree: (S,G) if neither flag is set, (S,G,rpt) with RPT, and (*,G) with both and the RP's address.
type Source struct {
	Address       netip.Addr
	Wildcard, RPT bool
}

func (*JoinPrune) kind() byte { return typeJoinPrune }

func (j *JoinPrune) write(w *writer) {
	w.address(j.Upstream)
	w.b = append(w.b, 0, byte(len(j.Groups)))
	w.uint16(seconds(j.HoldTime))
	for _, g := range j.Groups {
		if len(j.Groups) > math.MaxUint8 || max(len(g.Joins), len(g.Prunes)) > math.MaxUint16 {
			w.err = errors.New("too many groups or sources")
			return
		}
		w.masked(g.Group, 0)
		w.uint16(uint16(len(g.Joins)))
		w.uint16(uint16(len(g.Prunes)))
		writeSources(w, g.Joins)
		writeSources(w, g.Prunes)
	}
}

func writeSources(w *writer, sources []Source) {
	for _, s := range sources {
		flags := byte(flagSparse)
		if s.Wildcard {
			flags |= flagWildcard
		}
		if s.RPT {
			flags |= flagRPT
		}
		w.masked(s.Address, flags)
	}
}

func (j *JoinPrune) read(r *reader) {
	j.Upstream = r.unicast()
	groups := r.Uint16() & 0xff
	j.HoldTime = time.Duration(r.Uint16()) * time.Second
	for ; groups > 0 && r.Err == nil; groups-- {
		group, flags, single := r.masked()
		joins, prunes := r.Uint16(), r.Uint16()
		set := GroupSet{Group: group, Joins: readSources(r, joins), Prunes: readSources(r, prunes)}
		isUsable := single && flags&flagBidirectional == 0 && group.Is4() == r.ipv4
		if isUsable {
			j.Groups = append(j.Groups, set)
		}
	}
}

func readSources(r *reader, count uint16) (sources []Source) {
	for ; count > 0 && r.Err == nil; count-- {
		addr, flags, single := r.masked()
		s := Source{Address: addr, Wildcard: flags&flagWildcard != 0, RPT: flags&flagRPT != 0}
		namesTree := s.RPT || !s.Wildcard
		isUsable := single && addr.Is4() == r.ipv4 && namesTree
		if isUsable {
			sources = append(sources, s)
		}
	}
	return sources
}

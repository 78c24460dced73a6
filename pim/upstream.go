package pim

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/timers"
)

// maxJoinPruneSize keeps a message within the smallest IPv6 MTU.
const maxJoinPruneSize = 1240

type hopKey struct {
	iface   string
	address netip.Addr
}

// A hop is an upstream router and the flows that we have joined there. One timer refreshes them all.
type hop struct {
	hopKey
	sources map[netip.Addr]map[netip.Addr]struct{} // by group
	unsent  map[Flow]bool                          // true for a Join, false for a Prune
	refresh timers.Timer
}

func (r *Router) joinHoldTime() time.Duration { return r.config.JoinPruneInterval * 7 / 2 }

// Join sends periodic (S,G) Joins to nextHop whenever that is a neighbour, and prunes any other hop (section 4.5.5).
func (r *Router) Join(now time.Time, f Flow, iface string, nextHop netip.Addr) {
	r.now, r.wanted[f] = now, hopKey{iface, nextHop}
	r.rejoin(f, true)
}

// Prune undoes Join.
func (r *Router) Prune(now time.Time, f Flow) {
	r.now = now
	delete(r.wanted, f)
	r.rejoin(f, true)
}

// rejoin moves a flow to the hop it should be joined at: the Assert winner if there is one, else the next hop.
func (r *Router) rejoin(f Flow, pruneOld bool) {
	key, wanted := r.wanted[f]
	if l := r.link(key.iface, f.Group); wanted && l != nil && l.asserts[f] != nil && !l.asserts[f].won {
		key.address = l.asserts[f].winner.address
	}
	if old := r.joined[f]; old != nil {
		if wanted && old.hopKey == key {
			return
		}
		if delete(old.sources[f.Group], f.Source); len(old.sources[f.Group]) == 0 {
			delete(old.sources, f.Group)
		}
		delete(r.joined, f)
		if r.queue(old, f, false); !pruneOld {
			delete(old.unsent, f)
		}
	}
	if !wanted {
		return
	}
	h := r.hops[key]
	if h == nil {
		h = r.addHop(key)
	}
	if h.sources[f.Group] == nil {
		h.sources[f.Group] = map[netip.Addr]struct{}{}
	}
	h.sources[f.Group][f.Source], r.joined[f] = struct{}{}, h
	r.queue(h, f, true)
}

func (r *Router) addHop(key hopKey) *hop {
	h := &hop{hopKey: key, sources: map[netip.Addr]map[netip.Addr]struct{}{}}
	h.refresh.Fire = func() {
		r.queueAll(h)
		r.timers.Set(&h.refresh, r.now.Add(r.config.JoinPruneInterval))
	}
	h.refresh.Fire()
	r.hops[key] = h
	return h
}

func (r *Router) queue(h *hop, f Flow, join bool) {
	if h.unsent == nil {
		h.unsent = map[Flow]bool{}
	}
	h.unsent[f], r.unsent[h], r.sendDue = join, struct{}{}, true
}

func (r *Router) queueGroup(h *hop, group netip.Addr) {
	for source := range h.sources[group] {
		r.queue(h, Flow{source, group}, true)
	}
}

func (r *Router) queueAll(h *hop) {
	for group := range h.sources {
		r.queueGroup(h, group)
	}
}

// hopsAt returns the hops that are the neighbour with this primary address.
func (r *Router) hopsAt(l *link, neighbor netip.Addr) (hops []*hop) {
	n := l.neighbors[neighbor]
	if n == nil {
		return nil
	}
	for _, addr := range append([]netip.Addr{neighbor}, n.Addresses...) {
		if h := r.hops[hopKey{l.Interface, addr}]; h != nil {
			hops = append(hops, h)
		}
	}
	return hops
}

func (r *Router) rejoinAll(l *link, neighbor netip.Addr) {
	for _, h := range r.hopsAt(l, neighbor) {
		r.queueAll(h)
	}
}

// pruneAllOn sends a Prune for each flow joined over a link. They stay wanted, and a neighbour's Hello brings them back.
func (r *Router) pruneAllOn(l *link) {
	for _, h := range r.hops {
		if !l.serves(h.iface, h.address) {
			continue
		}
		for group, sources := range h.sources {
			for source := range sources {
				r.queue(h, Flow{source, group}, false)
			}
		}
		r.flush(h)
	}
}

// overhear overrides, with a Join, another router's Prune of a flow that we still want.
func (r *Router) overhear(l *link, m *JoinPrune) {
	for _, h := range r.hopsAt(l, m.Upstream) {
		for _, set := range m.Groups {
			for _, pruned := range set.Prunes {
				if f := (Flow{pruned.Address, set.Group}); pruned.Wildcard {
					r.queueGroup(h, set.Group)
				} else if r.joined[f] == h {
					r.queue(h, f, true)
				}
			}
		}
	}
}

// flush sends a hop's queued Joins and Prunes, packed. Without a neighbour they are dropped; its Hello brings them back.
func (r *Router) flush(h *hop) {
	unsent := h.unsent
	h.unsent = nil
	if delete(r.unsent, h); len(h.sources) == 0 {
		r.timers.Stop(&h.refresh)
		delete(r.hops, h.hopKey)
	}
	l := r.link(h.iface, h.address)
	upstream, ok := l.primary(h.address)
	if !ok {
		return
	}
	flows := slices.SortedFunc(maps.Keys(unsent), func(a, b Flow) int { return cmp.Or(a.Group.Compare(b.Group), a.Source.Compare(b.Source)) })
	addressSize := 4 + upstream.BitLen()/8
	for len(flows) > 0 {
		m := &JoinPrune{Upstream: upstream, HoldTime: r.joinHoldTime()}
		for size := 6 + addressSize; len(flows) > 0 && size+2*addressSize+4 <= maxJoinPruneSize; flows = flows[1:] {
			f := flows[0]
			if len(m.Groups) == 0 || m.Groups[len(m.Groups)-1].Group != f.Group {
				m.Groups, size = append(m.Groups, GroupSet{Group: f.Group}), size+addressSize+4
			}
			size += addressSize
			if set := &m.Groups[len(m.Groups)-1]; unsent[f] {
				set.Joins = append(set.Joins, Source{Address: f.Source})
			} else {
				set.Prunes = append(set.Prunes, Source{Address: f.Source})
			}
		}
		r.send(l, m)
	}
}

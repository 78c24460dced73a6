package pim

import (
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
	r.now = now
	r.wanted[f] = hopKey{iface, nextHop}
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
	key, isWanted := r.wanted[f]
	assert := r.link(key.iface, f.Group).assert(f)
	if isWanted && assert.isLost() {
		key.address = assert.winner.address
	}

	old := r.joined[f]
	stays := isWanted && old != nil && old.hopKey == key
	if stays {
		return
	}
	if old != nil {
		r.leaveHop(old, f, pruneOld)
	}
	if isWanted {
		r.joinHop(key, f)
	}
}

func (r *Router) leaveHop(h *hop, f Flow, prune bool) {
	delete(h.sources[f.Group], f.Source)
	if len(h.sources[f.Group]) == 0 {
		delete(h.sources, f.Group)
	}
	delete(r.joined, f)

	r.queue(h, f, false) // even without a Prune, since flush removes a hop that is empty
	if !prune {
		delete(h.unsent, f)
	}
}

func (r *Router) joinHop(key hopKey, f Flow) {
	h := r.hops[key]
	if h == nil {
		h = r.addHop(key)
	}
	if h.sources[f.Group] == nil {
		h.sources[f.Group] = map[netip.Addr]struct{}{}
	}
	h.sources[f.Group][f.Source] = struct{}{}
	r.joined[f] = h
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
	h.unsent[f] = join
	r.unsent[h] = struct{}{}
	r.sendDue = true
}

func (r *Router) queueGroup(h *hop, group netip.Addr) {
	for source := range h.sources[group] {
		r.queue(h, Flow{Source: source, Group: group}, true)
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
				r.queue(h, Flow{Source: source, Group: group}, false)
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
				f := Flow{Source: pruned.Address, Group: set.Group}
				if pruned.Wildcard {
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
	delete(r.unsent, h)
	if len(h.sources) == 0 {
		r.timers.Stop(&h.refresh)
		delete(r.hops, h.hopKey)
	}

	l := r.link(h.iface, h.address)
	upstream, ok := l.primary(h.address)
	if !ok {
		return
	}
	flows := slices.SortedFunc(maps.Keys(unsent), Flow.Compare)
	for len(flows) > 0 {
		m := &JoinPrune{Upstream: upstream, HoldTime: r.joinHoldTime()}
		flows = m.fill(flows, unsent)
		r.send(l, m)
	}
}

// fill adds as many of the flows as fit, which must be in the order of their groups.
func (j *JoinPrune) fill(flows []Flow, isJoin map[Flow]bool) (rest []Flow) {
	sourceSize := 4 + j.Upstream.BitLen()/8
	groupSize := sourceSize + 4 // with its two counts
	size := 6 + sourceSize      // the header, and the fields up to the first group

	var set *GroupSet
	for i, f := range flows {
		if size+groupSize+sourceSize > maxJoinPruneSize {
			return flows[i:]
		}
		if set == nil || set.Group != f.Group {
			j.Groups = append(j.Groups, GroupSet{Group: f.Group})
			set = &j.Groups[len(j.Groups)-1]
			size += groupSize
		}
		size += sourceSize
		if isJoin[f] {
			set.Joins = append(set.Joins, Source{Address: f.Source})
		} else {
			set.Prunes = append(set.Prunes, Source{Address: f.Source})
		}
	}
	return nil
}

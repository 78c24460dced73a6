package igmp

import (
	"math/rand/v2"
	"net/netip"
	"sagw/internal/mcast"
	"slices"
	"testing"
	"time"
)

// A modelHost is the member's side of RFC 3376 section 5, for one group.
type modelHost struct {
	excludes bool
	list     []netip.Addr
}

var modelSources = sources("abc")

func (h *modelHost) wants(source netip.Addr) bool {
	return h.excludes != slices.Contains(h.list, source)
}

func pickSources(keep func(netip.Addr) bool) []netip.Addr {
	return slices.DeleteFunc(slices.Clone(modelSources), func(s netip.Addr) bool { return !keep(s) })
}

func (h *modelHost) change(l *lan, next modelHost) {
	switch {
	case next.excludes == h.excludes:
		l.record(Allow, group4, pickSources(func(s netip.Addr) bool { return next.wants(s) && !h.wants(s) })...)
		l.record(Block, group4, pickSources(func(s netip.Addr) bool { return h.wants(s) && !next.wants(s) })...)
	case next.excludes:
		l.record(ToExclude, group4, next.list...)
	default:
		l.record(ToInclude, group4, next.list...)
	}
	*h = next
}

func (h *modelHost) answer(l *lan, q *Query) {
	switch {
	case len(q.Sources) > 0:
		l.record(IsInclude, group4, pickSources(func(s netip.Addr) bool { return h.wants(s) && slices.Contains(q.Sources, s) })...)
	case h.excludes:
		l.record(IsExclude, group4, h.list...)
	default:
		l.record(IsInclude, group4, h.list...)
	}
}

// A follower knows only what Hooks.Changed has made it look up, as the join table does.
type follower map[netip.Addr]bool

func (f follower) update(l *lan) {
	for _, source := range modelSources {
		sg := mcast.SG{Source: source, Group: group4}
		if slices.Contains(l.changed, sg.Tree()) || slices.Contains(l.changed, mcast.SharedTreeOf(group4)) {
			named, anySource := l.Interest(sg.Tree())
			f[source] = len(named)+len(anySource) > 0
		}
	}
	l.changed = nil
}

func playHosts(t *testing.T, seed uint64) {
	random := rand.New(rand.NewPCG(seed, 0))
	l, hosts, forwarded := newLAN(t), make([]modelHost, 3), follower{}
	for range 100 {
		list := pickSources(func(netip.Addr) bool { return random.IntN(3) == 0 })
		hosts[random.IntN(len(hosts))].change(l, modelHost{random.IntN(3) == 0, list})

		for range random.IntN(300) / (1 + 50*random.IntN(2)) {
			for _, q := range l.queries {
				for _, i := range random.Perm(len(hosts)) {
					hosts[i].answer(l, q)
				}
			}
			l.queries = nil
			l.wait(time.Second / 2)
			forwarded.update(l)
			expectNoGap(t, seed, l, hosts, forwarded)
		}
	}

	for i := range hosts {
		hosts[i].change(l, modelHost{})
	}
	l.wait(2 * time.Second)
	l.expectEmpty()
}

func expectNoGap(t *testing.T, seed uint64, l *lan, hosts []modelHost, forwarded follower) {
	for _, source := range modelSources {
		named, anySource := l.Interest(mcast.SG{Source: source, Group: group4}.Tree())
		isWanted := slices.ContainsFunc(hosts, func(h modelHost) bool { return h.wants(source) })
		isOutOfDate := forwarded[source] != (len(named)+len(anySource) > 0)
		if isOutOfDate || isWanted && !forwarded[source] {
			t.Fatalf("seed %d: %v: forwarded is %v in %s, for hosts %v", seed, source, forwarded[source], l.state(), hosts)
		}
	}
}

//rfc:3376 [6.4] The tables for each record in each mode
func TestRandomHostsGetWhatTheyWant(t *testing.T) {
	for seed := range uint64(50) {
		playHosts(t, seed)
	}
}

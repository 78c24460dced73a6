package vpn

import (
	"slices"
	"testing"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/mvpnsa"
)

// limitedLists are the lists with a limit, each with one route more than fits.
var limitedLists = map[string]struct {
	lines  string
	routes int
	route  func(i int) (wire.NLRI, []*wire.Attrs)
	isUsed func(b *bench) bool // the last route
}{
	"a prefix behind two reflectors": {
		withJoin, 129,
		func(i int) (wire.NLRI, []*wire.Attrs) {
			return prefixRoute(rd(i)), []*wire.Attrs{pathFrom(nthPE(i)), pathFrom(nthPE(i))}
		},
		func(b *bench) bool { return b.View().Explain(remote, false).Joins[0].Hop.PE == nthPE(129) },
	},
	"a source": {
		"", 129,
		func(i int) (wire.NLRI, []*wire.Attrs) {
			return flowRoute(mvpnsa.SourceActive, rd(i), remote), []*wire.Attrs{pathWithRP(ourRP)}
		},
		func(b *bench) bool { return b.isActive(remote) },
	},
	"the VPN's sources": {
		"max_sources = 2", 3,
		func(i int) (wire.NLRI, []*wire.Attrs) {
			return flowRoute(mvpnsa.SourceActive, rd(1), nthFlow(i)), []*wire.Attrs{pathWithRP(ourRP)}
		},
		func(b *bench) bool { return b.isActive(nthFlow(3)) },
	},
	"a flow's joins": {
		withPIM + withPrefix, 257,
		func(i int) (wire.NLRI, []*wire.Attrs) {
			return flowRoute(mvpnsa.SourceTreeJoin, rd(i), local), []*wire.Attrs{pathFrom(nthPE(i))}
		},
		func(b *bench) bool {
			return b.View().Stats().Joins.Flows == 1 && !slices.Contains(b.sent, "Prune 10.1.0.1")
		},
	},
	"one PE's memberships": {
		"", 257,
		func(i int) (wire.NLRI, []*wire.Attrs) {
			return memberRoute(rd(i), nthPE(1)), []*wire.Attrs{pathFrom(nthPE(1))}
		},
		func(b *bench) bool { return len(b.View().Members()) == 1 },
	},
	"the VPN's members": {
		"", 8193,
		func(i int) (wire.NLRI, []*wire.Attrs) {
			return memberRoute(rd(i), nthPE(i)), []*wire.Attrs{pathFrom(nthPE(i))}
		},
		func(b *bench) bool { return len(b.View().Members()) == 1 },
	},
}

func TestRefusedRouteIsUsedWhenThereIsRoom(t *testing.T) {
	for name, tt := range limitedLists {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, tt.lines)
			for i := 1; i <= tt.routes; i++ {
				n, paths := tt.route(i)
				b.route(n, paths...)
			}
			b.wait(0)
			drops := b.View().Stats().Sources.Drops
			if drops[drop.OriginLimit]+drops[drop.VPNLimit] != 1 {
				t.Errorf("the one refusal was counted as %v", drops)
			}

			for i := 1; i < tt.routes; i++ {
				n, _ := tt.route(i)
				b.route(n)
			}
			b.wait(5 * time.Second)
			if !tt.isUsed(b) {
				t.Error("the route that is left is not used")
			}
		})
	}
}

func TestSecondPathAtTheLimitLeavesTheFirst(t *testing.T) {
	b := newBench(t, withJoin)
	for i := 1; i <= 256; i++ {
		b.route(prefixRoute(rd(i)), pathFrom(nthPE(i)))
	}
	b.skip(0)
	b.route(prefixRoute(rd(256)), pathFrom(nthPE(256)), pathFrom(nthPE(256)))
	b.expect(time.Minute)
}

func TestDelaysCostNothingWhileTheyRunOrAfterTheyAreCancelled(t *testing.T) {
	b := newBench(t, "upstream.local = [{ prefix = '10.1.0.0/16' }]\njoins.prune_delay = '1h'\n")
	join := flowRoute(mvpnsa.SourceTreeJoin, rd(1), local)
	b.route(join, pathFrom(nthPE(1)))
	b.wait(0)
	b.route(join)
	b.wakeUps = 0
	b.wait(time.Minute)
	if b.wakeUps > 2 {
		t.Errorf("%d wake-ups in a minute of waiting", b.wakeUps)
	}

	b.route(join, pathFrom(nthPE(1)))
	b.wait(0)
	deadline, hasTimer := b.Deadline()
	if hasTimer {
		t.Errorf("a timer is left, for %v from now", deadline.Sub(b.now))
	}
}

func TestEachReasonIsReportedOnceInAWhile(t *testing.T) {
	b := newBench(t, withMSDP)
	for range 25 {
		b.sa(ip("224.0.0.1"), local)
		b.wait(time.Second)
	}
	b.expectDrops(drop.BadRP, 25)
	if len(b.reported) != 3 || b.reported[0].SG != local {
		t.Errorf("reported %+v", b.reported)
	}

	b.ClearCounters()
	b.expectDrops(drop.BadRP, 0)
	if len(b.View().Rejected()) != 0 {
		t.Error("the rejections are still there")
	}
}

package vpn

import (
	"net/netip"
	"testing"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/mvpnsa"
	"sagw/pim"
)

// These tests check that a change makes work only for the joins that it concerns.

func interASRoute(as uint32) wire.NLRI {
	return wire.MVPN(mvpnsa.NLRI{Type: mvpnsa.InterASIPMSI, RD: rd(9), SourceAS: as})
}

func TestRouteOfAnotherPEMakesNoWorkForAJoin(t *testing.T) {
	upstreamPE, otherPE := nthPE(2), nthPE(3)
	tests := []struct {
		name      string
		route     wire.NLRI
		makesWork bool
	}{
		{"its PE's I-PMSI route", memberRoute(rd(2), upstreamPE), true},
		{"another PE's I-PMSI route", memberRoute(rd(3), otherPE), false},
		{"its AS's I-PMSI route", interASRoute(65000), true},
		{"another AS's I-PMSI route", interASRoute(65009), false},
		{"its PE's wildcard route", spmsiRoute(rd(2), upstreamPE, mcast.SG{}), true},
		{"another PE's wildcard route", spmsiRoute(rd(3), otherPE, mcast.SG{}), false},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			b := newTunnelBench(t, withVXLAN+wantsRemote)
			b.route(tt.route, tunnelFrom(nthPE(4)))
			if b.trees.OwesRoutes() != tt.makesWork {
				t.Errorf("it makes work: %v", !tt.makesWork)
			}
		})
	}
}

func TestOnlyANeighborThatTakesTheDRMakesWorkForARemoteSourcesJoin(t *testing.T) {
	for priority, makesWork := range map[uint32]bool{1: false, 99: true} {
		b := newTunnelBench(t, withVXLAN+wantsRemote)
		b.fromCE(&pim.Hello{HoldTime: 105, DRPriority: &priority, GenerationID: new(uint32(77))})
		if b.trees.OwesRoutes() != makesWork {
			t.Errorf("a neighbour of priority %d makes work: %v", priority, !makesWork)
		}
	}
}

func TestJoinThatHasMovedFollowsItsNewPEsRoutes(t *testing.T) {
	b := newTunnelBench(t, withVXLAN+wantsRemote)
	b.route(prefixRoute(rd(2)), pathFrom(nthPE(3)))
	b.expectReason(remote, drop.UnusableTunnel)

	b.route(memberRoute(rd(2), nthPE(2)), tunnelFrom(nthPE(2)))
	if b.trees.OwesRoutes() {
		t.Error("the old PE's route still makes work")
	}
	b.route(memberRoute(rd(2), nthPE(3)), tunnelFrom(nthPE(3)))
	b.expectReason(remote, drop.None)
}

// BenchmarkNewPEs gives a VPN 200,000 joins, and then the I-PMSI routes of 20 PEs that none of them is at.
func BenchmarkNewPEs(b *testing.B) {
	var loading, adding time.Duration
	for b.Loop() {
		v := newTunnelBench(b, withVXLAN+"joins.max_joins = 200000\n")
		start := time.Now()
		for i := range 200_000 {
			sg := mcast.SG{Source: nthFlow(i).Source, Group: netip.AddrFrom4([4]byte{232, 1, 1, byte(i >> 16)})}
			v.route(flowRoute(mvpnsa.SourceTreeJoin, rd(1), sg), pathFrom(nthPE(2)))
		}
		v.wait(0)
		loading += time.Since(start)

		start = time.Now()
		for i := 100; i < 120; i++ {
			v.route(memberRoute(rd(i), nthPE(i)), tunnelFrom(nthPE(i)))
			v.wait(0)
		}
		adding += time.Since(start)
	}
	b.ReportMetric(float64(adding)/float64(loading), "times-the-load")
}

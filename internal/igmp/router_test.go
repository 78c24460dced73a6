package igmp

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"sagw/internal/drop"
	"sagw/internal/mcast"
)

const second = time.Second

// Each row of RFC 3376 section 6.4. The record lists b, d and e, and comes 10 s after INCLUDE(ab) or EXCLUDE(ab, cd).
//
//rfc:3376 [6.4] The tables for each record in each mode
func TestStateTables(t *testing.T) {
	for _, tt := range []struct {
		excludes      bool
		kind          RecordType
		want, queries string
	}{
		{false, IsInclude, "INCLUDE [a250 b260 d260 e260]", ""},
		{false, IsExclude, "EXCLUDE 260 [b250] [d e]", ""},
		{false, Allow, "INCLUDE [a250 b260 d260 e260]", ""},
		{false, Block, "INCLUDE [a250 b2]", "Q(G,b)"},
		{false, ToExclude, "EXCLUDE 260 [b2] [d e]", "Q(G,b)"},
		{false, ToInclude, "INCLUDE [a2 b260 d260 e260]", "Q(G,a)"},
		{true, IsInclude, "EXCLUDE 250 [a250 b260 d260 e260] [c]", ""},
		{true, IsExclude, "EXCLUDE 260 [b250 e260] [d]", ""},
		{true, Allow, "EXCLUDE 250 [a250 b260 d260 e260] [c]", ""},
		{true, Block, "EXCLUDE 250 [a250 b2 e2] [c d]", "Q(G,be)"},
		{true, ToExclude, "EXCLUDE 260 [b2 e2] [d]", "Q(G,be)"},
		{true, ToInclude, "EXCLUDE 2 [a2 b260 d260 e260] [c]", "Q(G,a) Q(G)"},
		{true, 7, "EXCLUDE 250 [a250 b250] [c d]", ""},
	} {
		t.Run(fmt.Sprint(tt.excludes, tt.kind), func(t *testing.T) {
			l := newLAN(t)
			if tt.excludes {
				l.report(IsExclude, "cd")
			}
			l.report(IsInclude, "ab")
			l.wait(10 * second)

			l.report(tt.kind, "bde")
			l.expectState(tt.want)
			l.expectSent(0, strings.Fields(tt.queries)...)
			l.expectSent(3*second, strings.Fields(tt.queries)...)
			l.wait(260 * second)
			l.expectEmpty()
		})
	}
}

//rfc:3376 [6.3, 6.5] Timers end sources and EXCLUDE mode
func TestTimersEndSourcesAndExcludeMode(t *testing.T) {
	l := newLAN(t)
	l.report(IsExclude, "c")
	l.report(Block, "b")
	l.wait(2 * second)
	l.expectState("EXCLUDE 258 [] [b c]")

	l.report(Allow, "a")
	l.wait(258 * second)
	l.expectState("INCLUDE [a2]")
	l.wait(2 * second)
	l.expectEmpty()
}

//rfc:3376 [6.6.3] Specific queries are repeated, with the S flag once a host has answered
func TestLeave(t *testing.T) {
	l := newLAN(t)
	l.report(ToExclude, "")
	l.report(ToInclude, "")
	l.expectSent(second/2, "Q(G)")
	l.report(ToInclude, "") // hosts repeat it, which must not put the end off
	l.expectSent(second, "Q(G)")
	l.expectState("EXCLUDE 0.5 [] []")
	l.expectSent(second / 2)
	l.expectEmpty()
}

//rfc:3376 [6.6.3] Specific queries are repeated, with the S flag once a host has answered
func TestAnswersSetTheSuppressFlag(t *testing.T) {
	l := newLAN(t)
	l.report(ToExclude, "")
	l.report(Allow, "ab")
	l.report(ToInclude, "")
	l.expectSent(0, "Q(G)", "Q(G,ab)")

	l.report(IsExclude, "")
	l.report(IsInclude, "a")
	l.expectSent(5*second, "Q(G)S", "Q(G,a)S", "Q(G,b)")
	l.expectState("EXCLUDE 255 [a255] []")
}

func TestQueriesFitTheSmallestMTU(t *testing.T) {
	l := newLAN(t)
	var many []netip.Addr
	for i := range 200 {
		many = append(many, netip.AddrFrom16([16]byte{0x20, 1, 15: byte(i)}))
	}
	l.queries = nil
	l.hear(host6, &Report{[]Record{{Allow, group6, many}, {Block, group6, many}}})

	var asked []netip.Addr
	for _, q := range l.queries {
		asked = append(asked, q.Sources...)
		size := len(Marshal(Packet{Source: us6, Message: q}))
		if size > 1280 {
			t.Errorf("a query has %d bytes", size)
		}
	}
	if !slices.Equal(asked, many) {
		t.Errorf("asked for %v", asked)
	}
}

func TestNamedSourceOutlivesAnotherHostsReport(t *testing.T) {
	l := newLAN(t)
	isNamed := func() bool {
		named, _ := l.Interest(mcast.SG{Source: sources("a")[0], Group: group4}.Tree())
		return len(named) == 1
	}
	l.report(Allow, "a")
	l.wait(100 * second)
	l.report(IsExclude, "")
	if !isNamed() {
		t.Fatal("the source is no longer asked for by name")
	}
	l.wait(160 * second)
	l.expectState("EXCLUDE 100 [] []") // and not excluded
	if isNamed() {
		t.Fatal("the source is still asked for by name")
	}
}

//rfc:3376 [8.6, 8.7] Two queries at the start
func TestStartupAndPeriodicQueries(t *testing.T) {
	l := newLAN(t)
	first := *l.queries[0]
	if first.MaxResponse != 10*second || first.Interval != 125*second || first.Robustness != 2 || len(l.queries) != 2 {
		t.Fatalf("began with %d queries like %+v", len(l.queries), first)
	}
	l.expectSent(31 * second)
	l.expectSent(second, "IGMPv3", "MLDv2")
	l.expectSent(124 * second)
	l.expectSent(second, "IGMPv3", "MLDv2")
}

//rfc:3376 [4.1.6, 4.1.7, 6.6.2; RFC 3810, 7.6.2] The lowest address is the querier, and the others adopt its timers
func TestElection(t *testing.T) {
	l := newLAN(t)
	general := &Query{Version: V3, MaxResponse: 10 * second, Robustness: 3, Interval: 20 * second}
	for _, loser := range []netip.Addr{host4, host6, netip.IPv4Unspecified()} {
		l.hear(loser, general)
	}
	l.expectSent(32*second, "IGMPv3", "MLDv2")

	l.hear(lower4, general)
	l.hear(lower6, general)
	l.report(IsExclude, "")
	links := l.Links()
	if links[0].Querier != lower4 || links[1].Querier != lower6 {
		t.Fatalf("the links are %+v", links)
	}
	l.expectSent(64 * second) // three of its intervals, and half a response time
	l.expectSent(second, "IGMPv3", "MLDv2")
	l.expectState("EXCLUDE 10 [] []") // the host has the time to answer us
	if l.Links()[0].Querier != us4 {
		t.Fatalf("the links are %+v", l.Links())
	}
}

//rfc:3376 [6.6.1] Another router's query lowers the timers, unless it has the S flag
func TestNonQuerierFollowsTheQuerier(t *testing.T) {
	l := newLAN(t)
	l.hear(lower4, &Query{Version: V3, MaxResponse: 10 * second})
	l.report(ToExclude, "")
	l.report(Allow, "ab")
	l.report(ToInclude, "")
	l.expectSent(0)

	ask := Query{Version: V3, Group: group4, MaxResponse: 3 * second, Robustness: 2, Suppress: true}
	l.hear(lower4, &ask)
	l.expectState("EXCLUDE 265 [a265 b265] []")
	ask.Suppress, ask.Sources = false, sources("az")
	l.hear(lower4, &ask)
	l.expectState("EXCLUDE 265 [a6 b265] []")
	ask.Sources = nil
	l.hear(lower4, &ask)
	l.expectState("EXCLUDE 6 [a6 b265] []")
}

//rfc:3376 [7.3.2] Older hosts
func TestOlderHosts(t *testing.T) {
	l := newLAN(t)
	l.hear(host4, &OldReport{V2, group4})
	l.report(Block, "a")
	l.report(ToExclude, "b")
	l.expectState("EXCLUDE 260 [] []")

	l.hear(host4, &OldReport{V1, group4})
	l.hear(host4, &Leave{group4})
	l.report(ToInclude, "")
	l.expectSent(0)

	l.wait(200 * second)
	l.hear(host4, &OldReport{V2, group4})
	l.wait(60 * second) // the host of V1 has gone
	l.hear(host4, &Leave{group4})
	l.expectState("EXCLUDE 2 [] []")

	l.report(IsExclude, "")
	l.wait(200 * second) // and that of V2
	l.report(Block, "a")
	l.expectState("EXCLUDE 60 [a2] []")
}

//rfc:3376 [7.3.1] Queries of the older version, and a warning of a router that differs
func TestOlderRouters(t *testing.T) {
	l := newLAN(t)
	l.hear(host4, &Query{Version: V2, MaxResponse: second})
	l.expectDrops(drop.QuerierVersion, 1)

	old := defaults
	old.IGMPVersion, old.MLDVersion = V2, V2
	l.Reconfigure(l.now, old)
	l.expectSent(0, "IGMPv2", "MLDv1")
	l.hear(host4, &Query{Version: V2, MaxResponse: second})
	l.expectDrops(drop.QuerierVersion, 1)

	l.report(ToExclude, "")
	l.report(Allow, "a")
	l.hear(host4, &Leave{group4})
	l.expectSent(2*second, "Q(G)", "Q(G)")
}

//rfc:4604 [3] A source-specific group cannot be joined without a source
func TestSourceSpecificGroups(t *testing.T) {
	l := newLAN(t)
	l.report(ToExclude, "b")
	l.report(Allow, "a")
	l.ssm = netip.MustParsePrefix("239.0.0.0/8")
	l.Reconfigure(l.now, defaults)
	l.expectState("INCLUDE [a260]")

	l.hear(host4, &OldReport{V2, group4})
	l.hear(host4, &Leave{group4})
	l.hear(host4, &Report{[]Record{{IsExclude, group4, nil}, {ToExclude, group4, nil}, {Allow, group4, sources("c")}}})
	l.expectDrops(drop.SSMNeedsSource, 3)
	l.report(Block, "c") // which counts, since the old report was not taken
	l.expectState("INCLUDE [a260 c2]")
}

func TestBadRecordsCostOnlyThemselves(t *testing.T) {
	l := newLAN(t)
	l.hear(host6, &Report{[]Record{{IsExclude, ip("ff02::1:ff00:77"), nil}, {IsExclude, ip("ff01::5"), nil}}})
	l.hear(host4, &Report{[]Record{
		{IsExclude, ip("224.0.0.251"), nil}, {IsExclude, source4, nil}, {Allow, group4, append(sources("a"), group4, ip("127.0.0.1"))},
	}})
	l.expectState("INCLUDE [a260]")
	l.expectDrops(drop.BadGroup, 1)
	l.expectDrops(drop.BadSource, 2)
	if l.groups.Len() != 1 {
		t.Errorf("%d groups are held", l.groups.Len())
	}
}

func TestLimits(t *testing.T) {
	l := newLAN(t)
	for i := range maxSources + 1 {
		l.record(Allow, nthAddress(232, 0), nthAddress(10, i))
	}
	l.expectDrops(drop.MembershipLimit, 1)

	tight := defaults
	tight.MaxMemberships = maxSources + 2
	l.Reconfigure(l.now, tight)
	l.report(Allow, "abc")
	l.report(ToExclude, "")
	l.expectDrops(drop.MembershipLimit, 3)

	l.wait(10 * second)
	l.report(IsInclude, "ab")
	l.expectState("INCLUDE [a260 b260]")
}

func TestLongerIntervalsCutNobodyOff(t *testing.T) {
	l := newLAN(t)
	quick := defaults
	quick.QueryInterval, quick.ResponseTime = 2*second, second
	l.Reconfigure(l.now, quick)
	l.report(IsInclude, "a")

	l.Reconfigure(l.now, defaults)
	l.expectSent(10*second, "IGMPv3", "MLDv2")
	l.expectState("INCLUDE [a1]")
}

func TestLinksThatChange(t *testing.T) {
	l := newLAN(t)
	l.report(ToExclude, "a")
	l.report(Block, "b")
	l.hear(lower4, &Query{Version: V3})
	l.sent = nil
	l.SetLinks(l.now, []Link{{"eth1", ip("10.0.0.6")}})
	l.expectSent(0, "IGMPv3")
	l.expectState("EXCLUDE 260 [b2] [a]")

	l.SetLinks(l.now, nil)
	l.expectEmpty()
	_, hasTimer := l.Deadline()
	if hasTimer {
		t.Error("a timer is left")
	}
}

// BenchmarkJoinAndLeave shows whether the cost of a membership depends on their number.
func BenchmarkJoinAndLeave(b *testing.B) {
	for _, size := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			for b.Loop() {
				l := newLAN(b)
				l.hooks.Send, l.hooks.Changed = func(Packet) {}, func(mcast.Tree) {}
				for _, kind := range []RecordType{Allow, IsInclude, Block} {
					for i := range size {
						l.record(kind, nthAddress(232, i), source4)
					}
				}
				l.wait(2 * second)
				l.expectEmpty()
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*size), "ns/membership")
		})
	}
}

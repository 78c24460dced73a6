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

var (
	host4, host6   = ip("10.0.0.77"), ip("fe80::77")
	lower4, lower6 = ip("10.0.0.1"), ip("fe80:0:0:9::1") // only the interface ID counts

	defaults = Config{
		IGMPVersion: V3, MLDVersion: V3, QueryInterval: 125 * time.Second, ResponseTime: 10 * time.Second,
		LastMemberInterval: time.Second, MaxMemberships: 250_000,
	}
)

// A lan is a router with one interface in both families, on a clock of its own.
type lan struct {
	*Router
	t       testing.TB
	now     time.Time
	ssm     netip.Prefix
	sent    []string // since the last expectSent
	queries []*Query
	changed []mcast.Tree
	drops   drop.Counts

	advertised []advertised
}

func newLAN(t testing.TB) *lan {
	l := &lan{t: t, now: time.Unix(1e9, 0), ssm: netip.MustParsePrefix("232.0.0.0/8")}
	l.Router = NewRouter(Hooks{
		Send:    l.note,
		IsSSM:   func(group netip.Addr) bool { return l.ssm.Contains(group) },
		Changed: func(tree mcast.Tree) { l.changed = append(l.changed, tree) },
		Dropped: func(_ netip.Addr, _ mcast.SG, why drop.Reason) { l.drops[why]++ },
	})
	l.Reconfigure(l.now, defaults)
	l.SetLinks(l.now, []Link{{"eth1", us4}, {"eth1", us6}})
	l.sent = nil
	return l
}

// note writes a General Query as its version, and others as Q(G) or Q(G,ab), with an S for that flag.
func (l *lan) note(p Packet) {
	q, isQuery := p.Message.(*Query)
	if !isQuery {
		l.advertised = append(l.advertised, advertised{l.now, p})
		return
	}
	text := q.Version.Name(p.Source)
	if q.Group.IsValid() {
		text = strings.Replace("Q(G,"+letters(q.Sources)+")", ",)", ")", 1)
	}
	if q.Suppress {
		text += "S"
	}
	l.sent, l.queries = append(l.sent, text), append(l.queries, q)
}

// sources turns letters into addresses.
func sources(letters string) (addrs []netip.Addr) {
	for _, letter := range []byte(letters) {
		addrs = append(addrs, netip.AddrFrom4([4]byte{10, 1, 0, letter}))
	}
	return addrs
}

func letters(addrs []netip.Addr) (text string) {
	for _, addr := range addrs {
		text += string(rune(addr.As16()[15]))
	}
	return text
}

func nthAddress(first byte, n int) netip.Addr {
	return netip.AddrFrom4([4]byte{first, byte(n>>16) + 1, byte(n >> 8), byte(n)})
}

func (l *lan) hear(from netip.Addr, m Message) {
	l.Receive(l.now, Packet{Interface: "eth1", Source: from, Message: m})
}

func (l *lan) record(kind RecordType, group netip.Addr, sources ...netip.Addr) {
	l.hear(host4, &Report{[]Record{{kind, group, sources}}})
}

func (l *lan) report(kind RecordType, letters string) { l.record(kind, group4, sources(letters)...) }

func (l *lan) wait(d time.Duration) {
	end := l.now.Add(d)
	for deadline, ok := l.Deadline(); ok && !deadline.After(end); deadline, ok = l.Deadline() {
		if deadline.After(l.now) {
			l.now = deadline
		}
		l.Advance(l.now)
	}
	l.now = end
}

// state writes the record of group4 as the RFC's tables do, with the seconds left on each timer.
func (l *lan) state() string {
	g := l.links[0].groups[group4]
	if g == nil {
		return "none"
	}
	var wanted, excluded []string
	for address, s := range g.sources {
		letter := letters([]netip.Addr{address})
		switch {
		case s.isLeftOver:
		case s.isExcluded():
			excluded = append(excluded, letter)
		default:
			wanted = append(wanted, fmt.Sprint(letter, s.timer.At().Sub(l.now).Seconds()))
		}
	}
	slices.Sort(wanted)
	slices.Sort(excluded)
	if g.excludes {
		return fmt.Sprint("EXCLUDE ", g.timer.At().Sub(l.now).Seconds(), " ", wanted, " ", excluded)
	}
	return fmt.Sprint("INCLUDE ", wanted)
}

func (l *lan) expectState(want string) {
	l.t.Helper()
	if l.state() != want {
		l.t.Fatalf("the state is %s, want %s", l.state(), want)
	}
}

// expectSent lets time pass, and compares all that was sent since the last call, in any order.
func (l *lan) expectSent(d time.Duration, want ...string) {
	l.t.Helper()
	l.wait(d)
	if !slices.Equal(slices.Sorted(slices.Values(l.sent)), slices.Sorted(slices.Values(want))) {
		l.t.Fatalf("sent %v, want %v", l.sent, want)
	}
	l.sent = nil
}

func (l *lan) expectDrops(why drop.Reason, want uint64) {
	l.t.Helper()
	if l.drops[why] != want {
		l.t.Fatalf("%s was counted %d times, want %d", why, l.drops[why], want)
	}
}

func (l *lan) expectEmpty() {
	l.t.Helper()
	if l.memberships != 0 || l.groups.Len() != 0 {
		l.t.Fatalf("%d memberships are left in %d groups", l.memberships, l.groups.Len())
	}
}

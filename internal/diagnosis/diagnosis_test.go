package diagnosis

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"regexp"
	"syscall"
	"testing"
	"time"
)

var (
	ours     = netip.MustParseAddr("192.0.2.1")
	stranger = netip.MustParseAddr("192.0.2.7")
	link     = Link{Protocol: BGP, Local: ours, Remote: netip.MustParseAddrPort("192.0.2.2:179")}
	start    = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	now      = start.Add(time.Hour)
	lately   = now.Add(-time.Second)
	longAgo  = now.Add(-evidenceLife - time.Second)
)

func expectMatch(t *testing.T, got, pattern string) {
	t.Helper()
	if !regexp.MustCompile(pattern).MatchString(got) {
		t.Errorf("%q does not match %q", got, pattern)
	}
}

func TestDialFailedKeepsTheError(t *testing.T) {
	for cause, want := range map[error]string{
		syscall.ECONNREFUSED:     `^connection refused: .*192.0.2.2:179\. Fix: configure 192.0.2.1 `,
		syscall.EADDRNOTAVAIL:    `^192.0.2.1 is not an address of this host.* Fix: `,
		syscall.ENETUNREACH:      `^there is no route to 192.0.2.2\. Fix: `,
		syscall.EHOSTUNREACH:     `^192.0.2.2 is unreachable.* Fix: `,
		syscall.ETIMEDOUT:        `^no answer from .* Fix: .*port 179`,
		context.DeadlineExceeded: `^no answer from `,
		syscall.ECONNRESET:       `does not accept 192.0.2.1\. Fix: `,
		errors.New("odd"):        `^dial: odd$`,
	} {
		fault := link.DialFailed(fmt.Errorf("dial: %w", cause))
		expectMatch(t, Describe(fault), want)
		if !errors.Is(fault, cause) {
			t.Errorf("%v has lost %v", fault, cause)
		}
	}
}

func TestFixIsGivenOnce(t *testing.T) {
	wrapped := fmt.Errorf("MSDP: %w", WithFix(&Fault{Cause: "a", Fix: "b"}))
	expectMatch(t, wrapped.Error(), `^MSDP: a\. Fix: b$`)
	expectMatch(t, Describe(wrapped), `^MSDP: a\. Fix: b$`)
}

func TestOutageWeighsItsEvidence(t *testing.T) {
	const onlySilence = `^no answer yet from 192.0.2.2:179\. Fix: [^:]*$`
	certain := &Fault{Cause: "wrong AS", Fix: "change it", Conclusive: true}
	for name, tt := range map[string]struct {
		change func(*Outage)
		want   string
	}{
		"nothing is known": {func(*Outage) {}, onlySilence},
		"external":         {func(o *Outage) { o.External = true }, "needs multihop at its end$"},
		"TTL security":     {func(o *Outage) { o.External, o.TTLSecurity = true, true }, "no more hops away than that$"},
		"passive":          {func(o *Outage) { o.Waits = true }, "^we are passive, and the peer has not connected. Fix"},
		"MSDP listens":     {func(o *Outage) { o.Waits, o.Protocol = true, MSDP }, "^we listen because 192.0.2.1 is the higher"},
		"passive after a session": {func(o *Outage) {
			o.Waits, o.Last = true, Failure{HungUp(io.EOF), lately}
		}, "^1s ago: the peer closed the connection. Fix: [^:]*$"},
		"passive long after a session": {func(o *Outage) {
			o.Waits, o.Last = true, Failure{HungUp(io.EOF), longAgo}
		}, "^2m31s ago: the peer closed the connection. Fix: .* Also: .*not connected since"},
		"a stranger":          {func(o *Outage) { o.Arrivals.NoteStranger(lately, stranger) }, "^192.0.2.7 tried to connect.* Also: no answer"},
		"a stranger long ago": {func(o *Outage) { o.Arrivals.NoteStranger(longAgo, stranger) }, onlySilence},
		"a stranger while the session was up": {func(o *Outage) {
			o.Since = now
			o.Arrivals.NoteStranger(lately, stranger)
		}, onlySilence},
		"signs in the other address family": {func(o *Outage) {
			o.Arrivals.NoteStranger(lately, netip.IPv6Loopback())
			o.Arrivals.NoteDrop(lately, netip.IPv6Loopback(), UnexpectedSignature)
		}, onlySilence},
		"a wrong signature": {func(o *Outage) {
			o.HasPassword = true
			o.Arrivals.NoteDrop(lately, ours, WrongSignature)
		}, "^probably the passwords differ"},
		"a wrong signature, which must be another peer's": {func(o *Outage) { o.Arrivals.NoteDrop(lately, ours, WrongSignature) }, onlySilence},
		"a certain cause stands alone": {func(o *Outage) {
			o.Last = Failure{certain, lately}
			o.Arrivals.NoteStranger(lately, stranger)
		}, "^wrong AS. Fix: change it$"},
		"a certain cause grows old": {func(o *Outage) {
			o.Last = Failure{certain, longAgo}
			o.Arrivals.NoteStranger(lately, stranger)
		}, "^192.0.2.7 tried"},
		"our refusal comes first": {func(o *Outage) {
			o.Last, o.Refusal = Failure{certain, lately}, Failure{errors.New("TTL"), lately}
		}, "^TTL$"},
	} {
		t.Run(name, func(t *testing.T) {
			o := Outage{Link: link, Since: start, Arrivals: &Arrivals{}}
			tt.change(&o)
			expectMatch(t, o.Problem(now), tt.want)
		})
	}
}

func TestStrangersAreBoundedAndCounted(t *testing.T) {
	var a Arrivals
	next := netip.MustParseAddr("10.0.0.0")
	for range 1000 {
		next = next.Next()
		a.NoteStranger(now, next)
		a.NoteStranger(now, stranger)
	}
	got := a.Strangers()
	if len(got) != maxStrangers || got[0] != (Stranger{stranger, 1000, now}) || got[1] != (Stranger{next, 1, now}) {
		t.Errorf("%d strangers, the latest %v", len(got), got[:2])
	}

	a.ForgetStrangers(func(addr netip.Addr) bool { return addr != next })
	if got := a.Strangers(); len(got) != 1 || got[0].Address != next {
		t.Errorf("left are %v", got)
	}
}

func TestDropsAreNewsOnlyAfterAPause(t *testing.T) {
	var a Arrivals
	for _, step := range []struct {
		at     time.Time
		why    MD5Drop
		isNews bool
	}{{start, WrongSignature, true}, {lately, WrongSignature, true}, {now, WrongSignature, false}, {now, MissingSignature, true}} {
		if a.NoteDrop(step.at, ours, step.why) != step.isNews {
			t.Errorf("wrong at %+v", step)
		}
	}
}

func TestExpiriesRecurUntilASessionLasts(t *testing.T) {
	const hold = time.Minute
	var e Expiries
	expired := &Fault{Cause: "expired", Fix: "wait longer"}
	e.SessionEnded(expired, true)
	if e.Recur(0, hold) {
		t.Error("one expiry recurs")
	}
	e.SessionEnded(expired, true)
	if !e.Recur(hold, hold) || e.Recur(3*hold, hold) {
		t.Error("two expiries must count against a young session only")
	}
	expectMatch(t, e.Problem(), "keeps going down: expired. Fix: wait longer$")
	e.SessionEnded(io.EOF, false)
	if e.Recur(0, hold) {
		t.Error("another end did not break the row")
	}
}

package igmp

import (
	"net/netip"
	"testing"
	"time"
)

// newQuietLAN is past its startup queries, and its next is far off.
func newQuietLAN(t *testing.T) *lan {
	l := newLAN(t)
	l.wait(40 * time.Second)
	l.sent = nil
	return l
}

//rfc:3376 [7.3.1] The querier asks in the version of an older router
func TestQueriesAreOldWhileAnOldRouterIsTheDR(t *testing.T) {
	for _, tt := range []struct {
		us, router   netip.Addr
		old, present string
	}{{us4, host4, "IGMPv2", "IGMPv3"}, {us6, host6, "MLDv1", "MLDv2"}} {
		l, link := newQuietLAN(t), Link{"eth1", tt.us}
		l.SetDR(l.now, link, tt.us)
		l.hear(tt.router, &Query{Version: V2})
		l.expectSent(0)
		l.SetDR(l.now, link, tt.router)
		l.expectSent(0, tt.old)

		l.wait(time.Hour) // in which it is silent, having lost the querier election
		l.sent = nil
		l.SetDR(l.now, link, tt.us)
		l.expectSent(0, tt.present)
		l.SetDR(l.now, link, tt.router)
		l.expectSent(0, tt.old)

		l.hear(tt.router, &Query{Version: V3})
		l.expectSent(0, tt.present)
	}
}

func TestOldDRThatIsTheQuerierIsNotInterrupted(t *testing.T) {
	l := newQuietLAN(t)
	l.hear(lower4, &Query{Version: V2})
	l.SetDR(l.now, Link{"eth1", us4}, lower4)
	l.expectSent(time.Minute)
}

func TestOldRoutersAreBounded(t *testing.T) {
	l := newQuietLAN(t)
	for n := range 1000 {
		l.hear(nthAddress(10, n), &Query{Version: V2})
	}
	if remembered := len(l.links[0].oldRouters); remembered != maxOldRouters {
		t.Errorf("it remembers %d", remembered)
	}
}

func TestSilentOldDRIsKnownByItsOwnReports(t *testing.T) {
	l := newQuietLAN(t)
	l.SetDR(l.now, Link{"eth1", us4}, host4)
	report := &OldReport{Version: V2, Group: netip.MustParseAddr("224.0.0.13")}
	l.hear(host4, report) // which may follow from an old query before our start
	l.expectSent(0)

	l.wait(5 * time.Minute)
	l.sent = nil
	l.hear(host4.Next(), report)
	l.expectSent(0)
	l.hear(host4, report)
	l.expectSent(0, "IGMPv2")
}

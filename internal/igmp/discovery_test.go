package igmp

import (
	"bytes"
	"errors"
	"net/netip"
	"testing"
	"time"
)

type advertised struct {
	at time.Time
	Packet
}

// An advertisingLAN also sends Advertisements.
type advertisingLAN struct {
	*lan
	advertiser *Advertiser
}

func newAdvertisingLAN(t *testing.T, links ...Link) advertisingLAN {
	l := newLAN(t)
	a := NewAdvertiser(l.Router)
	a.SetLinks(l.now, links)
	return advertisingLAN{l, a}
}

// take lets time pass, and returns the Advertisements since the last call.
func (l advertisingLAN) take(d time.Duration) (all []advertised) {
	end := l.now.Add(d)
	for at, ok := l.advertiser.Deadline(); ok && !at.After(end); at, ok = l.advertiser.Deadline() {
		l.now = at
		l.advertiser.Advance(at)
	}
	l.now, all, l.advertised = end, l.advertised, nil
	return all
}

func (l advertisingLAN) solicit(iface string, from netip.Addr) {
	l.advertiser.Solicit(l.now, Packet{Interface: iface, Source: from, Message: &Solicitation{}})
}

//rfc:4286 [3.2, 3.3] The Advertisement, whose query interval and robustness are zero without IGMP or MLD
func TestAdvertisementsOnTheWire(t *testing.T) {
	const header4 = "46c00020 00004000 0102f9a8 0a000005 e000006a 94040000 "
	const header6 = "6c000000 00100001 fe800000000000000000000000000005 ff02000000000000000000000000006a 3a000502 00000100 "
	for link, want := range map[Link]string{
		{"eth1", us4}: header4 + "3014cf6c 007d0002",
		{"eth2", us4}: header4 + "3014cfeb 00000000",
		{"eth1", us6}: header6 + "97146a37 007d0002",
	} {
		got := Marshal(newAdvertisingLAN(t, link).take(0)[0].Packet)
		if !bytes.Equal(got, unhex(want)) {
			t.Errorf("on %v it wrote %x\nwant %x", link, got, unhex(want))
		}
	}
}

//rfc:4286 [3.1, 3.4] Three Advertisements come quickly, and then one in 20 s, with jitter
func TestAdvertisementTimes(t *testing.T) {
	link := Link{"eth1", us4}
	l := newAdvertisingLAN(t, link)
	sent := l.take(time.Hour)
	gaps := map[time.Duration]bool{}
	for i, a := range sent[1:] {
		gap := a.at.Sub(sent[i].at)
		isQuick, isPeriodic := gap < 2*time.Second, (gap-20*time.Second).Abs() <= 500*time.Millisecond
		if i < 2 && !isQuick || i >= 2 && !isPeriodic {
			t.Errorf("gap %d is %v", i, gap)
		}
		gaps[gap] = true
	}
	if len(gaps) < 100 {
		t.Errorf("%d Advertisements had %d different gaps", len(sent), len(gaps))
	}

	slower := defaults
	slower.QueryInterval = 300 * time.Second
	l.Reconfigure(l.now, slower)
	l.advertiser.SetLinks(l.now, []Link{link})
	if len(l.take(0)) > 0 || l.take(21 * time.Second)[0].Message.(*Advertisement).QueryInterval != slower.QueryInterval {
		t.Error("a new query interval is sent at once, or not at all")
	}

	l.advertiser.SetLinks(l.now, nil)
	if sent = l.take(time.Hour); len(sent) > 0 {
		t.Errorf("without a link it sent %v", sent)
	}
}

//rfc:4286 [3.1.6, 3.4] A Solicitation is answered within 2 s, unless an answer is pending
func TestSolicitationsAreAnswered(t *testing.T) {
	l := newAdvertisingLAN(t, Link{"eth1", us4})
	l.take(5 * time.Second)
	l.solicit("eth2", host4)
	l.solicit("eth1", host6)
	if sent := l.take(2 * time.Second); len(sent) > 0 {
		t.Errorf("those of other links brought %v", sent)
	}

	l.solicit("eth1", host4)
	due, _ := l.advertiser.Deadline()
	l.solicit("eth1", host4)
	if sent := l.take(2 * time.Second); len(sent) != 1 || !sent[0].at.Equal(due) || len(l.take(17*time.Second)) > 0 {
		t.Errorf("two brought %v, or the periodic timer ran on", sent)
	}

	answers := 0
	for range 10_000 {
		l.solicit("eth1", host4)
		answers += len(l.take(time.Millisecond))
	}
	if answers < 5 || answers > 100 {
		t.Errorf("a flood of 10 s brought %d answers", answers)
	}
}

//rfc:4286 [4.4] A Solicitation must go to all routers, from a link-local address in IPv6
func TestBadSolicitations(t *testing.T) {
	to := func(from, destination netip.Addr, payload string) []byte {
		d := datagram{source: from, destination: destination, ttl: 1, payload: unhex(payload)}
		return d.wrap()
	}
	for name, packet := range map[string][]byte{
		"a wrong checksum":     withByte(to(host4, allRouters.v4, "31000000"), 25, 1),
		"to another group":     to(host4, group4, "31000000"),
		"to another IPv6 one":  to(host6, group6, "98000000"),
		"from a global source": to(source6, allRouters.v6, "98000000"),
	} {
		p, err := Parse(packet)
		if err == nil || p.Message != nil {
			t.Errorf("%s: got %#v", name, p.Message)
		}
	}
}

func TestOtherRoutersDiscoveryIsNoError(t *testing.T) {
	for payload, from := range map[string]netip.Addr{"30140000 007d0002": host4, "32000000": host4, "97140000 007d0002": host6, "99000000": host6} {
		_, err := Parse(sent(from, payload))
		if !errors.Is(err, ErrIgnored) {
			t.Errorf("%s: got %v", payload, err)
		}
	}
}

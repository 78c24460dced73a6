package bgp

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"sagw/internal/bgp/session"
	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
)

const kept, withdrawn = "kept", "withdrawn"

// secondMessages say what becomes of sourceActive(1) when they follow its announcement.
var secondMessages = map[string]struct {
	update []byte
	want   string // or the NOTIFICATION
}{
	"MP_REACH last":              {updateOf(hexUsual, hexReach), kept},
	"beside an empty MP_UNREACH": {updateOf("800f03 000105", hexReach, hexUsual), kept},
	"unknown attributes":         {updateOf(hexReach, hexUsual, "c0f001 00", "80f101 00", "c02803 010000"), kept},
	"needless bad NEXT_HOP":      {updateOf(hexReach, hexUsual, "400301 00"), kept},
	"NO_EXPORT":                  {updateOf(hexReach, hexUsual, "c00804 ffffff01"), kept},
	"repeated attribute":         {updateOf(hexReach, hexUsual, "400101 07"), kept},
	"bad AGGREGATOR":             {updateOf(hexReach, hexUsual, "c00701 00"), kept},
	"bad ATOMIC_AGGREGATE":       {updateOf(hexReach, hexUsual, "400601 00"), kept},
	"unknown route type":         {updateOf("800e21 000105 04c0000209 00 0902abcd"+hexRoute, hexUsual), kept},
	"IPv4 route under AFI 2":     {updateOf("800e1d 000205 04c0000209 00"+hexRoute, hexUsual), kept},
	"IPv6 next hop":              {updateOf("800e29 000105 1020010db8000000000000000000000009 00"+hexRoute, hexUsual), kept},
	"unknown family":             {updateOf("800e09 001946 04c0000209 00", hexUsual), kept},
	"withdrawal with attributes": {updateOf(hexUnreach, hexUsual), withdrawn},
	"bad ORIGIN":                 {updateOf(hexReach, "400101 03", hexASPath, hexTarget), withdrawn},
	"no AS_PATH":                 {updateOf(hexReach, hexOrigin, hexTarget), withdrawn},
	"AS_PATH of the wrong width": {updateOf(hexReach, hexOrigin, "400204 0201fde9", hexTarget), withdrawn},
	"wrong flags":                {updateOf(hexReach, "c00101 00", hexASPath, hexTarget), withdrawn},
	"bad MED":                    {updateOf(hexReach, hexUsual, "800402 0000"), withdrawn},
	"bad communities":            {updateOf(hexReach, hexUsual, "c00800"), withdrawn},
	"bad IPv6 communities":       {updateOf(hexReach, hexUsual, "c01908 0002fde800000001"), withdrawn},
	"bad PMSI":                   {updateOf(hexReach, hexUsual, "c01607 00060003e9c000"), withdrawn},
	"attribute overruns":         {updateOf(hexReach, hexUsual, "c00820 00"), withdrawn},
	"own AS":                     {updateOf(hexReach, hexOrigin, "400206 02010000fde8", hexTarget), withdrawn},
	"own originator id":          {updateOf(hexReach, hexUsual, "800904 c0000201"), withdrawn},
	"two MP_REACH":               {updateOf(hexReach, hexReach, hexUsual), "3/1"},
	"overrun hides the routes":   {updateOf(hexUsual, "c00880", hexReach), "3/1"},
	"bad attribute, no routes":   {updateOf("400101 03"), "3/1"},
	"lengths overrun":            {frame(wire.MsgUpdate, unhex("0000 0010 00")), "3/1"},
	"short MP_REACH":             {updateOf("800e04 00010504", hexUsual), "3/9"},
	"next hop of 5 bytes":        {updateOf("800e1e 000105 05c000020900 00"+hexRoute, hexUsual), "3/9"},
	"route overruns":             {updateOf("800e0c 000105 04c0000209 00 051200", hexUsual), "3/9"},
	"originator of 3 bytes":      {announcementOf("010b 0000fde800000001 c00002"), "3/9"},
	"short VPN route":            {updateOf("800f06 000180 10 0000"), "3/9"},
	"prefix of 33 bits":          {frame(wire.MsgUpdate, unhex("0006 210a00000000 0000")), "3/10"},
	"bad marker":                 {append([]byte{0}, wire.KeepAlive[1:]...), "1/1"},
	"long KEEPALIVE":             {frame(wire.MsgKeepAlive, []byte{0}), "1/2"},
	"unknown message":            {frame(9, nil), "1/3"},
	"second OPEN":                {defaultOpen().Encode(), "5/3"},
}

//rfc:6514 [5] The PMSI Tunnel attribute; a malformed one withdraws its routes
//rfc:6515 [2] A PE address of neither family's length makes the attribute incorrect
//rfc:4271 [6.1] A bad marker, length or type
//rfc:4271 [6.3] An UPDATE whose routes cannot be found
//rfc:4271 [6.6] A message that the state does not allow
//rfc:4271 [9.1.2] A route with our own AS is not used
//rfc:4456 [8] ORIGINATOR_ID and CLUSTER_LIST are added, and stop loops
//rfc:7606 [3] Wrong flags or a missing attribute withdraw; of a repeated attribute the first counts; two MP_REACH reset
//rfc:7606 [4] An attribute overruns the list
//rfc:7606 [5.1] The MP attribute is sent first, and accepted anywhere
//rfc:7606 [5.2, 5.3, 7.11] Bad attributes without routes, bad NLRI and a bad next hop reset
//rfc:7606 [7.1, 7.2, 7.4, 7.8, 7.15] A bad ORIGIN, AS_PATH, MED, community or IPv6 extended community withdraws
//rfc:7606 [7.6, 7.7] A bad ATOMIC_AGGREGATE or AGGREGATOR is left out, and the routes stay
func TestErrorHandling(t *testing.T) {
	for name, tt := range secondMessages {
		runInNetwork(t, name, func(t *testing.T, n *network) {
			s := n.start(1, nil, passiveAt(9))
			blue, p := attach(s, "blue", "65000:1"), establish(t, s, defaultOpen())
			p.send(updateOf(hexReach, hexUsual, "800404 00000001"))
			blue.expect(t, sourceActive(1))
			p.send(tt.update)
			got := p.notification()
			if routes := len(blue.pull()); got == "" {
				got = []string{withdrawn, kept}[routes]
			} else if routes > 0 {
				t.Error("the route outlived its session")
			}
			if got != tt.want {
				t.Errorf("got %s, want %s", got, tt.want)
			}
		})
	}
}

//rfc:4271 [4.2, 4.4, 6.5] The hold timer, KEEPALIVEs, and a hold time of zero
func TestHoldTimer(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		s := n.start(1, nil, passiveAt(9))
		p := establish(t, s, defaultOpen())
		settle(89 * time.Second)
		if got := p.drain(); len(got) != 2 || !bytes.Equal(got[1], wire.KeepAlive) {
			t.Errorf("got %x, want two KEEPALIVEs", got)
		}
		settle(time.Second)
		if got := p.notification(); got != "4/0" {
			t.Errorf("got %q at the end of the hold time", got)
		}

		o := defaultOpen()
		o.HoldTime = 0
		p = establish(t, s, o)
		settle(24 * time.Hour)
		if got := p.drain(); len(got) != 0 || s.Peers()[0].State != session.Established {
			t.Errorf("with hold time 0 got %x and state %v", got, s.Peers()[0].State)
		}
		if s.Stop(false); p.notification() != "6/2" {
			t.Error("no Cease on shutdown")
		}
	})
}

//rfc:4271 [9.2] An unchanged route is not sent again
//rfc:4724 [2] The End-of-RIB marker
//rfc:2918 Route refresh
func TestPackingRefreshAndEndOfRIB(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		s := n.start(1, nil, passiveAt(9))
		blue := attach(s, "blue")
		for i := range 400 {
			blue.announce([]string{"65000:1", "65000:2"}[i%2], sourceActive(i))
		}
		o, p := defaultOpen(), dialScripted(t, s)
		o.Families = 1 << wire.MVPN4
		p.send(o.Encode(), wire.KeepAlive)
		got := p.drain()[2:]
		if len(got) != 3 || !bytes.Equal(got[2], updateOf("800f03 000105")) {
			t.Fatalf("got %d messages, want one for each set of attributes and End-of-RIB", len(got))
		}
		p.send(refreshOf(wire.MVPN4))
		if again := p.drain(); !slices.EqualFunc(again, got[:2], bytes.Equal) {
			t.Errorf("a refresh gave %d messages", len(again))
		}
		blue.announce("65000:1", sourceActive(0))
		if again := p.drain(); len(again) != 0 {
			t.Errorf("an unchanged route was sent again: %x", again)
		}
	})
}

//rfc:4271 [6.7] Cease, on shutdown and beyond a limit on routes
func TestMaxRoutes(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		config := passiveAt(9)
		config.MaxRoutes = 1
		s := n.start(1, nil, config)
		p := establish(t, s, defaultOpen())
		p.send(updateOf(hexReach, hexUsual), updateOf(strings.Replace(hexReach, "0a000001", "0a000002", 1), hexUsual))
		if _, routes := s.Drops(); p.notification() != "6/1" || routes != 0 || s.Peers()[0].State != session.Idle {
			t.Fatalf("%d routes, %+v", routes, s.Peers()[0])
		}
		if got := dialScripted(t, s).drain(); len(got) != 0 {
			t.Error("the peer was let in again at once")
		}
		settle(time.Minute)
		establish(t, s, defaultOpen())
	})
}

//rfc:9687 A peer that reads nothing is dropped
func TestPeerThatNeverReadsIsDropped(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		s := n.start(1, nil, passiveAt(9))
		blue, o := attach(s, "blue"), defaultOpen()
		o.HoldTime = 0
		establish(t, s, o)
		for i := range 20_000 {
			blue.announce("65000:1", sourceActive(i))
		}
		settle(time.Hour)
		blue.WithdrawAll()
		cause, notified := errors.AsType[*wire.Notification](s.Peers()[0].LastError)
		if _, routes := s.Drops(); !notified || cause.Code != wire.CodeSendHold || routes != 0 {
			t.Errorf("%d routes, %+v", routes, s.Peers()[0])
		}
	})
}

//rfc:4271 [6.8] A collision leaves one session
//rfc:4724 [4.2, 5] A new connection replaces the old one
func TestSecondConnection(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		s := n.start(1, nil, passiveAt(9))
		first, second := establish(t, s, defaultOpen()), dialScripted(t, s)
		second.send(defaultOpen().Encode())
		if got := second.notification(); got != "6/7" || s.Peers()[0].Resets != 0 {
			t.Errorf("the newcomer got %q; %+v", got, s.Peers()[0])
		}
		_ = first.Close()
		settle(0)

		blue, o := attach(s, "blue", "65000:1"), defaultOpen()
		o.Graceful, o.RestartTime, o.Retained, o.Preserved = true, time.Minute, wire.MVPNFamilies, wire.MVPNFamilies
		establish(t, s, o).send(updateOf(hexReach, hexUsual))
		restarted := establish(t, s, o) // with graceful restart, the newcomer takes over
		blue.expect(t, sourceActive(1))
		restarted.send(updateOf("800f03 000105"))
		blue.expect(t)
	})
}

func TestStrangerIsClosed(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		s := n.start(1, nil, passiveAt(8))
		got := dialScripted(t, s).drain()
		if drops, _ := s.Drops(); len(got) != 0 || drops[drop.UnknownPeer] != 1 {
			t.Errorf("got %x, counted %d", got, drops[drop.UnknownPeer])
		}
	})
}

package session

import (
	"bytes"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/diagnosis"
)

//rfc:4271 [6.2] A bad AS, identifier or hold time in an OPEN
func TestBadOpen(t *testing.T) {
	for want, change := range map[string]func(*wire.Open){
		"2/2": func(o *wire.Open) { o.ASN = 65001 },
		"2/3": func(o *wire.Open) { o.RouterID = address(1) },
		"2/6": func(o *wire.Open) { o.HoldTime = 2 * time.Second },
	} {
		synctest.Test(t, func(t *testing.T) {
			peer, _ := newPeer(t)
			o, p := defaultOpen(), dialScripted(t, peer)
			change(o)
			p.send(o.Encode())
			if got := p.notification(); got != want {
				t.Errorf("got %q, want %s", got, want)
			}
		})
	}
}

// RFC 4271 section 6.2.
//
//rfc:4271 [6.2] An unsupported version or optional parameter in an OPEN
func TestUnsupportedVersionOrParameter(t *testing.T) {
	for name, tt := range map[string]struct{ open, notification string }{
		"version 5":   {"05 fde8 005a c0000209 00", "0201 0004"},
		"parameter 1": {"04 fde8 005a c0000209 03 010100", "0204"},
	} {
		synctest.Test(t, func(t *testing.T) {
			peer, _ := newPeer(t)
			p := dialScripted(t, peer)
			p.send(frame(wire.MsgOpen, unhex(tt.open)))

			got, want := p.drain(), frame(wire.MsgNotification, unhex(tt.notification))
			if len(got) == 0 || !bytes.Equal(got[len(got)-1], want) {
				t.Errorf("%s: got %x, want %x last", name, got, want)
			}
		})
	}
}

// RFC 4271 section 10.
//
//rfc:4271 [10] Retries have jitter
func TestRetriesHaveJitter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		peer, owner := newPeer(t)
		peer.Start()

		var pauses []time.Duration
		last := <-owner.dialed
		for range 30 {
			next := <-owner.dialed
			pauses = append(pauses, next.Sub(last))
			last = next
		}

		backedOff := pauses[5:]
		shortest, longest := slices.Min(backedOff), slices.Max(backedOff)
		isInRange := shortest >= peer.config.ConnectRetry*3/4 && longest <= peer.config.ConnectRetry
		if !isInRange || shortest == longest {
			t.Errorf("the pauses are %v, want them spread from 0.75 to 1 times %v", backedOff, peer.config.ConnectRetry)
		}
	})
}

func expectState(t *testing.T, p *Peer, want State) {
	t.Helper()
	settle(0)
	if got := p.Status(&diagnosis.Arrivals{}).State; got != want {
		t.Fatalf("the state is %v, want %v", got, want)
	}
}

func TestOwnerFollowsASessionThroughItsStates(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		peer, owner := newPeer(t)
		expectState(t, peer, Active)
		p := dialScripted(t, peer)
		expectState(t, peer, OpenSent)
		o := defaultOpen()
		o.Families = wire.MVPNFamilies
		p.send(o.Encode())
		expectState(t, peer, OpenConfirm)
		owner.expect(t)

		p.send(wire.KeepAlive, frame(wire.MsgUpdate, unhex("0000 0006 800f03 000105")))
		expectState(t, peer, Established)
		owner.expect(t, "serve", "end of ipv4_mvpn")
		if s, _ := peer.Current(); s.Unfinished() != 1<<wire.MVPN6 {
			t.Errorf("End-of-RIB has yet to come for %v", s.Unfinished())
		}

		peer.Reset()
		expectState(t, peer, Active)
		owner.expect(t, "down", "ended: sent NOTIFICATION 6/4: reset by the operator")
		if got := p.notification(); got != "6/4" {
			t.Errorf("the peer got %q", got)
		}
	})
}

func TestSessionEndsBeforeItsSuccessorIsServed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		peer, owner := newPeer(t)
		o := defaultOpen()
		o.Graceful = true
		dialScripted(t, peer).send(o.Encode(), wire.KeepAlive)
		dialScripted(t, peer).send(o.Encode(), wire.KeepAlive)
		owner.expect(t, "serve", "down", "ended: the peer opened a new connection", "serve")
	})
}

func TestEarlyMessageEndsTheHandshake(t *testing.T) {
	update := frame(wire.MsgUpdate, unhex("0000 0000"))
	for want, messages := range map[string][][]byte{"5/1": {wire.KeepAlive}, "5/2": {defaultOpen().Encode(), update}} {
		synctest.Test(t, func(t *testing.T) {
			peer, owner := newPeer(t)
			p := dialScripted(t, peer)
			p.send(messages...)
			if got := p.notification(); got != want {
				t.Errorf("got %q, want %s", got, want)
			}
			owner.expect(t)
		})
	}
}

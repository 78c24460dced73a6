package bfd

import (
	"errors"
	"slices"
	"testing"
	"time"
)

const ms = time.Millisecond

var (
	epoch       = time.Unix(1_000_000, 0)
	usualTimers = Timers{Interval: 200 * ms, Multiplier: 3}
)

func fromPeer(state State, flags Flags) Packet {
	return Packet{
		State: state, Flags: flags, DetectMult: 3, MyDiscriminator: 2, YourDiscriminator: 1,
		DesiredMinTx: 50 * ms, RequiredMinRx: 50 * ms,
	}
}

func hear(t *testing.T, s *Session, now time.Time, p Packet) Change {
	t.Helper()
	change, err := s.Receive(now, p)
	if err != nil {
		t.Fatal(err)
	}
	return change
}

func drain(t *testing.T, s *Session, now time.Time) (packets []Packet) {
	t.Helper()
	for range 5 {
		p, isDue := s.NextPacket(now)
		if !isDue {
			return packets
		}
		packets = append(packets, p)
	}
	t.Fatalf("the session sends without end: %+v", packets)
	return nil
}

// sessionIn returns a session that has sent all it owes, and is in no Poll Sequence.
func sessionIn(t *testing.T, state State) *Session {
	s := NewSession(1, usualTimers)
	switch state {
	case AdminDown:
		s.Disable()
	case Init:
		hear(t, s, epoch, fromPeer(Down, 0))
	case Up:
		hear(t, s, epoch, fromPeer(Init, 0))
		hear(t, s, epoch, fromPeer(Up, Final))
		hear(t, s, epoch, fromPeer(Up, 0))
	case Down:
	}
	drain(t, s, epoch)
	return s
}

//rfc:5880 [6.2] The state machine
//rfc:5882 [3.2, 4.2] AdminDown is no failure
func TestEveryTransition(t *testing.T) {
	for ours, next := range map[State][4]State{ // by the peer's state: AdminDown, Down, Init, Up
		AdminDown: {AdminDown, AdminDown, AdminDown, AdminDown},
		Down:      {Down, Init, Up, Down},
		Init:      {Down, Init, Up, Up},
		Up:        {Down, Down, Up, Up},
	} {
		for theirs, want := range next {
			s := sessionIn(t, ours)
			change := hear(t, s, epoch, fromPeer(State(theirs), 0))

			isFailure := ours == Up && State(theirs) == Down
			if change.To != want || change.Failed != isFailure {
				t.Errorf("%v hears %v: %+v", ours, State(theirs), change)
			}
			toldAtOnce := len(drain(t, s, epoch)) == 1
			if toldAtOnce != (want != ours) {
				t.Errorf("%v hears %v: a packet at once is %v", ours, State(theirs), toldAtOnce)
			}
		}
	}
}

//rfc:5880 [6.2] The state machine
func TestHandshakeBytes(t *testing.T) {
	s := NewSession(1, usualTimers)
	expect := func(want ...string) {
		t.Helper()
		got := drain(t, s, epoch)
		same := func(p Packet, wire string) bool { return slices.Equal(p.Append(nil), unhex(wire)) }
		if !slices.EqualFunc(got, want, same) {
			t.Fatalf("got %+v, want %v", got, want)
		}
	}
	const slow, fast = "000f4240 00030d40 00000000", "00030d40 00030d40 00000000"

	expect("27 00 03 18 00000001 00000000"+slow, "20 40 03 18 00000001 00000000"+slow)
	hear(t, s, epoch, fromPeer(Down, 0))
	expect("20 80 03 18 00000001 00000002" + slow)
	hear(t, s, epoch, fromPeer(Up, Poll))
	expect("20 d0 03 18 00000001 00000002"+fast, "20 e0 03 18 00000001 00000002"+fast)
	s.Disable()
	expect("27 00 03 18 00000001 00000002" + slow)
}

//rfc:5880 [6.8.3] A session that is not Up sends about once a second
//rfc:5880 [6.8.4] The detection time
func TestDetectionTime(t *testing.T) {
	s := sessionIn(t, Up)
	p := fromPeer(Up, 0)
	p.DetectMult, p.DesiredMinTx = 5, 300*ms
	hear(t, s, epoch, p)

	expiry := epoch.Add(1500 * ms)
	if change := s.Advance(expiry.Add(-1)); change.To != Up {
		t.Fatalf("too early: %+v", change)
	}
	want := Change{From: Up, To: Down, Diagnostic: DetectionTimeExpired, Failed: true, LastAlive: epoch}
	if change := s.Advance(expiry); change != want {
		t.Fatalf("got %+v", change)
	}
	sent := drain(t, s, expiry)[0]
	if sent.YourDiscriminator != 0 || sent.DesiredMinTx != time.Second || s.TransmitInterval() != time.Second {
		t.Errorf("then it sends %+v every %v", sent, s.TransmitInterval())
	}

	change := sessionIn(t, Init).Advance(expiry)
	if change.To != Down || change.Failed {
		t.Errorf("from Init: %+v", change)
	}
}

//rfc:5880 [6.3] A packet with another discriminator is not for this session
func TestAnotherDiscriminatorKeepsNothingAlive(t *testing.T) {
	s := sessionIn(t, Up)
	p := fromPeer(Up, 0)
	p.YourDiscriminator = 9
	_, err := s.Receive(epoch.Add(500*ms), p)
	change := s.Advance(epoch.Add(600 * ms))
	if !errors.Is(err, errYourDiscriminator) || !change.Failed {
		t.Errorf("got %v and %+v", err, change)
	}
}

//rfc:5880 [6.8.7] Jitter; no periodic packets to a peer that wants none
func TestJitter(t *testing.T) {
	for multiplier, longest := range map[uint8]time.Duration{3: 1000 * ms, 1: 900 * ms} {
		s := NewSession(1, Timers{Interval: 200 * ms, Multiplier: multiplier})
		now := epoch
		var gaps []time.Duration
		for range 1000 {
			drain(t, s, now)
			gaps = append(gaps, s.Deadline().Sub(now))
			now = s.Deadline()
		}
		least, most := slices.Min(gaps), slices.Max(gaps)
		if least < 750*ms || most > longest || most-least < 100*ms {
			t.Errorf("multiplier %d: gaps from %v to %v", multiplier, least, most)
		}
	}
}

//rfc:5880 [6.5, 6.8.3] New timers are confirmed by a Poll Sequence
func TestNewTimersWaitForFinal(t *testing.T) {
	s := sessionIn(t, Up)
	expect := func(when string, transmit, detection time.Duration) {
		t.Helper()
		if s.TransmitInterval() != transmit || s.DetectionTime() != detection {
			t.Fatalf("%s: every %v, detection in %v", when, s.TransmitInterval(), s.DetectionTime())
		}
	}

	s.SetTimers(Timers{Interval: time.Second, Multiplier: 3})
	expect("slower, unconfirmed", 200*ms, 3*time.Second)
	if extra := drain(t, s, epoch); len(extra) != 0 {
		t.Errorf("the Poll is an extra packet: %+v", extra)
	}
	if p := drain(t, s, epoch.Add(200*ms))[0]; p.Flags != Poll || p.DesiredMinTx != time.Second {
		t.Errorf("the next packet is %+v", p)
	}

	s.SetTimers(Timers{Interval: 100 * ms, Multiplier: 3})
	hear(t, s, epoch, fromPeer(Up, Final))
	hear(t, s, epoch, fromPeer(Up, Final))
	expect("Finals for the first change", time.Second, 3*time.Second)
	hear(t, s, epoch, fromPeer(Up, 0))
	expect("faster, unconfirmed", 100*ms, 3*time.Second)
	hear(t, s, epoch, fromPeer(Up, Final))
	expect("faster, confirmed", 100*ms, 300*ms)
}

//rfc:5880 [6.8.7] Jitter; no periodic packets to a peer that wants none
func TestPeerThatWantsNoPackets(t *testing.T) {
	noInterval := fromPeer(Up, Poll)
	noInterval.RequiredMinRx = 0
	for _, p := range []Packet{noInterval, fromPeer(Up, Demand|Poll)} {
		s := sessionIn(t, Up)
		hear(t, s, epoch, p)
		sent := drain(t, s, epoch.Add(500*ms))
		if len(sent) != 1 || sent[0].Flags != Final {
			t.Errorf("%+v draws %+v", p, sent)
		}
	}
}

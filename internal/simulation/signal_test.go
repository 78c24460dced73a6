package simulation

import "time"

// A signal wakes the reader or the writer of a connection, which then looks whether it has to wait on. Messages are most
// of a simulation's work, so each costs just one wake-up, when it arrives. The wire's lock guards a signal.
type signal struct {
	timer *time.Timer
	at    time.Time // for which the timer is set; zero once the waiter has woken
}

func newSignal() *signal { return &signal{timer: time.NewTimer(0), at: time.Now()} }

func (s *signal) send() { s.sendAt(time.Now()) }

// sendAt leaves an earlier signal alone. The zero time is never.
func (s *signal) sendAt(t time.Time) {
	if t.IsZero() {
		return
	}
	isPending := !s.at.IsZero()
	if !isPending || t.Before(s.at) {
		s.at = t
		s.timer.Reset(time.Until(t))
	}
}

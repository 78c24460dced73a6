package diagnosis

import "time"

// Expiries follows the sessions that end by the hold timer. Such a peer is established nearly all the time, and would
// look healthy whenever the operator looks.
type Expiries struct {
	inARow int
	last   error
}

// SessionEnded records the end of an established session.
func (e *Expiries) SessionEnded(fault error, byHoldTimer bool) {
	if !byHoldTimer {
		*e = Expiries{}
		return
	}
	e.inARow++
	e.last = fault
}

// Recur reports whether the present session, of the given age, is still likely to end as the last two did.
func (e *Expiries) Recur(age, holdTime time.Duration) bool { return e.inARow >= 2 && age <= 2*holdTime }

// Problem describes the expiries while they recur.
func (e *Expiries) Problem() string { return "the session keeps going down: " + Describe(e.last) }

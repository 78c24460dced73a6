package timers

import "time"

// In these the zero time is no time at all.

// HasCome reports whether a time is now or in the past.
func HasCome(at, now time.Time) bool { return !at.IsZero() && !at.After(now) }

// HasLasted reports whether something has gone on for at least so long.
func HasLasted(since, now time.Time, d time.Duration) bool {
	return !since.IsZero() && now.Sub(since) >= d
}

// Earlier returns the earlier of two times.
func Earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// AtOnce is the deadline of work that is waiting.
var AtOnce = time.Unix(0, 0)

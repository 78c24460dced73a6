package restart

import "time"

const (
	shortestPause, longestPause = time.Second, time.Minute
	// calmTime without a failure makes the next one a first one again.
	calmTime = 10 * time.Minute
)

// A Backoff keeps a VPN that fails as soon as it has started from taking a core. The zero value has seen no failure.
type Backoff struct {
	failedAt time.Time
	pause    time.Duration
}

// Next returns how long to wait after a failure. After the first one there is no wait.
func (b *Backoff) Next(now time.Time) time.Duration {
	b.pause = min(max(2*b.pause, shortestPause), longestPause)
	isFirst := b.failedAt.IsZero() || now.Sub(b.failedAt) >= calmTime
	if isFirst {
		b.pause = 0
	}
	b.failedAt = now
	return b.pause
}

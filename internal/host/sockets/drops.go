package sockets

import (
	"time"

	"sagw/internal/diagnosis"
)

// dropPoll is how often a listener's drop counter is read. The kernel offers no event for it.
const dropPoll = 2 * time.Second

// countsLife is how long a reading of the namespace's counts serves for comparison. Against an older one, mistakes that
// were mended long ago would be blamed. A new reading costs little delay, since TCP repeats a SYN within seconds.
const countsLife = time.Minute

// md5Counts are a network namespace's counts of dropped segments.
type md5Counts map[diagnosis.MD5Drop]uint64

// A dropCounter finds out why the kernel drops a listener's segments. The socket's counter does not say why, and the
// namespace's do not say for which socket, so it takes both to rise. The namespace's cost more, and are read only then.
type dropCounter struct {
	readSocket    func() (uint32, error)
	readNamespace func() (md5Counts, error)

	socket    uint32
	namespace md5Counts // nil if they could not be read
	readAt    time.Time
}

// poll returns the probable reasons for the drops since the last call.
func (c *dropCounter) poll(now time.Time) (reasons []diagnosis.MD5Drop) {
	socket, err := c.readSocket()
	if err != nil || socket == c.socket {
		return nil
	}
	namespace, err := c.readNamespace()
	if err != nil {
		return nil
	}
	isComparable := now.Sub(c.readAt) <= countsLife
	for why, before := range c.namespace {
		if isComparable && namespace[why] > before {
			reasons = append(reasons, why)
		}
	}
	c.socket, c.namespace, c.readAt = socket, namespace, now
	return reasons
}

func (l *Listener) newDropCounter(place Place) *dropCounter {
	c := &dropCounter{readSocket: l.dropCount, readNamespace: place.md5Counts, readAt: time.Now()}
	c.namespace, _ = c.readNamespace() // without them, the listener works and reports nothing
	return c
}

func (l *Listener) dropCount() (count uint32, err error) {
	raw, err := l.tcp.SyscallConn()
	if err != nil {
		return 0, err
	}
	err = Control(raw, func(fd int) (err error) {
		count, err = socketDrops(fd)
		return err
	})
	return count, err
}

// WatchDrops tells report of segments that the kernel probably dropped for their TCP-MD5 signature, until the listener
// is closed. It may be called once.
func (l *Listener) WatchDrops(report func(diagnosis.MD5Drop)) {
	for {
		next := time.Now().Truncate(dropPoll).Add(dropPoll) // thousands of listeners then share one wake-up
		select {
		case <-l.closed:
			return
		case <-time.After(time.Until(next)):
		}
		for _, why := range l.drops.poll(time.Now()) {
			report(why)
		}
	}
}

// Package probe tests provider tunnels by multipoint BFD (RFC 8562), from each root to the other PEs (RFC 9026 section
// 3.1.6). It shares no lock with a VPN, so work on that cannot make a tunnel seem dead.
package probe

import (
	"sync"
	"time"

	"sagw/internal/bfd"
	"sagw/internal/bgp/wire"
)

// A Session is what a root announces of its probes.
type Session = wire.MultipointBFD

// A Status is what a tail knows of a root's tunnel.
type Status uint8

// The statuses.
const (
	Unheard Status = iota // it is too early to say
	Up
	Impaired // the probes come, and say that the root cannot serve all of its site
	Down
	Restarting // the root has asked us to do without its probes for a while
)

// String returns the name used in JSON.
func (s Status) String() string {
	return [...]string{"unheard", "up", "impaired", "down", "restarting"}[s]
}

const (
	// shortestPatience is how long BGP and the core may take to add a new tail to a tunnel.
	shortestPatience = 10 * time.Second
	// maxStrangers bounds the sessions whose routes have not come yet, or have just gone (RFC 8562 section 8).
	maxStrangers = 256
	// lateness is what tells a timer that fires late because the process was held up.
	lateness = 20 * time.Millisecond
)

// Tails follows the probes that one VPN receives. It must be given Changed before its first use.
type Tails struct {
	// Changed is told when Statuses has news of a session that is watched. It must not block.
	Changed func()

	mu        sync.Mutex
	sessions  map[Session]*tail
	strangers int
}

type tail struct {
	status    Status
	isWatched bool
	expires   time.Time
	hadGrace  bool
	timer     *time.Timer
}

// Watch replaces the sessions whose silence counts. The interval is our own, which the other PEs probably have too.
func (t *Tails) Watch(sessions []Session, interval time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	isWanted := make(map[Session]bool, len(sessions))
	for _, s := range sessions {
		isWanted[s] = true
		if t.sessions[s] == nil {
			t.add(s, max(shortestPatience, multiplier*interval))
		}
	}

	isNews := false
	t.strangers = 0
	for s, session := range t.sessions {
		if isWanted[s] && !session.isWatched {
			session.waitAtLeast(multiplier * interval) // its probes may not have been let in meanwhile
		}
		isNews = isNews || session.isWatched != isWanted[s]
		session.isWatched = isWanted[s]
		isSilent := session.status == Unheard || session.status == Down
		switch {
		case session.isWatched:
		case isSilent || len(sessions) == 0:
			t.remove(s)
		default:
			t.strangers++
		}
	}
	if isNews {
		t.Changed()
	}
}

func (t *Tails) add(s Session, patience time.Duration) *tail {
	if t.sessions == nil {
		t.sessions = map[Session]*tail{}
	}
	session := &tail{expires: time.Now().Add(patience)}
	session.timer = time.AfterFunc(patience, func() { t.expire(s, session) })
	t.sessions[s] = session
	return session
}

func (session *tail) waitAtLeast(patience time.Duration) {
	if time.Until(session.expires) < patience {
		session.expires = time.Now().Add(patience)
		session.timer.Reset(patience)
	}
}

func (t *Tails) remove(s Session) {
	t.sessions[s].timer.Stop()
	delete(t.sessions, s)
}

// Receive takes a whole IP packet from the tunnel (RFC 8562 section 5.13.1). One that is no probe is ignored.
func (t *Tails) Receive(packet []byte) {
	source, p, err := parse(packet)
	if err != nil {
		return
	}
	s := Session{Source: source, Discriminator: uint32(p.MyDiscriminator)}
	detectionTime := time.Duration(p.DetectMult) * p.DesiredMinTx

	t.mu.Lock()
	defer t.mu.Unlock()
	session := t.sessions[s]
	if session == nil {
		if t.strangers >= maxStrangers {
			return
		}
		t.strangers++
		session = t.add(s, detectionTime)
	}
	session.expires, session.hadGrace = time.Now().Add(detectionTime), false
	session.timer.Reset(detectionTime)
	t.setStatus(s, session, statusIn(p))
}

func statusIn(p bfd.Packet) Status {
	switch {
	case p.State != bfd.Up:
		return Down
	case p.Diagnostic == bfd.ConcatenatedPathDown, p.Diagnostic == bfd.ReverseConcatenatedPathDown:
		return Impaired
	case p.Diagnostic == bfd.AdministrativelyDown:
		return Restarting
	}
	return Up
}

func (t *Tails) expire(s Session, session *tail) {
	t.mu.Lock()
	defer t.mu.Unlock()
	late := time.Since(session.expires)
	switch {
	case t.sessions[s] != session || late < 0:
	case late > lateness && !session.hadGrace: // the next probe may be waiting in the socket
		session.hadGrace = true
		session.timer.Reset(5 * lateness)
	default:
		t.setStatus(s, session, Down)
	}
}

func (t *Tails) setStatus(s Session, session *tail, status Status) {
	old := session.status
	session.status = status
	switch {
	case session.isWatched && status != old:
		t.Changed()
	case !session.isWatched && status == Down:
		t.remove(s)
		t.strangers--
	}
}

// Statuses returns those of all sessions. A session that is not listed is Unheard.
func (t *Tails) Statuses() map[Session]Status {
	t.mu.Lock()
	defer t.mu.Unlock()
	statuses := make(map[Session]Status, len(t.sessions))
	for s, session := range t.sessions {
		statuses[s] = session.status
	}
	return statuses
}

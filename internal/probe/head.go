package probe

import (
	"math/rand/v2"
	"sync"
	"time"

	"sagw/internal/bfd"
)

// multiplier is how many probes in a row a tail must miss.
const multiplier = 3

// HeadConfig says what a Head sends. The zero value is nothing.
type HeadConfig struct {
	Session
	Interval time.Duration
	// IsImpaired asks the tails to prefer another PE, though the tunnel works (RFC 9026 section 3.1.7).
	IsImpaired bool
}

// A Head sends the probes of one tunnel. The zero value sends none. It is Up from its first packet, where RFC 8562 section
// 5.9 would have it start Down: the kernel may have gone on forwarding since the last process.
type Head struct {
	mu     sync.Mutex
	config HeadConfig
	send   func(packet []byte)
	timer  *time.Timer

	// A longer interval is first announced at the old one (RFC 8562 section 5.10).
	pace  time.Duration
	polls int

	isPausing bool
}

// Configure changes what is sent, and how. A change goes out at once.
func (h *Head) Configure(config HeadConfig, send func(packet []byte)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	old := h.config
	h.config, h.send = config, send
	if config == old {
		return
	}
	switch {
	case old.Interval == 0:
		h.polls = 0
	case config.Interval != old.Interval:
		h.polls = multiplier
	}
	if h.polls == 0 || config.Interval < h.pace {
		h.pace = config.Interval
	}
	h.transmit()
}

// Greet sends a probe now, for a tail that has just been added to the tunnel.
func (h *Head) Greet() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.transmit()
}

func (h *Head) transmit() {
	if h.timer != nil {
		h.timer.Stop()
	}
	if h.config.Interval == 0 {
		return
	}
	h.sendOne()
	if h.polls == 0 {
		h.pace = h.config.Interval
	}
	pause := h.pace - rand.N(h.pace/4) // RFC 8562 section 5.13.3
	if h.timer == nil {
		h.timer = time.AfterFunc(pause, h.Greet)
	} else {
		h.timer.Reset(pause)
	}
}

func (h *Head) sendOne() {
	p := bfd.Packet{
		State: bfd.Up, Flags: bfd.Multipoint | bfd.Demand, DetectMult: multiplier,
		MyDiscriminator: bfd.Discriminator(h.config.Discriminator), DesiredMinTx: h.config.Interval,
	}
	if h.polls > 0 {
		p.Flags |= bfd.Poll
		h.polls--
	}
	if h.config.IsImpaired {
		p.Diagnostic = bfd.ConcatenatedPathDown
	}
	if h.isPausing {
		p.Diagnostic = bfd.AdministrativelyDown // but Up, since the kernel forwards
	}
	h.send(marshal(h.config.Source, p))
}

// Pause stops the probes, and has the tails wait for some time before they miss them. It is for a restart, across which the
// kernel goes on forwarding.
func (h *Head) Pause(longest time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.config.Interval > 0 {
		h.config.Interval = max(h.config.Interval, longest/multiplier)
		h.isPausing = true
		for h.polls = multiplier; h.polls > 0; {
			h.sendOne()
		}
		h.isPausing = false
	}
	h.config = HeadConfig{}
	h.transmit()
}

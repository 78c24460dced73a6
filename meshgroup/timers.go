package meshgroup

import (
	"cmp"
	"math"
	"math/bits"
	"time"

	"sagw/internal/slab"
	"sagw/msdp"
)

// A tick is a time since the table was made. Four bytes of them last 13 years.
type tick uint32

const (
	tickLength      = 100 * time.Millisecond
	never      tick = math.MaxUint32

	// blockSize neighbouring entries share their timers, and fill one periodic SA message.
	blockSize = msdp.EntriesPerMessage
)

type block struct {
	expire    tick // no origin in the block expires earlier
	advertise tick
}

type timers struct {
	epoch   time.Time
	blocks  []block
	due     tick // the earliest timer of any block
	latest  tick // of the last Advance
	cursor  int  // the block at which an unfinished Advance goes on
	nextDue tick // due, as far as that Advance has got
}

func (t *timers) after(now time.Time, d time.Duration) tick {
	return tick(min((now.Sub(t.epoch)+d+tickLength-1)/tickLength, time.Duration(never-1)))
}

func (t *timers) time(at tick) time.Time { return t.epoch.Add(time.Duration(at) * tickLength) }

func (t *timers) block(id slab.ID) (*block, int) {
	index := int(id-1) / blockSize
	for len(t.blocks) <= index {
		t.blocks = append(t.blocks, block{never, never})
	}
	return &t.blocks[index], index
}

func (t *timers) wakeAt(at tick) { t.due, t.nextDue = min(t.due, at), min(t.nextDue, at) }

func (t *timers) expireAt(id slab.ID, at tick) {
	if b, _ := t.block(id); at < b.expire {
		b.expire = at
		t.wakeAt(at)
	}
}

// schedule makes sure that the entry's block is advertised periodically.
func (t *Table) schedule(now time.Time, id slab.ID) {
	if b, index := t.block(id); b.advertise == never {
		b.advertise = t.firstAdvertisement(now, index)
		t.wakeAt(b.advertise)
	}
}

// firstAdvertisement spreads the blocks over the interval (RFC 3618 section 5.2). Reversing the bits of the index does
// that evenly for any number of blocks, so none has to move as the table grows. Waking costs more than a few blocks
// do, so they are gathered into a limited number of bursts.
func (t *Table) firstAdvertisement(now time.Time, index int) tick {
	const bursts = 120
	fraction := float64(bits.Reverse32(uint32(index))) / (1 << 32)
	at := t.after(now, time.Duration(float64(t.config.AdvertiseInterval)*(1-fraction)))
	step := tick(max(t.config.AdvertiseInterval/tickLength/bursts, 1))
	return max(at/step*step, t.after(now, tickLength))
}

func (t *Table) respread() {
	for i := range t.blocks {
		if b := &t.blocks[i]; b.advertise != never {
			b.advertise = t.firstAdvertisement(t.time(t.latest), i)
			t.wakeAt(b.advertise)
		}
	}
}

// Deadline returns when Advance and NextRoutes should next be called. It may lie in the past.
func (t *Table) Deadline() (deadline time.Time, ok bool) {
	if t.recheck != 0 || t.remap.cursor != 0 {
		return t.epoch, true
	}
	consider := func(at time.Time) {
		at = cmp.Or(at, t.epoch)
		if !ok || at.Before(deadline) {
			deadline, ok = at, true
		}
	}
	t.recent.deadlines(consider)
	if !t.routesDue.IsZero() {
		consider(t.routesDue)
	}
	if t.due != never {
		consider(t.time(t.due))
	}
	if len(t.gateways.former) > 0 {
		consider(t.gateways.former[0].until)
	}
	return deadline, ok
}

// Advance does one batch of the work that is due: expiry, periodic SAs and applying a new policy.
func (t *Table) Advance(now time.Time) {
	if t.recheck != 0 {
		t.recheck = t.entries.Step(t.recheck, batch, t.applyPolicy)
		t.reannounce = t.reannounce && t.recheck != 0
	}
	t.advanceRemapping()
	t.forgetFormerGateways(now)
	t.recent.advance(now, t.config.EchoHoldTime)
	if t.latest = tick(now.Sub(t.epoch) / tickLength); t.latest < t.due {
		return
	}
	if t.cursor == 0 {
		t.nextDue = never
		t.blocks = t.blocks[:min(len(t.blocks), (int(t.entries.End())+blockSize-2)/blockSize)]
	}
	for budget := batch / blockSize; t.cursor < len(t.blocks); t.cursor++ {
		if b := t.blocks[t.cursor]; min(b.expire, b.advertise) <= t.latest {
			if budget--; budget < 0 {
				return
			}
			t.advanceBlock(t.cursor)
		}
		t.nextDue = min(t.nextDue, t.blocks[t.cursor].expire, t.blocks[t.cursor].advertise)
	}
	t.cursor, t.due = 0, t.nextDue
}

func (t *Table) advanceBlock(index int) {
	b, first := &t.blocks[index], slab.ID(index*blockSize+1)
	if b.expire <= t.latest {
		b.expire = never
		for id := range t.entries.Range(first, first+blockSize) {
			b.expire = min(b.expire, t.expire(id))
		}
	}
	if b.advertise > t.latest {
		return
	}
	// The next round is counted from when this one was due, so that the period does not drift.
	interval := tick(max(t.config.AdvertiseInterval/tickLength, 1))
	next := b.advertise + interval*(1+(t.latest-b.advertise)/interval)
	b.advertise = never
	for id := range t.entries.Range(first, first+blockSize) {
		e := &t.entries.At(id).Value
		if e.kinds == 0 {
			continue
		}
		b.advertise = next
		for _, p := range t.peers {
			if onlyFromP := e.first.next == 0 && t.attrsOf(&e.first).peer == p; p.up && !onlyFromP {
				p.pending.Add(id)
			}
		}
	}
}

// expire removes the entry's origins whose time is up, and returns when the next one's is.
func (t *Table) expire(id slab.ID) tick {
	e, next := &t.entries.At(id).Value, never
	for o := range t.origins(e) {
		next = min(next, o.expires)
	}
	if next > t.latest {
		return next
	}
	before := t.offers(id)
	next = never
	t.removeOrigins(e, func(o *origin, attrs *originAttrs) bool {
		if o.expires <= t.latest && attrs.isWaiting {
			t.endWait(o, *attrs)
		}
		if o.expires <= t.latest {
			return true
		}
		next = min(next, o.expires)
		return false
	})
	t.settle(id, before)
	return next
}

func (t *Table) endWait(o *origin, attrs originAttrs) {
	attrs.isWaiting = false
	t.changeAttrs(o, &attrs)
	o.expires = t.after(t.time(o.expires), t.holdTime(&attrs))
}

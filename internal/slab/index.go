package slab

import "math/bits"

// Each change of a table moves so many slots to a resized index. That ends a move long before the next is due. Growth is the
// slower, since the new index's pages are then touched for the first time.
const (
	growthStep = 16
	shrinkStep = 64
)

// A slot's home is the top bits of its hash. Resizing then reads and writes in order, and never touches an entry.
type slot struct {
	hash uint32
	id   ID
}

// A ring holds slots by linear probing.
type ring struct {
	slots []slot
	shift uint8
}

func newRing(size int) ring {
	return ring{newSlots(size), uint8(32 - bits.TrailingZeros(uint(size)))}
}

func (r *ring) home(hash uint32) int { return int(hash >> r.shift) }

func (r *ring) wrap(position int) int { return position & (len(r.slots) - 1) }

func (r *ring) nextEmpty(position int) int {
	for r.slots[position].id != 0 {
		position = r.wrap(position + 1)
	}
	return position
}

// find returns the position of the slot with a hash whose ID isWanted, or of the empty slot where it belongs.
func (r *ring) find(hash uint32, isWanted func(ID) bool) int {
	for i := r.home(hash); ; i = r.wrap(i + 1) {
		s := r.slots[i]
		if s.id == 0 || s.hash == hash && isWanted(s.id) {
			return i
		}
	}
}

// vacate empties a slot, and closes the gap for the slots after it that could no longer be reached from their homes.
func (r *ring) vacate(hole int) {
	for i := r.wrap(hole + 1); r.slots[i].id != 0; i = r.wrap(i + 1) {
		passesTheHole := r.wrap(i-r.home(r.slots[i].hash)) >= r.wrap(i-hole)
		if passesTheHole {
			r.slots[hole] = r.slots[i]
			hole = i
		}
	}
	r.slots[hole] = slot{}
}

// An index changes size a little at a time, so that no change of a table pauses for longer as the table grows.
type index struct {
	current ring
	old     ring // without slots unless a move is under way
	start   int  // where in old the move began
	moved   int  // how many of old's homes, from start on, are now in current
}

func (x *index) size() int { return len(x.current.slots) }

func (x *index) isMoving() bool { return x.old.slots != nil }

// ringFor returns the one ring that can hold a hash.
func (x *index) ringFor(hash uint32) *ring {
	if x.isMoving() && x.old.wrap(x.old.home(hash)-x.start) >= x.moved {
		return &x.old
	}
	return &x.current
}

// fit takes one step towards the right size for a number of entries.
func (x *index) fit(entries int) {
	switch {
	case x.isMoving():
		x.moveSome()
	case x.size() == 0:
		x.current = newRing(minSlots)
	case entries >= x.size()/4*3:
		x.beginMove(2 * x.size())
	case x.size() > 4*minSlots && entries < x.size()/16:
		x.beginMove(x.size() / 4)
	}
}

func (x *index) beginMove(size int) {
	*x = index{current: newRing(size), old: x.current, start: x.current.nextEmpty(0)}
	x.moveSome()
}

// moveSome stops only at an empty slot, since no slot after that has its home before it.
func (x *index) moveSome() {
	step := growthStep
	if x.size() < len(x.old.slots) {
		step = shrinkStep
	}
	goal := min(x.moved+step, len(x.old.slots))
	for ; ; x.moved++ {
		s := &x.old.slots[x.old.wrap(x.start+x.moved)]
		if s.id != 0 {
			x.current.slots[x.current.nextEmpty(x.current.home(s.hash))] = *s
			*s = slot{}
		} else if x.moved >= goal {
			break
		}
	}

	if x.moved >= len(x.old.slots) {
		releaseSlots(x.old.slots)
		x.old = ring{}
	}
}

package slab

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	hugePageSize     = 2 << 20
	slotSize         = int(unsafe.Sizeof(slot{}))
	slotsPerHugePage = hugePageSize / slotSize
)

// newSlots puts a large index on huge pages. It is touched all over and at random, so small pages cost a fault for each
// at first and a TLB miss for each lookup later.
func newSlots(count int) []slot {
	if count < slotsPerHugePage {
		slots := make([]slot, count)
		clear(slots) // a fresh page that is read before it is written faults twice
		return slots
	}

	room := make([]slot, count+slotsPerHugePage)
	toBoundary := int(-uintptr(unsafe.Pointer(&room[0])) % hugePageSize)
	slots := room[toBoundary/slotSize:][:count]
	advise(slots, unix.MADV_HUGEPAGE)
	return slots
}

// releaseSlots keeps the kernel from filling the range again once it is freed.
func releaseSlots(slots []slot) {
	if len(slots) >= slotsPerHugePage {
		advise(slots, unix.MADV_NOHUGEPAGE)
	}
}

func advise(slots []slot, advice int) {
	_ = unix.Madvise(unsafe.Slice((*byte)(unsafe.Pointer(&slots[0])), len(slots)*slotSize), advice) // it is only advice
}

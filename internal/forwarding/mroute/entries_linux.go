package mroute

import (
	"errors"

	"sagw/internal/mcast"
)

// A vifSet has one bit for each VIF.
type vifSet uint32

func only(vif int) vifSet         { return 1 << vif }
func (s vifSet) has(vif int) bool { return s&only(vif) != 0 }

// An entry is a flow's VIFs. The zero value stands for no entry.
type entry struct {
	in  int
	out vifSet
	// counts keeps it in the kernel although it leads nowhere.
	counts bool
	// takesQueued gives it the packets that came while there was no entry, which are a new source's first.
	takesQueued bool
}

func (e entry) isNone() bool { return e.out == 0 && !e.counts }

func (e entry) uses(vif int) bool { return e.in == vif || e.out.has(vif) }

func (e entry) without(vif int) entry {
	if e.in == vif {
		return entry{}
	}
	e.out &^= only(vif)
	return e
}

// A flowTable keeps the kernel's entries equal to what is wanted, widened by what an earlier process left.
type flowTable struct {
	socket  socket
	wanted  map[mcast.SG]entry
	adopted map[mcast.SG]entry
}

func (t *flowTable) adopt(entries map[mcast.SG]entry) error {
	t.adopted = entries
	var err error
	for sg, e := range entries {
		if e.isNone() {
			delete(t.adopted, sg)
		}
		err = errors.Join(err, t.program(sg)) // without the register interface, which nobody would take out again
	}
	return err
}

func (t *flowTable) set(sg mcast.SG, e entry) error {
	if e.isNone() {
		delete(t.wanted, sg)
	} else {
		t.wanted[sg] = e
	}
	return t.program(sg)
}

// merged never narrows an adopted entry, since the gateway may not have heard from every receiver yet.
func (t *flowTable) merged(sg mcast.SG) entry {
	wanted, adopted := t.wanted[sg], t.adopted[sg]
	if wanted.isNone() {
		return adopted
	}
	if wanted.in == adopted.in {
		wanted.out |= adopted.out
	}
	return wanted
}

func (t *flowTable) program(sg mcast.SG) error {
	e := t.merged(sg)
	if e.isNone() {
		return t.socket.deleteFlow(sg)
	}
	_, exists := t.socket.flowCounts(sg)
	if !exists && !e.takesQueued {
		err := t.socket.discardQueued(sg, e.in)
		if err != nil {
			return err
		}
	}
	return t.socket.setFlow(sg, e)
}

// giveWay takes a VIF out of an adopted entry. Another router forwards the flow there, and the process may know too little
// of it to take part in the Assert.
func (t *flowTable) giveWay(sg mcast.SG, vif int) error {
	e := t.adopted[sg]
	if !e.out.has(vif) || e.in == vif {
		return nil
	}
	t.adopted[sg] = e.without(vif)
	return t.program(sg)
}

// forgetVIF takes a VIF out of every entry, so that the next interface with its number inherits no flow.
func (t *flowTable) forgetVIF(vif int) error {
	var err error
	for _, entries := range []map[mcast.SG]entry{t.adopted, t.wanted} {
		for sg, e := range entries {
			if !e.uses(vif) {
				continue
			}
			entries[sg] = e.without(vif)
			if entries[sg].isNone() {
				delete(entries, sg)
			}
			err = errors.Join(err, t.program(sg))
		}
	}
	return err
}

// restoreVIF is for a VIF that is back: the kernel leaves a missing one out of the entries that it is given.
func (t *flowTable) restoreVIF(vif int) error {
	var err error
	for sg, e := range t.wanted {
		if e.uses(vif) {
			err = errors.Join(err, t.program(sg))
		}
	}
	return err
}

func (t *flowTable) removeStale() error {
	adopted := t.adopted
	t.adopted = nil
	var err error
	for sg, e := range adopted {
		if t.wanted[sg] != e {
			err = errors.Join(err, t.program(sg))
		}
	}
	return err
}

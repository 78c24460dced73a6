package senders

import (
	"maps"
	"sagw/internal/mcast"
	"time"
)

// The kernel reports a flow without an entry only once in reportInterval. So that a gateway that becomes the DR need not
// wait for the next report, it keeps those of the senders that were another DR's.
const (
	reportInterval = 10 * time.Second
	// flushTime lets the flow have an entry that discards what the kernel has kept, which that DR has delivered.
	flushTime = 10 * time.Millisecond
)

type report struct {
	iface string
	at    time.Time
}

func (t *Table) overhear(iface string, sg mcast.SG) {
	_, isKnown := t.overheard[sg]
	if !isKnown && len(t.overheard) >= t.config.MaxSenders {
		return
	}
	t.overheard[sg] = report{iface, t.now}
	if !t.forget.IsRunning() {
		t.timers.Set(&t.forget, t.now.Add(reportInterval))
	}
}

func (t *Table) forgetOverheard() {
	maps.DeleteFunc(t.overheard, func(_ mcast.SG, r report) bool { return t.now.Sub(r.at) >= reportInterval })
	if len(t.overheard) > 0 {
		t.timers.Set(&t.forget, t.now.Add(reportInterval))
	}
}

// takeOverOverheard makes senders of those on the LANs whose DR we have become.
func (t *Table) takeOverOverheard() {
	for sg, r := range t.overheard {
		if !t.around.IsDR(r.iface, sg.Group) {
			continue
		}
		delete(t.overheard, sg)
		t.Heard(t.now, r.iface, sg)
		s := t.find(sg)
		if s != nil && s.State == Unproven {
			s.isPaused = true
			t.timers.Set(&s.registerStop, t.now.Add(flushTime))
		}
	}
}

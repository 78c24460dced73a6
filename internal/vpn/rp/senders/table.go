// Package senders keeps the hosts that send on the LANs whose DR the gateway is. It runs their Keepalive Timers and the
// Register state machine of RFC 7761 section 4.4.1, and has no socket or clock.
package senders

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/timers"
)

const (
	// checksPerKeepAlive is how often a flow's counter is read within the Keepalive_Period.
	checksPerKeepAlive = 7
	// firstCheck is long enough for the kernel to have handed over a new sender's first packet.
	firstCheck = time.Second
)

// Config is one VPN's policy.
type Config struct {
	MaxSenders        int
	KeepAlive         time.Duration
	EncapsulationRate int // Registers with data a second; zero is no bound
}

// Surroundings is what a Table reads and drives. None of it may change the Table.
type Surroundings struct {
	// IsOnLAN reports whether a source is directly connected to an interface, and sends to an any-source group.
	IsOnLAN func(iface string, sg mcast.SG) bool
	// IsDR reports whether we are the DR of an interface in the family of a group, and can forward.
	IsDR func(iface string, group netip.Addr) bool
	// RP returns the RP of a group, which is invalid if there is none.
	RP func(group netip.Addr) (rp netip.Addr, isOurs bool)
	// MayCross reports whether the VPN's boundary lets a flow cross the core.
	MayCross func(mcast.SG) bool
	// IsAcrossCore reports whether the route to an RP is another site's.
	IsAcrossCore func(rp netip.Addr) bool
	// HasAddress reports whether we have an address to send a sender's Registers from.
	HasAddress func(*Sender) bool
	// GetsPackets reports whether the kernel can hand a group's packets over. If not, the RP is told by Null-Registers alone.
	GetsPackets func(group netip.Addr) bool
	// Packets returns the kernel's count of a flow, or zero.
	Packets func(mcast.SG) uint64
	// Register tells the sender's RP of it, which may be ourselves. Without a packet it is a Null-Register.
	Register func(now time.Time, s *Sender, packet []byte)
	// Changed is told when Has or WantsPackets may have changed for a flow.
	Changed func(mcast.SG)
	// HasRoom is told when a table that was full is no longer.
	HasRoom func()
	Dropped func(s *Sender, why drop.Reason)
}

// A Sender is a host and a group that it sends to.
type Sender struct {
	mcast.SG
	Interface string
	RP        netip.Addr
	State     State
	Reason    drop.Reason // why no other router hears of it
	Since     time.Time
	Expires   time.Time // unless it sends again
	Registers uint64    // with data
}

type sender struct {
	Sender
	packets  uint64 // at the last check
	isProven bool   // a packet of it could be forwarded
	isPaused bool   // the kernel is not to hand its packets over for now

	check, registerStop timers.Timer
}

// A Table is one VPN's senders. It is not safe for concurrent use.
type Table struct {
	config  Config
	around  Surroundings
	now     time.Time
	byGroup map[netip.Addr]map[netip.Addr]*sender
	count   int
	timers  timers.Queue

	lastRouterStart time.Time

	limiter *rate.Limiter
	recheck bool

	watchedRPs map[netip.Addr]struct{} // of the senders that the boundary denies, since the last Recheck

	overheard map[mcast.SG]report
	forget    timers.Timer
}

// New returns an empty table, which takes no sender until it is configured.
func New(around Surroundings) *Table {
	t := &Table{around: around, byGroup: map[netip.Addr]map[netip.Addr]*sender{}, overheard: map[mcast.SG]report{}}
	t.watchedRPs = map[netip.Addr]struct{}{}
	t.forget.Fire = t.forgetOverheard
	return t
}

// Reconfigure changes the policy. A lower limit binds new senders only.
func (t *Table) Reconfigure(config Config) {
	switch {
	case config.EncapsulationRate == 0:
		t.limiter = nil
	case config.EncapsulationRate != t.config.EncapsulationRate:
		t.limiter = rate.NewLimiter(rate.Limit(config.EncapsulationRate), config.EncapsulationRate)
	}
	t.config = config
	t.Recheck()
}

// Recheck has every sender worked out again, for when a DR, a route or an RP may have changed.
func (t *Table) Recheck() { t.recheck = t.count+len(t.overheard) > 0 }

// Heard is told of a packet for which the kernel has no entry.
func (t *Table) Heard(now time.Time, iface string, sg mcast.SG) {
	t.now = now
	if t.around.IsOnLAN(iface, sg) && !t.around.IsDR(iface, sg.Group) {
		t.overhear(iface, sg)
		return
	}
	s := t.admit(iface, sg)
	if s != nil && !s.isProven && !t.around.GetsPackets(s.Group) {
		t.prove(s)
		t.register(s, nil)
	}
}

// admit returns the sender of a packet, or nil if it is not ours to register or there is no room.
func (t *Table) admit(iface string, sg mcast.SG) *sender {
	if !t.couldRegister(iface, sg) {
		return nil
	}
	s := t.find(sg)
	switch {
	case s != nil:
	case t.isFull():
		t.around.Dropped(&Sender{SG: sg, Interface: iface}, drop.SenderLimit)
		return nil
	default:
		s = t.add(iface, sg)
	}
	s.Expires = t.now.Add(t.config.KeepAlive)
	return s
}

// couldRegister is CouldRegister(S,G) of RFC 7761 section 4.4.1, but for the Keepalive Timer.
func (t *Table) couldRegister(iface string, sg mcast.SG) bool {
	return t.around.IsDR(iface, sg.Group) && t.around.IsOnLAN(iface, sg)
}

func (t *Table) isFull() bool { return t.count >= t.config.MaxSenders }

func (t *Table) find(sg mcast.SG) *sender { return t.byGroup[sg.Group][sg.Source] }

func (t *Table) add(iface string, sg mcast.SG) *sender {
	s := &sender{Sender: Sender{SG: sg, Interface: iface, Since: t.now}, packets: t.around.Packets(sg)}
	s.RP, _ = t.around.RP(sg.Group)
	s.check.Fire = func() { t.checkCounter(s) }
	s.registerStop.Fire = func() { t.registerStopTimerFired(s) }
	t.timers.Set(&s.check, t.now.Add(min(firstCheck, t.config.KeepAlive/2)))

	if t.byGroup[sg.Group] == nil {
		t.byGroup[sg.Group] = map[netip.Addr]*sender{}
	}
	t.byGroup[sg.Group][sg.Source] = s
	t.count++
	t.around.Changed(sg)
	return s
}

func (t *Table) remove(s *sender) {
	wasFull := t.isFull()
	t.timers.Stop(&s.check)
	t.timers.Stop(&s.registerStop)
	delete(t.byGroup[s.Group], s.Source)
	if len(t.byGroup[s.Group]) == 0 {
		delete(t.byGroup, s.Group)
	}
	t.count--

	t.around.Changed(s.SG)
	if wasFull && !t.isFull() {
		t.around.HasRoom()
	}
}

// checkCounter stands in for the Keepalive Timer, since the packets do not pass through the process.
func (t *Table) checkCounter(s *sender) {
	packets := t.around.Packets(s.SG)
	hasSent := packets != s.packets && packets > 0 // a new entry counts from zero
	s.packets = packets
	switch {
	case hasSent:
		s.Expires = t.now.Add(t.config.KeepAlive)
	case !s.Expires.After(t.now):
		t.remove(s)
		return
	}
	t.stillLives(s, hasSent)
	t.timers.Set(&s.check, t.now.Add(min(t.config.KeepAlive/checksPerKeepAlive, s.Expires.Sub(t.now))))
}

// Deadline returns when Advance should next be called. It may lie in the past.
func (t *Table) Deadline() (deadline time.Time, ok bool) {
	if t.recheck {
		return t.now, true
	}
	return t.timers.Deadline()
}

// Advance does the whole of a Recheck, and fires one batch of the timers that are due.
func (t *Table) Advance(now time.Time) {
	t.now = now
	if t.recheck {
		t.recheck = false
		clear(t.watchedRPs)
		for s := range t.all {
			t.follow(s)
		}
		t.takeOverOverheard()
	}
	t.timers.Advance(now)
}

func (t *Table) all(yield func(*sender) bool) {
	for _, group := range t.byGroup {
		for _, s := range group {
			if !yield(s) {
				return
			}
		}
	}
}

// Has reports whether a host is known to send a flow.
func (t *Table) Has(sg mcast.SG) bool { return t.count > 0 && t.find(sg) != nil }

// Of returns the flows of the hosts that are known to send to a group.
func (t *Table) Of(group netip.Addr) (flows []mcast.SG) {
	for _, s := range t.byGroup[group] {
		flows = append(flows, s.SG)
	}
	return flows
}

// Len returns the number of senders.
func (t *Table) Len() int { return t.count }

// Describe returns the sender of a flow.
func (t *Table) Describe(sg mcast.SG) (Sender, bool) {
	s := t.find(sg)
	if s == nil {
		return Sender{}, false
	}
	return s.Sender, true
}

// All returns the senders, by group and source.
func (t *Table) All() []Sender {
	all := make([]Sender, 0, t.count)
	for s := range t.all {
		all = append(all, s.Sender)
	}
	slices.SortFunc(all, func(a, b Sender) int { return cmp.Or(a.Group.Compare(b.Group), a.Source.Compare(b.Source)) })
	return all
}

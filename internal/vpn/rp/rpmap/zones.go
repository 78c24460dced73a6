package rpmap

import (
	"bytes"
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/timers"
	"sagw/pim"
)

// The timer values of RFC 5059 section 5.
const (
	bsPeriod      = 60 * time.Second
	bsTimeout     = 130 * time.Second
	bsMinInterval = 10 * time.Second
	szTimeout     = 1300 * time.Second
)

const (
	maxZones = 16 // besides the two global ones
	// Of one message.
	maxFragments = 64
	maxBytes     = 64 << 10
)

type zoneID struct {
	ipv6  bool
	scope netip.Prefix // invalid for the global zone
}

// A zone is the state machine of section 3.1.2. It is in Accept Preferred while it has a BSR, and else in Accept Any.
type zone struct {
	id        zoneID
	bsr       netip.Addr
	priority  uint8
	last      lastMessage
	bootstrap timers.Timer
	expiry    timers.Timer

	hashMaskBits int // of all its mappings; negative until a message has given it
}

// A lastMessage is the fragments that have come of a zone's latest message.
type lastMessage struct {
	tag       uint16
	began     time.Time
	fragments []fragment
	size      int
	partial   map[netip.Prefix][]Candidate // of the ranges that are spread over fragments
}

type fragment struct {
	*Bootstrap
	body []byte
}

// An Arrival is how a Bootstrap message came from a PIM neighbour.
type Arrival struct {
	Neighbor  netip.Addr
	IsUnicast bool
	LinkAge   time.Duration // for how long we have been listening there
	// CheckRPF says why the neighbour is not the one towards a BSR, with ErrNotRPF.
	CheckRPF func(bsr netip.Addr) error
}

// ReceiveBootstrap takes a message, and reports whether to forward it. It may do so despite an error about a part.
func (t *Table) ReceiveBootstrap(now time.Time, message *pim.Bootstrap, a Arrival) (forward bool, err error) {
	t.now = now
	if !t.config.followsBSR() {
		return false, nil
	}
	m, err := ParseBootstrap(message.Body, a.Neighbor.Is6())
	if err != nil {
		return false, err
	}
	if !t.config.believes(m.BSR) {
		return false, fmt.Errorf("the BSR %v %w", m.BSR, ErrDenied)
	}

	isForNewcomer := message.NoForward || a.IsUnicast
	isAccepted, err := t.accepts(m, &a, isForNewcomer)
	if !isAccepted {
		return false, err
	}
	err = t.admit(FromBSR)
	if err != nil {
		return false, err
	}
	z, err := t.zoneFor(m.zone())
	if err != nil {
		return false, err
	}
	return !isForNewcomer, t.follow(z, fragment{m, message.Body})
}

// accepts makes the checks of sections 3.1.3 and 3.1.4. What is turned away on any healthy LAN is no error.
func (t *Table) accepts(m *Bootstrap, a *Arrival, isForNewcomer bool) (bool, error) {
	z := t.zones[m.zone()]
	if isForNewcomer {
		isFirst := z == nil || z.continues(m, t.now)
		return isFirst && a.LinkAge <= bsPeriod, nil
	}

	isElected := z != nil && z.bsr == m.BSR
	err := a.CheckRPF(m.BSR)
	switch {
	case err != nil && isElected:
		return false, nil // every router on a LAN repeats the message there
	case err != nil:
		return false, err
	case isElected || z == nil || !z.bsr.IsValid():
		return true, nil
	}
	weight := cmp.Or(cmp.Compare(m.Priority, z.priority), m.BSR.Compare(z.bsr))
	return weight > 0, nil
}

// continues reports whether m is one more fragment of the last message. The time counts too, in case a BSR uses a tag again.
func (z *zone) continues(m *Bootstrap, now time.Time) bool {
	return m.BSR == z.bsr && m.Tag == z.last.tag && now.Sub(z.last.began) < bsMinInterval
}

func (t *Table) zoneFor(id zoneID) (*zone, error) {
	z := t.zones[id]
	if z != nil {
		return z, nil
	}
	if id.scope.IsValid() && t.scopedZones() >= maxZones {
		return nil, fmt.Errorf("%w: %d scope zones", ErrLimit, maxZones)
	}

	z = &zone{id: id, hashMaskBits: -1}
	z.bootstrap.Fire = func() { t.loseBSR(z) }
	z.expiry.Fire = func() { t.removeZone(z) }
	t.zones[id] = z
	return z, nil
}

func (t *Table) scopedZones() (count int) {
	for id := range t.zones {
		if id.scope.IsValid() {
			count++
		}
	}
	return count
}

// follow makes the sender of a fragment the zone's BSR, and stores what it says.
func (t *Table) follow(z *zone, f fragment) error {
	if !z.continues(f.Bootstrap, t.now) {
		z.last = lastMessage{tag: f.Tag, began: t.now}
	}
	z.bsr, z.priority = f.BSR, f.Priority
	t.timers.Set(&z.bootstrap, t.now.Add(bsTimeout))
	t.timers.Stop(&z.expiry)

	last := &z.last
	isRepeated := slices.ContainsFunc(last.fragments, func(old fragment) bool { return bytes.Equal(old.body, f.body) })
	switch {
	case isRepeated:
	case len(last.fragments) >= maxFragments || last.size+len(f.body) > maxBytes:
		return fmt.Errorf("%w: %d fragments or %d bytes in one message", ErrLimit, maxFragments, maxBytes)
	default:
		last.fragments = append(last.fragments, f)
		last.size += len(f.body)
	}
	return t.store(z, f.Bootstrap)
}

// store is the action "Store RP-Set" of section 3.1.5.
func (t *Table) store(z *zone, m *Bootstrap) (err error) {
	if m.isEmpty() || !t.config.BSR {
		return nil
	}
	t.setHashMask(z, m.HashMaskBits)
	for _, g := range m.Ranges {
		candidates, isWhole := z.last.assemble(&g)
		if isWhole {
			err = cmp.Or(err, t.replace(listID{groups: g.Groups, zone: z.id}, t.mappingsOf(z, &g, candidates)))
		}
	}
	return err
}

// setHashMask reaches the ranges of earlier messages too, even those that have outlasted their zone.
func (t *Table) setHashMask(z *zone, bits int) {
	if z.hashMaskBits == bits {
		return
	}
	z.hashMaskBits = bits
	for id, list := range t.lists {
		if id.zone != z.id || id.agent.IsValid() {
			continue
		}
		for _, mapping := range list {
			mapping.HashMaskBits = bits
		}
	}
	t.isStale = true
}

// assemble returns all RPs of a range, once all have come (section 4.1.1).
func (last *lastMessage) assemble(g *Range) (candidates []Candidate, isWhole bool) {
	if len(g.RPs) == g.Total {
		return distinct(nil, g.RPs), true
	}
	candidates = distinct(last.partial[g.Groups], g.RPs)
	if len(candidates) >= g.Total {
		delete(last.partial, g.Groups)
		return candidates, true
	}
	if last.partial == nil {
		last.partial = map[netip.Prefix][]Candidate{}
	}
	last.partial[g.Groups] = candidates
	return nil, false
}

func distinct(known, more []Candidate) []Candidate {
	for _, c := range more {
		isKnown := slices.ContainsFunc(known, func(old Candidate) bool { return old.Address == c.Address })
		if !isKnown {
			known = append(known, c)
		}
	}
	return known
}

func (t *Table) mappingsOf(z *zone, g *Range, candidates []Candidate) (mappings []Mapping) {
	mode := Sparse
	if g.Bidir {
		mode = Bidir
	}
	for _, c := range candidates {
		if c.HoldTime > 0 {
			mappings = append(mappings, Mapping{
				Groups: g.Groups, RP: c.Address, Mode: mode, Origin: FromBSR, From: z.bsr, Expires: t.now.Add(c.HoldTime),
				Priority: c.Priority, HashMaskBits: z.hashMaskBits, Zone: z.id.scope,
			})
		}
	}
	return mappings
}

// loseBSR gives the mappings one more hold time, so that they outlast the election of the next BSR.
func (t *Table) loseBSR(z *zone) {
	for _, f := range z.last.fragments {
		_ = t.store(z, f.Bootstrap) // any error was reported when the fragment came
	}
	if !z.id.scope.IsValid() {
		delete(t.zones, z.id) // the global zone has nothing else to remember
		return
	}
	z.bsr, z.priority, z.last = netip.Addr{}, 0, lastMessage{}
	t.timers.Set(&z.expiry, t.now.Add(szTimeout))
}

func (t *Table) removeZone(z *zone) {
	t.timers.Stop(&z.bootstrap)
	t.timers.Stop(&z.expiry)
	delete(t.zones, z.id)
	t.removeAll(func(id listID, m *held) bool { return m.Origin == FromBSR && id.zone == z.id })
}

// Saved returns the last message of each zone of a family, as a new neighbour is sent it (section 3.5.1).
func (t *Table) Saved(ipv6 bool) (messages []*pim.Bootstrap) {
	for _, z := range t.zones {
		if z.id.ipv6 != ipv6 {
			continue
		}
		for _, f := range z.last.fragments {
			messages = append(messages, &pim.Bootstrap{NoForward: true, Body: f.body})
		}
	}
	return messages
}

// A BSR is the elected bootstrap router of a zone.
type BSR struct {
	Address  netip.Addr
	Priority uint8
	Zone     netip.Prefix // invalid for the global zone
	Expires  time.Time
}

// BSRs returns the elected BSRs, those of the global zones first.
func (t *Table) BSRs() (all []BSR) {
	for _, z := range t.zones {
		if z.bsr.IsValid() {
			all = append(all, BSR{Address: z.bsr, Priority: z.priority, Zone: z.id.scope, Expires: z.bootstrap.At()})
		}
	}
	slices.SortFunc(all, func(a, b BSR) int { return cmp.Or(a.Zone.Compare(b.Zone), a.Address.Compare(b.Address)) })
	return all
}

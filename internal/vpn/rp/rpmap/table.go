// Package rpmap learns which RP serves which groups, by listening to Bootstrap messages (RFC 5059) and to Auto-RP.
//
// A Table has no sockets, goroutines or clock. Its owner gives it each message with the time, and calls Advance when
// Deadline comes. What it has learned is a Set, which is replaced only when some group's RP may have changed.
package rpmap

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"sagw/internal/timers"
)

const (
	// maxMappings is for each method, so that one cannot crowd out the other.
	maxMappings = 1024
	// messagesPerSecond bounds, for each method, the work and what is forwarded.
	messagesPerSecond = 100
)

// Why a message, or a part of one, is not taken. Any other error says that it is malformed.
var (
	ErrDenied = errors.New("is not on the list")
	ErrNotRPF = errors.New("is not the RPF neighbour")
	ErrLimit  = errors.New("the bound is reached")
)

// Config says what to listen to, and whom to believe. The zero value is to listen to nothing.
type Config struct {
	BSR, AutoRP bool
	// RelaysBSR has Bootstrap messages passed on even if their RPs are not used, as every PIM router must (RFC 5059 section 3.4).
	RelaysBSR  bool
	AcceptFrom []netip.Prefix // the addresses of BSRs and mapping agents; none stands for all
}

// IsOn reports whether any RP is learned.
func (c *Config) IsOn() bool { return c.BSR || c.AutoRP }

func (c *Config) followsBSR() bool { return c.BSR || c.RelaysBSR }

func (c *Config) believes(sender netip.Addr) bool {
	return len(c.AcceptFrom) == 0 || slices.ContainsFunc(c.AcceptFrom, func(p netip.Prefix) bool { return p.Contains(sender) })
}

// An Origin is the way in which a mapping is known. Of two for one range, the lower wins.
type Origin uint8

// The origins. A Table holds no Static mapping.
const (
	Static Origin = iota
	FromBSR
	FromAutoRP
	Origins // their number
)

func (o Origin) String() string { return [Origins]string{"static", "bsr", "auto_rp"}[o] }

// A Mode is how the groups of a mapping are routed. Only in sparse mode do they have an RP that is of use here.
type Mode uint8

// The modes.
const (
	Sparse Mode = iota
	Bidir
	Dense // a negative prefix of Auto-RP
)

func (m Mode) String() string { return [...]string{"sparse", "bidir", "dense"}[m] }

// A Mapping is one RP for one range of groups.
type Mapping struct {
	Groups  netip.Prefix
	RP      netip.Addr
	Mode    Mode
	Origin  Origin
	From    netip.Addr // the BSR or the mapping agent
	Expires time.Time  // zero for never

	// Of a BSR's mapping.
	Priority     uint8
	HashMaskBits int
	Zone         netip.Prefix // invalid for the global zone
}

// A listID names the mappings that are replaced together: those of one range, from one scope zone or one mapping agent.
type listID struct {
	groups netip.Prefix
	zone   zoneID
	agent  netip.Addr
}

type held struct {
	Mapping
	expiry timers.Timer
}

// isRefreshedBy reports whether m only moves the time at which h expires.
func (h *held) isRefreshedBy(m Mapping) bool {
	bothExpire := !h.Expires.IsZero() && !m.Expires.IsZero()
	m.Expires = h.Expires
	return bothExpire && m == h.Mapping
}

// A Table is one VPN's learned mappings. It is not safe for concurrent use.
type Table struct {
	config Config
	now    time.Time
	timers timers.Queue
	rates  [Origins]*rate.Limiter

	zones   map[zoneID]*zone
	lists   map[listID][]*held
	counts  [Origins]int
	endless int // the mappings that never expire

	set     *Set
	isStale bool // the lists have changed since set was made, in more than their times
}

// New returns a table that listens to nothing.
func New() *Table { return &Table{set: &Set{}} }

// Reconfigure forgets what the new config would not have learned.
func (t *Table) Reconfigure(c Config) {
	t.config = c

	for _, z := range t.zones {
		isDenied := z.bsr.IsValid() && !c.believes(z.bsr)
		if !c.followsBSR() || isDenied {
			t.removeZone(z)
		}
	}
	listens := [Origins]bool{FromBSR: c.BSR, FromAutoRP: c.AutoRP}
	t.removeAll(func(_ listID, m *held) bool { return !listens[m.Origin] || !c.believes(m.From) })
}

// Deadline returns when Advance should next be called, if ever.
func (t *Table) Deadline() (deadline time.Time, ok bool) { return t.timers.Deadline() }

// Advance lets BSRs and mappings expire.
func (t *Table) Advance(now time.Time) {
	t.now = now
	t.timers.Advance(now)
}

// Set returns the mapping in effect. It is the same pointer for as long as every group keeps its RPs.
func (t *Table) Set() *Set {
	if t.isStale {
		t.isStale = false
		t.set = t.set.successor(t.Mappings())
	}
	return t.set
}

// Count returns the number of mappings of an origin.
func (t *Table) Count(o Origin) int { return t.counts[o] }

// Mappings returns all that is held, by range and then the most preferred first.
func (t *Table) Mappings() (all []Mapping) {
	for _, list := range t.lists {
		for _, m := range list {
			all = append(all, m.Mapping)
		}
	}
	slices.SortFunc(all, func(a, b Mapping) int {
		return cmp.Or(a.Groups.Compare(b.Groups), comparePreference(&a, &b), a.RP.Compare(b.RP))
	})
	return all
}

// admit also makes the tables, which most VPNs never need.
func (t *Table) admit(o Origin) error {
	if t.lists == nil {
		t.zones, t.lists = map[zoneID]*zone{}, map[listID][]*held{}
		t.rates[FromBSR] = rate.NewLimiter(messagesPerSecond, messagesPerSecond)
		t.rates[FromAutoRP] = rate.NewLimiter(messagesPerSecond, messagesPerSecond)
	}
	if !t.rates[o].AllowN(t.now, 1) {
		return fmt.Errorf("%w: %d messages a second", ErrLimit, messagesPerSecond)
	}
	return nil
}

// replace makes these the mappings of a list. One that is unusable or over the limit costs only itself.
func (t *Table) replace(id listID, mappings []Mapping) (err error) {
	if slices.EqualFunc(t.lists[id], mappings, (*held).isRefreshedBy) {
		for i, old := range t.lists[id] {
			old.Expires = mappings[i].Expires
			t.timers.Set(&old.expiry, old.Expires)
		}
		return nil
	}

	t.remove(id, func(*held) bool { return true })
	for _, m := range mappings {
		err = cmp.Or(err, t.add(id, m))
	}
	return err
}

func (t *Table) add(id listID, m Mapping) error {
	switch {
	case !isGroupRange(m.Groups):
		return fmt.Errorf("%v is not a range of multicast groups", m.Groups)
	case !isRoutable(m.RP):
		return fmt.Errorf("the RP %v for %v is not a routable unicast address", m.RP, m.Groups)
	case t.counts[m.Origin] >= maxMappings:
		return fmt.Errorf("%w: %d mappings", ErrLimit, maxMappings)
	}

	added := &held{Mapping: m}
	if m.Expires.IsZero() {
		t.endless++
	} else {
		added.expiry.Fire = func() { t.remove(id, func(other *held) bool { return other == added }) }
		t.timers.Set(&added.expiry, m.Expires)
	}
	t.lists[id] = append(t.lists[id], added)
	t.counts[m.Origin]++
	t.isStale = true
	return nil
}

func (t *Table) remove(id listID, goes func(*held) bool) {
	var kept []*held
	for _, m := range t.lists[id] {
		if !goes(m) {
			kept = append(kept, m)
			continue
		}
		t.timers.Stop(&m.expiry)
		t.counts[m.Origin]--
		if m.Expires.IsZero() {
			t.endless--
		}
		t.isStale = true
	}
	if len(kept) == 0 {
		delete(t.lists, id)
	} else {
		t.lists[id] = kept
	}
}

func (t *Table) removeAll(goes func(listID, *held) bool) {
	for id := range t.lists {
		t.remove(id, func(m *held) bool { return goes(id, m) })
	}
}

package pim

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/mcast"
	"sagw/internal/timers"
)

// The timer values of RFC 7761 section 4.11.
const (
	DefaultHelloInterval     = 30 * time.Second
	DefaultJoinPruneInterval = 60 * time.Second
)

// Reasons for which Receive drops a message or a part of it.
var (
	ErrUnknownNeighbor = errors.New("pim: the sender has sent no Hello")
	ErrWrongRP         = errors.New("pim: a (*,G) Join names another RP")
	ErrLimit           = errors.New("pim: too many neighbours or states")
)

// Config is a Router's policy. Zero intervals take the defaults.
type Config struct {
	HelloInterval, JoinPruneInterval time.Duration
	DRPriority                       uint32
	MaxStates                        int // downstream and Assert states on all links together
	// YieldsDR makes any other router the DR. Hellos then have priority 0 and, for routers that have 0 too, a private
	// option that puts this one last.
	YieldsDR bool
}

// Hooks connect a Router to its owner. All but Bootstraps and CannotDeliver must be set. They may call the Router's methods that only read.
type Hooks struct {
	Send func(Packet)
	// RP returns the RP of a group, if one is known.
	RP    func(group netip.Addr) (netip.Addr, bool)
	IsSSM func(group netip.Addr) bool
	// Forwards reports whether a flow would go out of an interface were it not for Asserts.
	Forwards func(iface string, f Flow) bool
	// CannotDeliver reports whether no packets of such a flow get there. The router then sends no Assert, and loses to any.
	CannotDeliver func(iface string, f Flow) bool
	// Changed is told when a flow's downstream state may have changed. An invalid source stands for the whole group.
	Changed func(Flow)
	// NeighborsChanged is told when a neighbour comes or goes, or its addresses, standing or link ID change.
	NeighborsChanged func()
	// Bootstraps returns the messages that a new neighbour of a family is to be sent.
	Bootstraps func(ipv6 bool) []*Bootstrap
}

// A Flow has the fields Source and Group.
type Flow = mcast.SG

// A Link is one address family on one interface.
type Link struct {
	Interface string
	Address   netip.Addr   // for IPv6, the link-local one
	Secondary []netip.Addr // of the same family
	ID        LinkID       // goes into Hellos as a private option, if it is set
}

type link struct {
	Link
	generation    uint32
	hello         timers.Timer
	helloOwed     bool
	priming       timers.Timer
	standing      Standing
	asksForHellos bool // in the next Hello
	neighbors     map[netip.Addr]*neighbor
	groups        map[netip.Addr]*groupState
	asserts       map[Flow]*assertState
}

// A Router keeps the PIM state of a set of links. It has no sockets, goroutines or clock, and is not safe for
// concurrent use. Messages are sent through Hooks.Send, most of them from Advance.
type Router struct {
	config Config
	hooks  Hooks
	now    time.Time
	links  []*link
	timers timers.Queue
	states int

	wanted  map[Flow]hopKey // by the unicast route
	joined  map[Flow]*hop   // after Asserts
	hops    map[hopKey]*hop
	unsent  map[*hop]struct{}
	sendDue bool

	lastStart time.Time // of any neighbour
}

// NewRouter returns a router without links.
func NewRouter(config Config, hooks Hooks) *Router {
	r := &Router{
		hooks: hooks, wanted: map[Flow]hopKey{}, joined: map[Flow]*hop{}, hops: map[hopKey]*hop{}, unsent: map[*hop]struct{}{},
	}
	r.Reconfigure(config)
	return r
}

// Reconfigure changes the policy and keeps the state.
func (r *Router) Reconfigure(config Config) {
	config.HelloInterval = cmp.Or(config.HelloInterval, DefaultHelloInterval)
	config.JoinPruneInterval = cmp.Or(config.JoinPruneInterval, DefaultJoinPruneInterval)
	old := r.config
	r.config = config

	// The next message carries a hold time that follows from the new interval, so the old timers must not run on.
	if config != old {
		for _, l := range r.links {
			r.timers.Set(&l.hello, r.now)
		}
	}
	if config.JoinPruneInterval != old.JoinPruneInterval {
		for _, h := range r.hops {
			r.timers.Set(&h.refresh, r.now)
		}
	}
}

// SetLinks makes these the links. One that changes its address says goodbye and loses its state. One that goes also
// prunes what was joined over it.
func (r *Router) SetLinks(now time.Time, links []Link) {
	r.now = now
	for _, l := range slices.Clone(r.links) {
		successor := slices.IndexFunc(links, func(other Link) bool { return l.serves(other.Interface, other.Address) })
		if successor < 0 {
			r.pruneAllOn(l)
		}
		if successor < 0 || links[successor].Address != l.Address {
			r.removeLink(l)
		}
	}
	for _, wanted := range links {
		l := r.link(wanted.Interface, wanted.Address)
		if l == nil {
			l = r.addLink(wanted)
		}
		if !slices.Equal(l.Secondary, wanted.Secondary) || l.ID != wanted.ID {
			l.Link = wanted
			r.oweHello(l)
		}
	}
}

// Leave prunes all that the router has joined, and ends its links.
func (r *Router) Leave(now time.Time) {
	for f := range r.wanted {
		r.Prune(now, f)
	}
	r.Advance(now)
	r.SetLinks(now, nil)
}

func (r *Router) addLink(config Link) *link {
	l := &link{
		Link: config, generation: rand.Uint32(), neighbors: map[netip.Addr]*neighbor{}, groups: map[netip.Addr]*groupState{},
		asserts: map[Flow]*assertState{},
	}
	l.hello.Fire = func() {
		r.oweHello(l)
		r.timers.Set(&l.hello, r.now.Add(r.config.HelloInterval))
	}
	l.hello.Fire()
	r.links = append(r.links, l)
	r.hooks.NeighborsChanged()
	return l
}

func (r *Router) removeLink(l *link) {
	r.links = slices.DeleteFunc(r.links, func(other *link) bool { return other == l })
	r.sendHello(l, 0)
	r.timers.Stop(&l.hello)
	r.timers.Stop(&l.priming)
	for _, g := range l.groups {
		for _, s := range g.all() {
			r.removeState(l, s)
		}
	}
	for f := range l.asserts {
		r.endAssert(l, f)
	}
	for _, n := range l.neighbors {
		r.timers.Stop(&n.expiry)
	}
	r.hooks.NeighborsChanged()
}

// link returns the link on an interface in the family of addr.
func (r *Router) link(iface string, addr netip.Addr) *link {
	for _, l := range r.links {
		if l.serves(iface, addr) {
			return l
		}
	}
	return nil
}

func (l *link) serves(iface string, addr netip.Addr) bool {
	return l.Interface == iface && l.Address.Is4() == addr.Is4()
}

func (r *Router) send(l *link, m Message) {
	r.hooks.Send(Packet{Interface: l.Interface, Source: l.Address, Destination: allRouters(l.Address), Message: m})
}

// Receive takes a Hello, Join/Prune or Assert. An error does not keep the rest of the message from being applied.
func (r *Router) Receive(now time.Time, p Packet) error {
	r.now = now
	l := r.link(p.Interface, p.Source)
	if l == nil || p.Source == l.Address {
		return nil
	}
	if hello, ok := p.Message.(*Hello); ok {
		return r.receiveHello(l, p.Source, hello)
	}
	// The upstream router may heed the Prune of one that we do not know, so that too is overridden.
	if m, ok := p.Message.(*JoinPrune); ok && m.Upstream != l.Address && !slices.Contains(l.Secondary, m.Upstream) {
		r.overhear(l, m)
		return nil
	}
	if l.neighbors[p.Source] == nil {
		return ErrUnknownNeighbor // section 4.5
	}
	switch m := p.Message.(type) {
	case *JoinPrune:
		return r.receiveJoinPrune(l, m)
	case *Assert:
		return r.receiveAssert(l, p.Source, m)
	}
	return nil
}

// Deadline returns when Advance should next be called. It may lie in the past.
func (r *Router) Deadline() (deadline time.Time, ok bool) {
	if r.sendDue {
		return r.now, true
	}
	return r.timers.Deadline()
}

// Advance fires up to a thousand of the timers that are due, and sends the Hellos, Joins and Prunes that are owed.
func (r *Router) Advance(now time.Time) {
	r.now = now
	r.timers.Advance(now)
	if !r.sendDue {
		return
	}
	r.sendDue = false
	for _, l := range r.links { // a neighbour ignores Joins from a router it has no Hello of, section 4.3.1
		r.sendOwedHello(l)
	}
	for h := range r.unsent {
		r.flush(h)
	}
}

// expiry returns when a hold time runs out. Forever does, in effect, not.
func (r *Router) expiry(hold time.Duration) time.Time {
	if hold >= Forever {
		return r.now.AddDate(100, 0, 0)
	}
	return r.now.Add(hold)
}

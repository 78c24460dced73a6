package bgp

import (
	"net/netip"
	"slices"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/slab"
)

// PeerStatus is a peer's state at one moment.
type PeerStatus struct {
	Address         netip.Addr
	Description     string
	ASN             uint32
	ReflectorClient bool
	OtherMember     bool // it is in another member AS of our confederation
	State           State
	Since           time.Time
	LastError       error
	LastErrorAt     time.Time
	Problem         string // what is wrong now, and what to do about it
	Resets          uint64
	// Set while established.
	RouterID               netip.Addr
	HoldTime               time.Duration
	Families               wire.Families
	NoMVPN                 bool // we offer MCAST-VPN, and no such family is agreed
	GracefulRestart        bool
	AskedByUs, AskedByPeer Asked

	Routes, Stale, MaxRoutes, RoutesSent int
	Received, Sent                       map[string]uint64 // messages by type
}

// Peers returns the state of every peer, by address.
func (s *Speaker) Peers() []PeerStatus {
	var all []PeerStatus
	for _, p := range s.peerList() {
		all = append(all, p.status())
	}
	return all
}

func (p *peer) status() PeerStatus {
	status := PeerStatus{
		Address: p.config.Address, ASN: p.config.ASN, ReflectorClient: p.config.ReflectorClient,
		OtherMember: p.source.otherMember,
		MaxRoutes:   int(p.maxRoutes.Load()), Received: p.received.load(), Sent: p.sent.load(),
	}
	p.mu.Lock()
	status.Since, status.Resets = p.since, p.resets
	status.LastError, status.LastErrorAt, status.Problem = p.last.Err, p.last.At, p.problem()
	status.Description = p.description
	if p.config.Shutdown {
		status.State = Shutdown
	} else if !time.Now().Before(p.idleUntil) {
		status.State = Active
	}
	for s := range p.sessions {
		status.State = max(status.State, s.state)
	}
	if s := p.current; s != nil {
		status.RouterID, status.HoldTime, status.Families, status.GracefulRestart = s.theirs.RouterID, s.holdTime, s.families, s.graceful()
		status.NoMVPN = s.lacksMVPN()
	}
	p.mu.Unlock()

	r := &p.speaker.rib
	r.mu.Lock()
	defer r.unlock()
	status.Routes = p.source.total
	for _, n := range p.source.stale {
		status.Stale += n
	}
	if e := r.exporterOf(p); e != nil {
		status.RoutesSent = e.sent.Len()
		if e.constraint != nil {
			status.AskedByUs, status.AskedByPeer = e.constraint.asked()
		}
	}
	return status
}

func (r *rib) exporterOf(p *peer) *exporter {
	if i := slices.IndexFunc(r.sessions, func(e *exporter) bool { return e.source == &p.source }); i >= 0 {
		return r.sessions[i]
	}
	return nil
}

func (c *counters) load() map[string]uint64 {
	counts := map[string]uint64{}
	for t := wire.MsgOpen; t < wire.MessageTypeEnd; t++ {
		counts[t.String()] = c[t].Load()
	}
	return counts
}

// Drops returns the counts of what the speaker has dropped, and how many routes its table holds.
func (s *Speaker) Drops() (drops drop.Counts, routes int) {
	s.rib.mu.Lock()
	defer s.rib.unlock()
	return s.rib.drops, s.rib.dests.Len()
}

// Sizes count all that the table holds, so that a leak shows.
type Sizes struct {
	Entries, ExtraPaths, AttributeSets, Heads int
	Memberships                               MembershipSizes
	Anchors                                   int // of an ASBR's requests
}

// MembershipSizes count what the peers have asked for by RT Constraint.
type MembershipSizes struct{ Routes, AttributeSets int }

// Sizes returns the counts without walking the table.
func (s *Speaker) Sizes() Sizes {
	r := &s.rib
	r.mu.Lock()
	defer r.unlock()
	sizes := Sizes{
		Entries: r.dests.Len(), ExtraPaths: r.morePaths.Len(), AttributeSets: r.attrSets.Len() - r.membershipSets, Heads: r.heads.Len(),
		Memberships: MembershipSizes{len(r.wanters), r.membershipSets},
	}
	if r.border != nil {
		sizes.Anchors = len(r.border.requests)
	}
	return sizes
}

// ClearCounters sets the message, reset and drop counts to zero, and forgets the connections that were turned away.
func (s *Speaker) ClearCounters() {
	s.arrivals.ForgetStrangers(func(netip.Addr) bool { return true })
	for _, p := range s.peerList() {
		for t := range wire.MessageTypeEnd {
			p.received[t].Store(0)
			p.sent[t].Store(0)
		}
		p.mu.Lock()
		p.resets = 0
		p.mu.Unlock()
	}
	s.rib.mu.Lock()
	defer s.rib.unlock()
	s.rib.drops = drop.Counts{}
}

// A Route is one path in the table.
type Route struct {
	wire.NLRI
	Attrs      *wire.Attrs
	VPN        string // that originates it; empty if a peer does
	Stale      bool
	ImportedBy []string
	Passage    *Passage // at an ASBR, if the path is for it to pass on
}

// Routes appends one batch of the routes that match. Start with cursor 0, and call it with the cursor it returns until
// that is 0 again.
func (s *Speaker) Routes(routes []Route, cursor uint32, match func(*wire.NLRI) bool) ([]Route, uint32) {
	peers, r := s.peerList(), &s.rib
	r.mu.Lock()
	defer r.unlock()
	var n wire.NLRI
	next := r.dests.Step(max(slab.ID(cursor), 1), batch/4, func(id slab.ID) {
		e := r.dests.At(id)
		_ = n.DecodeCanonical(e.Key.family, r.bytes(&e.Key)) // an unsupported route is listed by its type
		if !match(&n) {
			return
		}
		for p, set := range r.paths(&e.Value) {
			routes = append(routes, Route{
				NLRI: n, Attrs: set.Attrs, VPN: set.source.name, Stale: p.epoch != set.source.epoch || set.LongLivedStale,
				ImportedBy: r.policy.importerNames(r.classOf(&e.Key), set), Passage: r.passageOf(peers, id, set),
			})
		}
	})
	return routes, uint32(next)
}

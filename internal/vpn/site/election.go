package site

import (
	"maps"
	"slices"
	"time"

	"sagw/internal/mcast"
	"sagw/internal/settings"
	"sagw/internal/timers"
	"sagw/internal/vpn/health"
	"sagw/pim"
)

// settlingTime lets a partner tell of a trouble that both gateways have, so that the DR role does not move for it.
const settlingTime = 500 * time.Millisecond

// The parts of a handicap, the gravest first. What is left counts the prefixes that only dead tunnels lead to.
const (
	servesNoHosts   = 1 << 15
	hasFlowsRefused = 1 << 14
)

// A Concession says why a gateway leaves one link's DR role to others, though it stands elsewhere.
type Concession uint8

// The concessions.
const (
	stands          Concession = iota
	LacksIPv6                  // it does not forward that family
	AwaitsHosts                // they have not had the time to answer its first query
	PartnerIsFitter            // which has a lower handicap
)

// String returns the name used in JSON.
func (c Concession) String() string {
	return [...]string{"", "no_ipv6", "awaiting_hosts", "partner_is_fitter"}[c]
}

// An Election decides how the gateway stands for DR on each link. It stands back wherever another would serve better.
type Election struct {
	pim    *PIM
	hosts  *Hosts
	health *health.Health

	config *settings.VPN
	seats  map[Socket]*seat
	dueAt  time.Time
}

type seat struct {
	firstOpened     time.Time
	outclassedSince time.Time // zero unless a partner has a lower handicap
	concession      Concession
}

// NewElection returns one that has not stood anywhere yet.
func NewElection(pim *PIM, hosts *Hosts, health *health.Health) *Election {
	return &Election{pim: pim, hosts: hosts, health: health}
}

// Deadline returns when Stand should next be called, unless something changes before.
func (e *Election) Deadline() (time.Time, bool) { return e.dueAt, !e.dueAt.IsZero() }

// Stand brings the Hellos up to date, and reports whether the gateway now yields on other links. Set hasAdopted while the
// kernel serves the receivers of an earlier process.
func (e *Election) Stand(now time.Time, c *settings.VPN, hasAdopted bool) (changed bool) {
	e.config, e.dueAt = c, time.Time{}
	neighbors := e.pim.Neighbors()
	for socket := range e.links {
		s := e.seatOf(socket)
		handicap := e.handicapOn(socket)
		isFitter := func(n pim.Neighbor) bool {
			return socketOn(n.Interface, n.Address) == socket && n.LinkID.IsSet() && !n.YieldsDR && n.Handicap < handicap
		}
		if !slices.ContainsFunc(neighbors, isFitter) {
			s.outclassedSince = time.Time{}
		} else if s.outclassedSince.IsZero() {
			s.outclassedSince = now
		}

		before := s.concession
		s.concession = e.concessionOn(now, socket, hasAdopted)
		e.pim.SetStanding(socket.Interface, socket.family(), pim.Standing{YieldsDR: s.concession != stands, Handicap: handicap})
		changed = changed || s.concession != before
	}
	if !hasAdopted { // else a seat must remember that its link has been open before
		open := slices.Collect(e.links)
		maps.DeleteFunc(e.seats, func(socket Socket, _ *seat) bool { return !slices.Contains(open, socket) })
	}
	return changed
}

// links yields those on which PIM runs.
func (e *Election) links(yield func(Socket) bool) {
	if e.config == nil || e.config.PIM == nil {
		return
	}
	for _, iface := range e.config.PIM.Interfaces {
		for _, socket := range []Socket{{iface, false}, {iface, true}} {
			if e.pim.HasLink(iface, mcast.SG{Group: socket.family()}) && !yield(socket) {
				return
			}
		}
	}
}

func (e *Election) seatOf(socket Socket) *seat {
	if e.seats == nil {
		e.seats = map[Socket]*seat{}
	}
	if e.seats[socket] == nil {
		e.seats[socket] = &seat{firstOpened: e.pim.OpenSince(socket)}
	}
	return e.seats[socket]
}

func (e *Election) canServeHosts(socket Socket) bool {
	return e.config.Forwarding != nil && e.hosts.RunsOn(socket)
}

func (e *Election) handicapOn(socket Socket) uint16 {
	handicap := uint16(min(e.health.Stranded, hasFlowsRefused-1))
	if e.health.HasFlowsRefused {
		handicap |= hasFlowsRefused
	}
	// A priority is the operator's wish, as for a LAN that has only senders.
	if e.config.PIM.Router.DRPriority == 0 && !e.canServeHosts(socket) {
		handicap |= servesNoHosts
	}
	return handicap
}

func (e *Election) concessionOn(now time.Time, socket Socket, hasAdopted bool) Concession {
	s, opened := e.seats[socket], e.pim.OpenSince(socket)
	kernelServesHosts := hasAdopted && opened.Equal(s.firstOpened)
	switch {
	case !e.health.CarriesFamilyOf(socket.family()):
		return LacksIPv6
	case e.hosts.isWantedOn(socket) && !kernelServesHosts && !e.hasCome(opened.Add(e.hosts.router.AnswerTime()), now):
		return AwaitsHosts
	case !s.outclassedSince.IsZero() && e.hasCome(s.outclassedSince.Add(settlingTime), now):
		return PartnerIsFitter
	}
	return stands
}

// hasCome has the election held again at a time that has not.
func (e *Election) hasCome(at, now time.Time) bool {
	if at.After(now) {
		e.dueAt = timers.Earlier(e.dueAt, at)
	}
	return !at.After(now)
}

// A Seat is one link on which the gateway has neighbours.
type Seat struct {
	Socket
	Concession Concession
	// StrandsHosts is set if a router there takes us for the DR, against the config's wish, and we do not serve the hosts.
	StrandsHosts bool
}

// Seats returns the links on which the election has more than one candidate.
func (e *Election) Seats() (seats []Seat) {
	neighbors := e.pim.Neighbors()
	for socket := range e.links {
		var hasNeighbor, hasRouter bool
		for _, n := range neighbors {
			isHere := socketOn(n.Interface, n.Address) == socket
			hasNeighbor = hasNeighbor || isHere
			hasRouter = hasRouter || isHere && !n.LinkID.IsSet() && !n.YieldsDR && n.Handicap == 0
		}
		if !hasNeighbor || e.seats[socket] == nil {
			continue
		}
		concession := e.seats[socket].concession
		isUnfit := concession == LacksIPv6 || e.health.CannotForward || e.handicapOn(socket)&servesNoHosts != 0
		strands := hasRouter && isUnfit && e.pim.IsTakenForDR(socket.Interface, socket.family())
		seats = append(seats, Seat{socket, concession, strands})
	}
	return seats
}

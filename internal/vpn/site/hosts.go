package site

import (
	"iter"
	"maps"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/drop"
	"sagw/internal/igmp"
	"sagw/internal/mcast"
	"sagw/internal/settings"
	"sagw/internal/timers"
	"sagw/internal/vpn/journal"
	"sagw/meshgroup"
)

// maxQueries bounds the queries that wait for one socket.
const maxQueries = 1 << 16

// Hosts runs IGMP and MLD on a VPN's links, and says which of the hosts there are this gateway's to serve.
type Hosts struct {
	around       HostSurroundings
	config       *settings.VPN
	router       *igmp.Router
	advertiser   *igmp.Advertiser
	served       []igmp.Link
	outbox       map[Socket][]igmp.Packet
	counts       IGMPCounts
	asDR         []igmp.Link // as of the last FollowDR
	handoverEnds time.Time   // zero unless one of those has a new DR, whose hosts have yet to answer it
}

// HostSurroundings is what Hosts reads and drives.
type HostSurroundings struct {
	PIM     *PIM
	Journal *journal.Journal
	// Changed is told when the hosts of some link want more or less of a tree.
	Changed func(mcast.Tree)
}

// IGMPCounts are numbers of IGMP and MLD messages.
type IGMPCounts struct {
	QueriesSent, Queries, Reports, Leaves uint64
}

// NewHosts returns one without links.
func NewHosts(around HostSurroundings) *Hosts {
	h := &Hosts{around: around, outbox: map[Socket][]igmp.Packet{}}
	h.router = igmp.NewRouter(igmp.Hooks{
		Send:    h.queue,
		IsSSM:   func(group netip.Addr) bool { return h.config.Sources.IsSSM(group) },
		Changed: around.Changed,
		Dropped: func(from netip.Addr, sg mcast.SG, why drop.Reason) {
			h.drop(meshgroup.Event{SG: sg, Peer: from, Reason: why}, nil)
		},
	})
	h.advertiser = igmp.NewAdvertiser(h.router)
	return h
}

// Reconfigure leaves the router alone if it can, since a new policy costs a query to every host.
func (h *Hosts) Reconfigure(now time.Time, c *settings.VPN) {
	old := h.config
	h.config = c
	if c.PIM == nil {
		return
	}
	hadPIM := old != nil && old.PIM != nil
	isSame := hadPIM && old.PIM.IGMP.Router == c.PIM.IGMP.Router && slices.Equal(old.Sources.SSM, c.Sources.SSM)
	if !isSame {
		h.router.Reconfigure(now, c.PIM.IGMP.Router)
	}
}

// Needs reports whether a link needs a socket: for IGMP or MLD, or only to draw its senders' packets through a switch.
func (h *Hosts) Needs(socket Socket) bool { return h.config.Forwarding != nil || h.isWantedOn(socket) }

func (h *Hosts) isWantedOn(socket Socket) bool {
	return h.config.PIM != nil && slices.Contains(h.config.PIM.IGMP.Interfaces, socket.Interface)
}

// RunsOn reports whether IGMP or MLD runs on a link.
func (h *Hosts) RunsOn(socket Socket) bool {
	return slices.ContainsFunc(h.served, func(l igmp.Link) bool { return socketOn(l.Interface, l.Address) == socket })
}

// SetSockets runs IGMP and MLD on those links whose sockets are open.
func (h *Hosts) SetSockets(now time.Time, links *Links, open []Socket) {
	var all []igmp.Link
	for _, l := range links.With(open) {
		all = append(all, igmp.Link{Interface: l.Interface, Address: l.Address})
	}
	h.served = slices.DeleteFunc(slices.Clone(all), func(l igmp.Link) bool { return !h.isWantedOn(socketOn(l.Interface, l.Address)) })
	h.router.SetLinks(now, h.served)
	h.advertiser.SetLinks(now, all)
	maps.DeleteFunc(h.outbox, func(socket Socket, _ []igmp.Packet) bool { return !slices.Contains(open, socket) })
}

// Receive takes an IGMP or MLD packet, or the error for which it could not be decoded.
func (h *Hosts) Receive(now time.Time, p igmp.Packet, err error) {
	if _, isSolicitation := p.Message.(*igmp.Solicitation); isSolicitation {
		h.advertiser.Solicit(now, p)
		return
	}
	if !slices.ContainsFunc(h.served, func(l igmp.Link) bool { return l.Interface == p.Interface }) {
		return
	}
	if err != nil {
		h.drop(meshgroup.Event{Peer: p.Source, Reason: drop.MalformedIGMP}, err)
		return
	}
	switch p.Message.(type) {
	case *igmp.Query:
		h.counts.Queries++
	case *igmp.Leave:
		h.counts.Leaves++
	default:
		h.counts.Reports++
	}
	h.router.Receive(now, p)
}

func (h *Hosts) drop(e meshgroup.Event, detail error) {
	e.Kind = journal.OriginIGMP
	h.around.Journal.DropPacket(e, detail)
}

func (h *Hosts) queue(p igmp.Packet) {
	socket := socketOn(p.Interface, p.Source)
	if len(h.outbox[socket]) >= maxQueries {
		h.drop(meshgroup.Event{Reason: drop.IGMPNotSent}, nil)
		return
	}
	h.outbox[socket] = append(h.outbox[socket], p)
}

// SocketsWithQueries yields the sockets for which Take has work.
func (h *Hosts) SocketsWithQueries() iter.Seq[Socket] { return maps.Keys(h.outbox) }

// Take returns the queries and Advertisements that are to leave by a socket, in order.
func (h *Hosts) Take(socket Socket) []igmp.Packet {
	packets := h.outbox[socket]
	delete(h.outbox, socket)
	for _, p := range packets {
		if _, isQuery := p.Message.(*igmp.Query); isQuery {
			h.counts.QueriesSent++
		}
	}
	return packets
}

// Deadline returns when Advance should next be called.
func (h *Hosts) Deadline() (time.Time, bool) {
	forRouter, _ := h.router.Deadline()
	forAdvertiser, _ := h.advertiser.Deadline()
	deadline := timers.Earlier(timers.Earlier(forRouter, forAdvertiser), h.handoverEnds)
	return deadline, !deadline.IsZero()
}

// Advance fires one batch of the timers that are due, and reports whether FollowDR is.
func (h *Hosts) Advance(now time.Time) (isHandoverOver bool) {
	h.router.Advance(now)
	h.advertiser.Advance(now)
	return timers.HasCome(h.handoverEnds, now)
}

// HaveAnswered reports whether the hosts on every link have had the time to answer its first query.
func (h *Hosts) HaveAnswered(now time.Time) bool { return h.router.HasHeardAll(now) }

// IGMPStats are the sizes and counters of IGMP and MLD.
type IGMPStats struct {
	IGMPCounts
	Memberships int
	Links       []igmp.LinkState
}

// Stats returns them without walking a table.
func (h *Hosts) Stats() IGMPStats {
	return IGMPStats{h.counts, h.router.Memberships(), h.router.Links()}
}

// HaveMembers reports whether any host has joined anything, whoever serves it.
func (h *Hosts) HaveMembers() bool { return h.router.Memberships() > 0 }

// ClearCounters sets them to zero.
func (h *Hosts) ClearCounters() { h.counts = IGMPCounts{} }

package site

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/vpn/journal"
	"sagw/pim"
)

// maxOutbox is more packets than a refresh of the largest join table takes.
const maxOutbox = 1 << 16

// PIM is a VPN's PIM router, with the packets that it has yet to send.
type PIM struct {
	*pim.Router
	Received, Sent PIMCounts

	journal   *journal.Journal
	outbox    []pim.Packet
	openSince map[Socket]time.Time
	roles     []linkRole // as of the last RolesChanged
}

// A linkRole is all that the flows of remote sources read of one link and its neighbours.
type linkRole struct {
	Socket
	isDR bool
}

// NewPIM returns a router without links. It sets the hook Send itself.
func NewPIM(hooks pim.Hooks, journal *journal.Journal) *PIM {
	p := &PIM{journal: journal}
	hooks.Send = p.Send
	p.Router = pim.NewRouter(pim.Config{}, hooks)
	return p
}

// SetSockets runs PIM on those links whose sockets are open. A link that goes says goodbye, so the packets of the next
// Take must leave by the old sockets.
func (p *PIM) SetSockets(now time.Time, links *Links, open []Socket) {
	p.SetLinks(now, links.With(open))

	before := p.openSince
	p.openSince = map[Socket]time.Time{}
	for _, socket := range open {
		p.openSince[socket] = cmp.Or(before[socket], now)
	}
}

// OpenSince returns when a socket was opened.
func (p *PIM) OpenSince(socket Socket) time.Time { return p.openSince[socket] }

// ListeningSince returns since when PIM has run on all links that are up.
func (p *PIM) ListeningSince() (latest time.Time) {
	for _, since := range p.openSince {
		if since.After(latest) {
			latest = since
		}
	}
	return latest
}

// RolesChanged reports whether, since the last call, one of some interfaces has gained or lost a link or the DR role.
func (p *PIM) RolesChanged(interfaces []string) bool {
	before := p.roles
	p.roles = nil
	for _, iface := range interfaces {
		for _, family := range []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
			if p.HasLink(iface, mcast.SG{Group: family}) {
				p.roles = append(p.roles, linkRole{socketOn(iface, family), p.IsDR(iface, family)})
			}
		}
	}
	return !slices.Equal(before, p.roles)
}

// Send queues a packet.
func (p *PIM) Send(packet pim.Packet) {
	if len(p.outbox) >= maxOutbox {
		p.journal.DropMessage(drop.PIMLimit, packet.Destination, nil)
		return
	}
	p.outbox = append(p.outbox, packet)
}

// HasPackets reports whether Take has work.
func (p *PIM) HasPackets() bool { return len(p.outbox) > 0 }

// Take returns the packets that are to be sent, in order.
func (p *PIM) Take() []pim.Packet {
	packets := p.outbox
	p.outbox = nil
	for _, packet := range packets {
		p.Sent[PIMTypeOf(packet.Message)]++
	}
	return packets
}

// Stop ends the router's links. With sayGoodbye it prunes what it has joined and tells the neighbours. Without, they
// keep their state for a successor.
func (p *PIM) Stop(now time.Time, sayGoodbye bool) {
	p.Leave(now)
	if !sayGoodbye {
		p.outbox = nil
	}
}

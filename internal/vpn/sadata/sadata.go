// Package sadata handles the packets that travel in SAs. A source's first packets are gone before any tree is built. An SA
// may carry one (RFC 3618 section 8), which the gateway passes on to its other MSDP peers, and to the site's receivers.
package sadata

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/internal/packet"
	"sagw/internal/vpn/journal"
	"sagw/internal/vpn/site"
	"sagw/meshgroup"
	"sagw/msdp"
)

// maxQueued is the most packets that wait for one MSDP peer.
const maxQueued = 32

var errPeerIsSlow = errors.New("the peer takes SAs more slowly than they come")

// An SA has one entry, and a packet of that flow.
type SA struct {
	meshgroup.SA
	Packet []byte
}

// A Delivery is a packet that is to be sent out of some of the site's interfaces.
type Delivery struct {
	mcast.SG
	Interfaces []string
	Packet     []byte
}

// Counts are numbers of packets that came or went in SAs.
type Counts struct {
	Received, Sent, Delivered uint64
}

// Surroundings is what a Relay reads.
type Surroundings struct {
	Sources *meshgroup.Table
	MSDP    *site.MSDPPeers
	FIB     *fib.Table
	Journal *journal.Journal
	Trees   Trees
}

// Trees is the join table.
type Trees interface {
	IsBeyondBoundary(mcast.SG) bool
	// Awaiting returns the interfaces that want a flow whose packets have yet to come.
	Awaiting(mcast.SG) []string
}

// A Relay holds the packets until the VPN's owner takes them.
type Relay struct {
	Counts Counts

	around  Surroundings
	isOn    bool
	limiter *rate.Limiter
	toPeers map[netip.Addr][]SA
	toSite  []Delivery
}

// New returns a relay that passes nothing on until it is configured.
func New(around Surroundings) *Relay { return &Relay{around: around, toPeers: map[netip.Addr][]SA{}} }

// Reconfigure says whether packets are passed on, and how many in a second.
func (r *Relay) Reconfigure(isOn bool, perSecond int) {
	r.isOn = isOn
	if r.limiter == nil || r.limiter.Burst() != perSecond {
		r.limiter = rate.NewLimiter(rate.Limit(perSecond), perSecond)
	}
}

// Receive takes the packet in an SA, after the source table has taken the SA. It is dropped in silence with an SA that was
// rejected, since that has its own reason.
func (r *Relay) Receive(now time.Time, peer netip.Addr, sa meshgroup.SA, data []byte) {
	r.Counts.Received++
	source := r.around.Sources.Describe(sa.Entry)
	isBelieved := slices.ContainsFunc(source.Origins, func(o meshgroup.Origin) bool {
		return o.Kind == meshgroup.MSDP && o.Peer == peer && o.RP == sa.RP && o.Reason != drop.Echo
	})
	event := meshgroup.Event{SG: source.SG, Kind: meshgroup.MSDP, Peer: peer, RP: sa.RP}
	if !isBelieved || !r.takes(now, event) {
		return
	}

	// Counting the gateway as a hop also ends a packet that default peers pass round in a circle.
	forwarded := r.ageOrDrop(event, data)
	if forwarded == nil {
		return
	}
	r.deliverToSite(source.SG, forwarded)
	r.relay(&source, forwarded, func(d meshgroup.Delivery) bool { return d.RP == sa.RP && d.Peer != peer })
}

// Encapsulate puts the packet of a new source's Register into its first SA.
func (r *Relay) Encapsulate(now time.Time, event meshgroup.Event, data []byte) {
	if !event.Group.Is4() || !r.takes(now, event) {
		return
	}
	forwarded := r.ageOrDrop(event, data)
	if forwarded == nil {
		return
	}
	source := r.around.Sources.Describe(event.SG)
	r.relay(&source, forwarded, func(meshgroup.Delivery) bool { return true })
}

// ageOrDrop returns a packet of the event's flow as a router would send it on, or nil if none would.
func (r *Relay) ageOrDrop(event meshgroup.Event, data []byte) []byte {
	forwarded, err := packet.Forwarded(data, event.Source, event.Group)
	if err != nil {
		event.Reason = drop.BadData
		r.around.Journal.DropPacket(event, err)
		return nil
	}
	return forwarded
}

func (r *Relay) takes(now time.Time, event meshgroup.Event) bool {
	if !r.isOn {
		return false
	}
	if r.around.Trees.IsBeyondBoundary(event.SG) {
		event.Reason = drop.Boundary
		r.around.Journal.DropPacket(event, nil)
		return false
	}
	withinRate := r.limiter.AllowN(now, 1)
	if !withinRate {
		event.Reason = drop.DataRate
		r.around.Journal.DropPacket(event, nil)
	}
	return withinRate
}

// relay queues a packet for those MSDP peers that are sent its source, and that goesTo picks.
func (r *Relay) relay(source *meshgroup.Source, data []byte, goesTo func(meshgroup.Delivery) bool) {
	var served []netip.Addr // a peer may be sent several RPs
	for _, d := range source.Peers {
		isDue := d.Reason == drop.None && r.around.MSDP.Has(d.Peer) && goesTo(d)
		if !isDue || slices.Contains(served, d.Peer) {
			continue
		}
		served = append(served, d.Peer)

		notSent := meshgroup.Event{SG: source.SG, Kind: meshgroup.MSDP, Peer: d.Peer, RP: d.RP, Reason: drop.DataNotSent}
		switch {
		case len(data) > msdp.MaxData:
			r.around.Journal.DropPacket(notSent, fmt.Errorf("it has %d bytes, and an SA has room for %d", len(data), msdp.MaxData))
		case len(r.toPeers[d.Peer]) == maxQueued:
			r.around.Journal.DropPacket(notSent, errPeerIsSlow)
		default:
			r.toPeers[d.Peer] = append(r.toPeers[d.Peer], SA{meshgroup.SA{RP: d.RP, Entry: source.SG}, data})
		}
	}
}

func (r *Relay) deliverToSite(sg mcast.SG, data []byte) {
	if !r.around.FIB.HasPlane() {
		return
	}
	interfaces := r.around.Trees.Awaiting(sg)
	if len(interfaces) > 0 {
		r.toSite = append(r.toSite, Delivery{sg, interfaces, data})
	}
}

// IsDueTo reports whether Take has work for a peer.
func (r *Relay) IsDueTo(peer netip.Addr) bool { return len(r.toPeers[peer]) > 0 }

// PeerIsDown forgets the packets that wait for a peer.
func (r *Relay) PeerIsDown(peer netip.Addr) { delete(r.toPeers, peer) }

// Take returns the SAs with a packet that are due to a peer. They go before the source table's, since a router may
// look for a packet only in the SA of a source that is new to it.
func (r *Relay) Take(peer netip.Addr) []SA {
	due := r.toPeers[peer]
	delete(r.toPeers, peer)
	r.Counts.Sent += uint64(len(due))
	return due
}

// Deliver gives send each packet that is due to the site.
func (r *Relay) Deliver(send func(Delivery) error) {
	for _, p := range r.toSite {
		err := send(p)
		if err != nil {
			r.around.Journal.DropPacket(meshgroup.Event{SG: p.SG, Kind: meshgroup.MSDP, Reason: drop.DataNotSent}, err)
		} else {
			r.Counts.Delivered++
		}
	}
	r.toSite = nil
}

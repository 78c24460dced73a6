package vpn

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/packet"
	"sagw/meshgroup"
	"sagw/msdp"
)

// A source's first packets are gone before any tree is built. An SA may carry one (RFC 3618 section 8), which the
// gateway passes on to its other MSDP peers, and to the site's receivers.

// maxQueuedData is the most packets that wait for one MSDP peer.
const maxQueuedData = 32

var errPeerIsSlow = errors.New("the peer takes SAs more slowly than they come")

// A DataSA is an SA with one entry and a packet of that flow.
type DataSA struct {
	meshgroup.SA
	Packet []byte
}

// A FirstPacket is to be sent out of some of the site's interfaces.
type FirstPacket struct {
	mcast.SG
	Interfaces []string
	Packet     []byte
}

// DataCounts are numbers of packets that came or went in SAs.
type DataCounts struct {
	Received, Sent, Delivered uint64
}

type firstPackets struct {
	limiter *rate.Limiter
	toPeers map[netip.Addr][]DataSA
	toSite  []FirstPacket
	counts  DataCounts
}

func (v *VPN) configureFirstPackets() {
	f, perSecond := &v.firstPackets, v.config.MSDP.DataRate
	if f.limiter == nil || f.limiter.Burst() != perSecond {
		f.limiter = rate.NewLimiter(rate.Limit(perSecond), perSecond)
	}
}

// ReceiveData takes the packet in an SA, after ReceiveSA has taken the SA. It is dropped in silence with an SA that was
// rejected, since that has its own reason.
func (v *VPN) ReceiveData(now time.Time, peer netip.Addr, sa meshgroup.SA, data []byte) {
	v.now = now
	v.firstPackets.counts.Received++
	source := v.sources.Describe(sa.Entry)
	isBelieved := slices.ContainsFunc(source.Origins, func(o meshgroup.Origin) bool {
		return o.Kind == meshgroup.MSDP && o.Peer == peer && o.RP == sa.RP && o.Reason != drop.Echo
	})
	event := meshgroup.Event{SG: source.SG, Kind: meshgroup.MSDP, Peer: peer, RP: sa.RP}
	if !isBelieved || !v.takesData(event) {
		return
	}

	// Counting the gateway as a hop also ends a packet that default peers pass round in a circle.
	forwarded := v.ageOrDrop(event, data)
	if forwarded == nil {
		return
	}
	v.deliverToSite(source.SG, forwarded)
	v.relayData(&source, forwarded, func(d meshgroup.Delivery) bool { return d.RP == sa.RP && d.Peer != peer })
}

// encapsulateFirstPacket puts the packet of a new source's Register into its first SA.
func (v *VPN) encapsulateFirstPacket(event meshgroup.Event, data []byte) {
	if !event.Group.Is4() || !v.takesData(event) {
		return
	}
	forwarded := v.ageOrDrop(event, data)
	if forwarded == nil {
		return
	}
	source := v.sources.Describe(event.SG)
	v.relayData(&source, forwarded, func(meshgroup.Delivery) bool { return true })
}

// ageOrDrop returns a packet of the event's flow as a router would send it on, or nil if none would.
func (v *VPN) ageOrDrop(event meshgroup.Event, data []byte) []byte {
	forwarded, err := packet.Forwarded(data, event.Source, event.Group)
	if err != nil {
		event.Reason = drop.BadData
		v.dropPacket(event, err)
		return nil
	}
	return forwarded
}

func (v *VPN) takesData(event meshgroup.Event) bool {
	if !v.config.MSDP.CarriesData {
		return false
	}
	if v.joins.IsBeyondBoundary(event.SG) {
		event.Reason = drop.Boundary
		v.dropPacket(event, nil)
		return false
	}
	withinRate := v.firstPackets.limiter.AllowN(v.now, 1)
	if !withinRate {
		event.Reason = drop.DataRate
		v.dropPacket(event, nil)
	}
	return withinRate
}

// relayData queues a packet for those MSDP peers that are sent its source, and that goesTo picks.
func (v *VPN) relayData(source *meshgroup.Source, data []byte, goesTo func(meshgroup.Delivery) bool) {
	f := &v.firstPackets
	var served []netip.Addr // a peer may be sent several RPs
	for _, d := range source.Peers {
		isDue := d.Reason == drop.None && v.IsMSDPPeer(d.Peer) && goesTo(d)
		if !isDue || slices.Contains(served, d.Peer) {
			continue
		}
		served = append(served, d.Peer)

		notSent := meshgroup.Event{SG: source.SG, Kind: meshgroup.MSDP, Peer: d.Peer, RP: d.RP, Reason: drop.DataNotSent}
		switch {
		case len(data) > msdp.MaxData:
			v.dropPacket(notSent, fmt.Errorf("it has %d bytes, and an SA has room for %d", len(data), msdp.MaxData))
		case len(f.toPeers[d.Peer]) == maxQueuedData:
			v.dropPacket(notSent, errPeerIsSlow)
		default:
			f.toPeers[d.Peer] = append(f.toPeers[d.Peer], DataSA{meshgroup.SA{RP: d.RP, Entry: msdp.Entry(source.SG)}, data})
		}
	}
}

func (v *VPN) deliverToSite(sg mcast.SG, data []byte) {
	if !v.site.forwarding {
		return
	}
	interfaces := v.joins.Awaiting(sg)
	if len(interfaces) > 0 {
		v.firstPackets.toSite = append(v.firstPackets.toSite, FirstPacket{sg, interfaces, data})
	}
}

// TakeData returns the SAs with a packet that are due to a peer. They go before those of NextSAs, since a router may
// look for a packet only in the SA of a source that is new to it.
func (v *VPN) TakeData(peer netip.Addr) []DataSA {
	f := &v.firstPackets
	due := f.toPeers[peer]
	delete(f.toPeers, peer)
	f.counts.Sent += uint64(len(due))
	return due
}

// DeliverFirstPackets gives send each packet that is due to the site.
func (v *VPN) DeliverFirstPackets(send func(FirstPacket) error) {
	f := &v.firstPackets
	for _, p := range f.toSite {
		err := send(p)
		if err != nil {
			v.dropPacket(meshgroup.Event{SG: p.SG, Kind: meshgroup.MSDP, Reason: drop.DataNotSent}, err)
		} else {
			f.counts.Delivered++
		}
	}
	f.toSite = nil
}

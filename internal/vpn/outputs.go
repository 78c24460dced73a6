package vpn

import (
	"iter"
	"net/netip"
	"time"

	"sagw/internal/fib"
	"sagw/internal/igmp"
	"sagw/internal/vpn/advert"
	"sagw/internal/vpn/sadata"
	"sagw/internal/vpn/site"
	"sagw/meshgroup"
	"sagw/pim"
)

// This file has what the owner pulls out after Settle.

// Requests are what a VPN asks of its owner, besides sending.
type Requests struct {
	Routes bool // give every imported route to ImportRoute again
	Plan   bool // Plan may have changed, although neither the config nor the host has
}

// TakeRequests returns what the VPN has asked for since the last call.
func (v *VPN) TakeRequests() Requests {
	requests := v.requests
	v.requests = Requests{}
	return requests
}

// NextRoutes gives about one batch of changes to the VPN's routes to set, and reports whether there may be more. It gives
// retract the routes that a previous run may have announced, and that this one cannot serve.
func (v *VPN) NextRoutes(now time.Time, set, retract advert.RouteSetter) (more bool) {
	v.now = now
	v.own.TakeRetractions(retract)
	v.own.FollowRecentRPs()
	v.routes.Drain(set)
	return v.exports.Next(now, set)
}

// HasSAs reports whether NextSAs has work for a peer.
func (v *VPN) HasSAs(peer netip.Addr) bool { return v.sources.Pending(peer) || v.data.IsDueTo(peer) }

// NextSAs appends one batch of what is due to a peer, with the entries of each RP side by side. Those with a packet are to
// be sent first.
func (v *VPN) NextSAs(now time.Time, sas []meshgroup.SA, peer netip.Addr) (withData []sadata.SA, plain []meshgroup.SA) {
	v.now = now
	return v.data.Take(peer), v.sources.NextSAs(sas, peer)
}

// HasPIM reports whether TakePIM has work.
func (v *VPN) HasPIM() bool { return v.pim.HasPackets() || v.registrar.OwesMembers() }

// TakePIM returns the packets that are to be sent, in order.
func (v *VPN) TakePIM(now time.Time) []pim.Packet {
	v.now = now
	v.registrar.TellMembers()
	return v.pim.Take()
}

// SocketsWithIGMP yields the sockets for which TakeIGMP has work.
func (v *VPN) SocketsWithIGMP() iter.Seq[site.Socket] { return v.hosts.SocketsWithQueries() }

// TakeIGMP returns the queries that are to leave by a socket, in order.
func (v *VPN) TakeIGMP(socket site.Socket) []igmp.Packet { return v.hosts.Take(socket) }

// TakeFlows returns the changes for the kernel, in order.
func (v *VPN) TakeFlows() []fib.Flow { return v.fib.Take() }

// DeliverFirstPackets gives send each packet from an SA that is due to the site.
func (v *VPN) DeliverFirstPackets(send func(sadata.Delivery) error) { v.data.Deliver(send) }

package vpn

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
	"sagw/meshgroup"
)

// maxQueries bounds the queries that wait for one socket.
const maxQueries = 1 << 16

type igmpState struct {
	router *igmp.Router
	outbox map[IGMPSocket][]igmp.Packet
	counts IGMPCounts

	asDR             []igmp.Link // where the hosts are ours to serve
	drMayHaveChanged bool
}

// An IGMPSocket names the socket for the IGMP, or the MLD, of one interface.
type IGMPSocket struct {
	Interface string
	IPv6      bool
}

// IGMPCounts are numbers of IGMP and MLD messages.
type IGMPCounts struct {
	QueriesSent, Queries, Reports, Leaves uint64
}

func (v *VPN) startIGMP() {
	v.igmp.outbox = map[IGMPSocket][]igmp.Packet{}
	v.igmp.router = igmp.NewRouter(igmp.Hooks{
		Send:    v.queueIGMP,
		IsSSM:   func(group netip.Addr) bool { return v.config.Sources.IsSSM(group) },
		Changed: func(tree mcast.Tree) { v.joins.MembersChanged(tree.SG) },
		Dropped: func(from netip.Addr, sg mcast.SG, why drop.Reason) {
			v.dropMessage(meshgroup.Event{SG: sg, Peer: from, Reason: why, Kind: OriginIGMP}, nil)
		},
	})
	v.configureIGMP(&settings.VPN{})
}

// configureIGMP leaves the router alone if it can, since a new policy costs a query to every host.
func (v *VPN) configureIGMP(old *settings.VPN) {
	c := v.config
	if c.PIM == nil {
		return
	}
	isSame := old.PIM != nil && old.PIM.IGMP.Router == c.PIM.IGMP.Router && slices.Equal(old.Sources.SSM, c.Sources.SSM)
	if !isSame {
		v.igmp.router.Reconfigure(v.now, c.PIM.IGMP.Router)
	}
}

// igmpSockets picks, from the PIM sockets of a plan, those beside which IGMP or MLD runs.
func (v *VPN) igmpSockets(pimSockets map[PIMSocket]int) map[IGMPSocket]int {
	wanted := map[IGMPSocket]int{}
	for socket, ifIndex := range pimSockets {
		if slices.Contains(v.config.PIM.IGMP.Interfaces, socket.Interface) {
			wanted[IGMPSocket(socket)] = ifIndex
		}
	}
	return wanted
}

// SetIGMPSockets tells the VPN which of its plan's sockets for IGMP and MLD are open.
func (v *VPN) SetIGMPSockets(now time.Time, open []IGMPSocket) {
	v.now = now
	_, pimLinks, _ := v.siteLinks() // Plan reports the problem
	var links []igmp.Link
	for _, l := range pimLinks {
		if slices.Contains(open, IGMPSocket{l.Interface, l.Address.Is6()}) {
			links = append(links, igmp.Link{Interface: l.Interface, Address: l.Address})
		}
	}
	v.igmp.router.SetLinks(now, links)
	v.igmp.drMayHaveChanged = true
	v.followDRElections()

	maps.DeleteFunc(v.igmp.outbox, func(socket IGMPSocket, _ []igmp.Packet) bool { return !slices.Contains(open, socket) })
}

// ReceiveIGMP takes an IGMP or MLD packet, or the error for which it could not be decoded.
func (v *VPN) ReceiveIGMP(now time.Time, p igmp.Packet, err error) {
	v.now = now
	if err != nil {
		v.dropMessage(meshgroup.Event{Peer: p.Source, Reason: drop.MalformedIGMP, Kind: OriginIGMP}, err)
		return
	}
	switch p.Message.(type) {
	case *igmp.Query:
		v.igmp.counts.Queries++
	case *igmp.Leave:
		v.igmp.counts.Leaves++
	default:
		v.igmp.counts.Reports++
	}
	v.igmp.router.Receive(now, p)
}

// IGMPNotSent records why a query did not leave.
func (v *VPN) IGMPNotSent(now time.Time, err error) {
	v.now = now
	v.dropMessage(meshgroup.Event{Reason: drop.IGMPNotSent, Kind: OriginIGMP}, err)
}

func (v *VPN) queueIGMP(p igmp.Packet) {
	socket := IGMPSocket{p.Interface, p.Source.Is6()}
	if len(v.igmp.outbox[socket]) >= maxQueries {
		v.IGMPNotSent(v.now, nil)
		return
	}
	v.igmp.outbox[socket] = append(v.igmp.outbox[socket], p)
}

// SocketsWithIGMP yields the sockets for which TakeIGMP has work.
func (v *VPN) SocketsWithIGMP() iter.Seq[IGMPSocket] { return maps.Keys(v.igmp.outbox) }

// TakeIGMP returns the queries that are to leave by a socket, in order.
func (v *VPN) TakeIGMP(socket IGMPSocket) []igmp.Packet {
	packets := v.igmp.outbox[socket]
	delete(v.igmp.outbox, socket)
	v.igmp.counts.QueriesSent += uint64(len(packets))
	return packets
}

// IGMPStats are the sizes and counters of IGMP and MLD.
type IGMPStats struct {
	IGMPCounts
	Memberships int
	Links       []igmp.LinkState
}

// IGMPStats returns them without walking a table.
func (v *VPN) IGMPStats() IGMPStats {
	return IGMPStats{v.igmp.counts, v.igmp.router.Memberships(), v.igmp.router.Links()}
}

package rp

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/vpn/journal"
	"sagw/internal/vpn/rp/rpmap"
	"sagw/internal/vpn/site"
	"sagw/internal/vpn/upstream"
	"sagw/meshgroup"
	"sagw/pim"
)

// A Listener gives a Map the messages of BSRs and of Auto-RP's mapping agents.
type Listener struct {
	RPs      *Map
	PIM      *site.PIM
	Upstream *upstream.Table
	Journal  *journal.Journal
}

// ReceiveBootstrap returns an error only for a sender that is no neighbour. It records the others itself.
func (l *Listener) ReceiveBootstrap(now time.Time, p pim.Packet, m *pim.Bootstrap) error {
	sender, _ := l.PIM.PrimaryAddress(p.Interface, p.Source)
	if sender != p.Source {
		return pim.ErrUnknownNeighbor // RFC 5059 section 3.1.3
	}

	forward, err := l.RPs.table.ReceiveBootstrap(now, m, rpmap.Arrival{
		Neighbor:  p.Source,
		IsUnicast: !p.Destination.IsMulticast(),
		LinkAge:   now.Sub(l.PIM.OpenSince(site.SocketOf(&p))),
		CheckRPF:  func(bsr netip.Addr) error { return l.checkRPF(&p, bsr) },
	})
	if forward {
		l.PIM.Flood(m, p.Source.Is6())
	}
	l.conclude(p.Source, err)
	return nil
}

func (l *Listener) checkRPF(p *pim.Packet, bsr netip.Addr) error {
	route, ok := l.Upstream.RouteToRouter(bsr)
	if !ok {
		return fmt.Errorf("%v %w: no route leads to the BSR %v by a PIM interface", p.Source, rpmap.ErrNotRPF, bsr)
	}
	neighbor, _ := l.PIM.PrimaryAddress(route.Interface, route.NextHop)
	if route.Interface != p.Interface || neighbor != p.Source {
		return fmt.Errorf("%v %w: the route to the BSR %v leads to %v on %s", p.Source, rpmap.ErrNotRPF, bsr, route.NextHop, route.Interface)
	}
	return nil
}

// ReceiveAutoRP takes a datagram that was sent to the group of Auto-RP's mapping agents.
func (l *Listener) ReceiveAutoRP(now time.Time, agent netip.Addr, message []byte) {
	l.conclude(agent, l.RPs.table.ReceiveAutoRP(now, agent, message))
}

func (l *Listener) conclude(sender netip.Addr, err error) {
	if err != nil {
		l.Journal.DropMessage(mappingDropReason(err), sender, err)
	}
	l.RPs.followTable()
}

func mappingDropReason(err error) drop.Reason {
	switch {
	case errors.Is(err, rpmap.ErrDenied):
		return drop.RPMappingDenied
	case errors.Is(err, rpmap.ErrNotRPF):
		return drop.BSRRPFFailure
	case errors.Is(err, rpmap.ErrLimit):
		return drop.RPMappingLimit
	default:
		return drop.BadRPMapping
	}
}

// DropWrongRPs records each group for which a Join/Prune message names another RP than ours.
func (l *Listener) DropWrongRPs(from netip.Addr, m *pim.JoinPrune) {
	for _, set := range m.Groups {
		ours, isKnown := l.RPs.For(set.Group)
		i := slices.IndexFunc(set.Joins, func(s pim.Source) bool { return s.Wildcard && s.Address != ours })
		if !isKnown || i < 0 {
			continue
		}
		event := meshgroup.Event{SG: mcast.SG{Group: set.Group}, Kind: journal.OriginPIM, Peer: from, RP: set.Joins[i].Address, Reason: drop.WrongRP}
		l.Journal.DropPacket(event, l.RPs.Correction(set.Group))
	}
}

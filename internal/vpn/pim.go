package vpn

import (
	"errors"
	"net/netip"
	"time"

	"golang.org/x/time/rate"

	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/settings"
	"sagw/pim"
)

// maxOutbox is more packets than a refresh of the largest join table takes.
const maxOutbox = 1 << 16

type pimState struct {
	registerRate   *rate.Limiter
	rateExceededAt time.Time // when a Register was last stopped for the rate
	outbox         []pim.Packet
	sharing        *Sharing
	roles          []linkRole // as the joins last saw them

	received, sent PIMCounts
}

// A PIMType is a type of PIM message that a VPN sends or takes.
type PIMType uint8

const (
	pimHello PIMType = iota
	pimRegister
	pimRegisterStop
	pimJoinPrune
	pimAssert
	pimBootstrap
	pimTypes
)

// PIMCounts are numbers of messages, indexed by PIMType.
type PIMCounts [pimTypes]uint64

func (t PIMType) String() string {
	return [pimTypes]string{"hello", "register", "register_stop", "join_prune", "assert", "bootstrap"}[t]
}

// PIMTypeOf returns the type of a message.
func PIMTypeOf(m pim.Message) PIMType {
	switch m.(type) {
	case *pim.Hello:
		return pimHello
	case *pim.Register:
		return pimRegister
	case *pim.RegisterStop:
		return pimRegisterStop
	case *pim.JoinPrune:
		return pimJoinPrune
	case *pim.Bootstrap:
		return pimBootstrap
	default:
		return pimAssert
	}
}

func (v *VPN) configurePIM(old *settings.PIM) {
	c := v.config.PIM
	if c == nil {
		return
	}
	v.configureRouter()

	sameRate := old != nil && old.RegisterRate == c.RegisterRate
	switch {
	case sameRate:
	case c.RegisterRate == 0:
		v.pim.registerRate = rate.NewLimiter(rate.Inf, 0)
	default:
		v.pim.registerRate = rate.NewLimiter(rate.Limit(c.RegisterRate), c.RegisterRate)
	}
}

// ReceivePIM takes a packet that came in by an interface, or the error for which it could not be decoded. A Register's
// data must stay valid until the packets of the next TakePIM are sent, since its copies carry it.
func (v *VPN) ReceivePIM(now time.Time, p pim.Packet, ifIndex int, err error) {
	v.now = now
	isOurs := p.Interface != "" || v.hasInterface(ifIndex) && v.takesUnicast(p.Destination, ifIndex)
	if v.config.PIM == nil || !isOurs {
		return
	}
	if err == nil {
		err = v.checkOwner(&p, ifIndex)
	}
	if err == nil {
		err = v.applyPIM(p)
	}
	joinPrune, isJoinPrune := p.Message.(*pim.JoinPrune)
	switch {
	case isJoinPrune && errors.Is(err, pim.ErrWrongRP):
		v.dropWrongRPs(p.Source, joinPrune)
	case err != nil:
		v.DropMessage(now, pimDropReason(err), p.Source, err)
	}
}

func (v *VPN) applyPIM(p pim.Packet) error {
	v.pim.received[PIMTypeOf(p.Message)]++
	switch m := p.Message.(type) {
	case *pim.Register:
		v.receiveRegister(p, m)
	case *pim.RegisterStop: // one from an Anycast-RP member calls for nothing, RFC 4610 section 3
		v.senders.ReceiveStop(v.now, p.Source, mcast.SG{Source: m.Source, Group: m.Group})
	case *pim.Bootstrap:
		return v.receiveBootstrap(p, m)
	default:
		return v.router.Receive(v.now, p)
	}
	return nil
}

func pimDropReason(err error) drop.Reason {
	switch {
	case errors.Is(err, pim.ErrUnknownNeighbor):
		return drop.UnknownNeighbor
	case errors.Is(err, errAmbiguousRP):
		return drop.AmbiguousRP
	case errors.Is(err, pim.ErrLimit):
		return drop.PIMLimit
	default:
		return drop.MalformedPIM
	}
}

func (v *VPN) queuePIM(p pim.Packet) {
	if len(v.pim.outbox) >= maxOutbox {
		v.DropMessage(v.now, drop.PIMLimit, p.Destination, nil)
		return
	}
	v.pim.outbox = append(v.pim.outbox, p)
}

// HasPIM reports whether TakePIM has work.
func (v *VPN) HasPIM() bool {
	if len(v.pim.outbox) > 0 {
		return true
	}
	for member := range v.fedMembers {
		if v.sources.Pending(member) {
			return true
		}
	}
	return false
}

// TakePIM returns the packets that are to be sent, in order.
func (v *VPN) TakePIM(now time.Time) []pim.Packet {
	v.now = now
	for member := range v.fedMembers {
		v.queueNullRegisters(member)
	}

	packets := v.pim.outbox
	v.pim.outbox = nil
	for _, p := range packets {
		v.pim.sent[PIMTypeOf(p.Message)]++
	}
	return packets
}

// LeavePIM ends the router's links. With sayGoodbye it prunes what it has joined and tells the neighbours. Without, they
// keep their state for a successor.
func (v *VPN) LeavePIM(now time.Time, sayGoodbye bool) {
	v.now = now
	v.router.Leave(now)
	if !sayGoodbye {
		v.pim.outbox = nil
	}
}

// PIMSocketOf returns the socket by which a packet leaves.
func PIMSocketOf(p *pim.Packet) PIMSocket { return pimSocket(p.Interface, p.Source) }

func pimSocket(iface string, addr netip.Addr) PIMSocket {
	return PIMSocket{Interface: iface, IPv6: addr.Is6()}
}

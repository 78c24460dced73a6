package vpn

import (
	"errors"
	"net/netip"
	"time"

	"sagw/internal/drop"
	"sagw/internal/igmp"
	"sagw/internal/mcast"
	"sagw/internal/vpn/rp"
	"sagw/internal/vpn/site"
	"sagw/meshgroup"
	"sagw/msdp"
	"sagw/pim"
)

// This file has the events from the site's peers, routers and hosts.

// SetMSDPPeerUp records whether the session with a peer is established.
func (v *VPN) SetMSDPPeerUp(now time.Time, peer netip.Addr, up bool) {
	v.now = now
	v.sources.SetPeerUp(peer, up)
	v.msdp.SetUp(now, peer, up)
	if !up {
		v.data.PeerIsDown(peer)
	}
}

// ReceiveSA takes a Source-Active message.
func (v *VPN) ReceiveSA(now time.Time, peer netip.Addr, sa *msdp.SourceActive) {
	v.now = now
	v.sources.ReceiveSA(now, peer, sa)
}

// ReceiveData takes the packet in an SA, after ReceiveSA has taken the SA.
func (v *VPN) ReceiveData(now time.Time, peer netip.Addr, sa meshgroup.SA, data []byte) {
	v.now = now
	v.data.Receive(now, peer, sa, data)
}

// Forget removes what MSDP and Registers taught from one batch of sources. Start with cursor 0, and call it with the
// cursor it returns until that is 0 again.
func (v *VPN) Forget(now time.Time, cursor uint32) uint32 {
	v.now = now
	return v.sources.Forget(cursor)
}

// ReceivePIM takes a packet that came in by an interface, or the error for which it could not be decoded. A Register's
// data must stay valid until the packets of the next TakePIM are sent, since its copies carry it.
func (v *VPN) ReceivePIM(now time.Time, p pim.Packet, ifIndex int, err error) {
	v.now = now
	isOurs := p.Interface != "" || v.takesUnicast(p.Destination, ifIndex)
	if v.config.PIM == nil || !isOurs {
		return
	}
	_, isRegister := p.Message.(*pim.Register)
	if err == nil && isRegister && v.sharing != nil {
		err = v.sharing.CheckRegister(p.Destination, v.interfaces.NameOf(ifIndex))
	}
	if err == nil {
		err = v.applyPIM(p)
	}

	joinPrune, isJoinPrune := p.Message.(*pim.JoinPrune)
	switch {
	case isJoinPrune && errors.Is(err, pim.ErrWrongRP):
		v.listener.DropWrongRPs(p.Source, joinPrune)
	case err != nil:
		v.journal.DropMessage(pimDropReason(err), p.Source, err)
	}
}

// takesUnicast reports whether a packet from the Register socket is this VPN's.
func (v *VPN) takesUnicast(to netip.Addr, ifIndex int) bool {
	if !v.interfaces.Has(ifIndex) {
		return false
	}
	isAlone := v.sharing == nil || !v.interfaces.Exist()
	return isAlone || v.sharing.IsFor(v.config.Name, to, v.interfaces.NameOf(ifIndex))
}

func (v *VPN) applyPIM(p pim.Packet) error {
	v.pim.Received[site.PIMTypeOf(p.Message)]++
	switch m := p.Message.(type) {
	case *pim.Register:
		v.registrar.Receive(v.now, p, m)
	case *pim.RegisterStop:
		v.dr.ReceiveStop(v.now, p.Source, mcast.SG{Source: m.Source, Group: m.Group})
	case *pim.Bootstrap:
		return v.listener.ReceiveBootstrap(v.now, p, m)
	default:
		return v.pim.Receive(v.now, p)
	}
	return nil
}

func pimDropReason(err error) drop.Reason {
	switch {
	case errors.Is(err, pim.ErrUnknownNeighbor):
		return drop.UnknownNeighbor
	case errors.Is(err, rp.ErrAmbiguous):
		return drop.AmbiguousRP
	case errors.Is(err, pim.ErrLimit):
		return drop.PIMLimit
	default:
		return drop.MalformedPIM
	}
}

// ReceiveAutoRP takes a datagram that was sent to the group of Auto-RP's mapping agents.
func (v *VPN) ReceiveAutoRP(now time.Time, agent netip.Addr, message []byte) {
	v.now = now
	v.listener.ReceiveAutoRP(now, agent, message)
}

// ReceiveIGMP takes an IGMP or MLD packet, or the error for which it could not be decoded.
func (v *VPN) ReceiveIGMP(now time.Time, p igmp.Packet, err error) {
	v.now = now
	v.hosts.Receive(now, p, err)
}

// DropMessage counts and records a message that did not leave, or a connection that was turned away.
func (v *VPN) DropMessage(now time.Time, why drop.Reason, peer netip.Addr, detail error) {
	v.now = now
	v.journal.DropMessage(why, peer, detail)
}

// LeavePIM ends the VPN's PIM links, with or without a word to the neighbours.
func (v *VPN) LeavePIM(now time.Time, sayGoodbye bool) {
	v.now = now
	v.pim.Stop(now, sayGoodbye)
}

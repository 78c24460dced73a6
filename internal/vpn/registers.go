package vpn

import (
	"net/netip"
	"slices"

	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/meshgroup"
	"sagw/pim"
)

// receiveRegister stops the DR at once, unless the gateway forwards what the Registers carry (RFC 7761 section 4.4.2).
// The kernel takes the packets out of them by itself.
func (v *VPN) receiveRegister(p pim.Packet, register *pim.Register) {
	sg := mcast.SG{Source: register.Source, Group: register.Group}
	if !v.decapsulates(sg) {
		v.queuePIM(register.Stop(p))
		v.learnRegister(p)
		return
	}
	isTaken := v.learnRegister(p)
	if !isTaken || v.joins.ReceiveRegister(sg, !register.Null) {
		v.queuePIM(register.Stop(p))
	}
}

func (v *VPN) decapsulates(sg mcast.SG) bool {
	return v.site.forwarding && v.site.kernel.NoRegisters == nil && v.carriesFamilyOf(sg.Group)
}

// learnRegister does the RP's part for a Register from another DR, or from the gateway itself.
func (v *VPN) learnRegister(p pim.Packet) (isTaken bool) {
	register := p.Message.(*pim.Register)
	sg := mcast.SG{Source: register.Source, Group: register.Group}
	event := meshgroup.Event{SG: sg, Kind: meshgroup.Register, Peer: p.Source, RP: p.Destination}
	address, _ := v.rpFor(sg.Group)
	rp := v.rpAt(address)
	event.Reason = v.admitRegister(p, sg, rp)
	if event.Reason == drop.NotOurRP {
		v.keepEarlyRegister(p, sg)
	}
	if event.Reason != drop.None {
		v.dropFlow(event)
		return false
	}

	// A member has put the packet into its own SA.
	isFirstPacket := !register.Null && !rp.Relayed(p) && len(v.msdpSince) > 0 && !v.sources.Active(sg)
	mayBeEcho := register.Null && rp.Relayed(p)
	why := v.sources.ReceiveRegister(v.now, sg, p.Source, address, mayBeEcho)
	if why != drop.None {
		return false
	}
	for _, copied := range rp.Copies(p) {
		if v.sources.MayCross(sg) || !v.isAcrossCore(copied.Destination) {
			v.queuePIM(copied)
		}
	}
	if isFirstPacket {
		v.encapsulateFirstPacket(event, register.Packet)
	}
	return true
}

// admitRegister says why a Register is refused. The RP is nil if the group has none.
func (v *VPN) admitRegister(p pim.Packet, sg mcast.SG, rp *pim.RP) drop.Reason {
	why := v.checkRegister(p, sg, rp)
	// Only new sources count against the rate, so that a flood cannot make the known ones expire.
	if why == drop.None && !v.sources.Active(sg) && !v.allowsNewRegister() {
		return drop.RegisterRate
	}
	return why
}

func (v *VPN) allowsNewRegister() bool {
	withinRate := v.pim.registerRate.AllowN(v.now, 1)
	if !withinRate {
		v.pim.rateExceededAt = v.now
	}
	return withinRate
}

// checkRegister is admitRegister without the rate.
func (v *VPN) checkRegister(p pim.Packet, sg mcast.SG, rp *pim.RP) drop.Reason {
	why := unfit(&v.config.Sources.Groups, sg)
	if why != drop.None {
		return why
	}
	if rp == nil || !rp.Takes(p) {
		return drop.NotOurRP
	}
	if !v.permitsRegister(sg, p.Source, rp) {
		return drop.RegisterDenied
	}
	return drop.None
}

// keepsRegister says why the present config would refuse a source that was registered under an earlier one.
func (v *VPN) keepsRegister(sg mcast.SG, from, registeredAt netip.Addr) drop.Reason {
	address, _ := v.rpFor(sg.Group)
	if v.config.PIM == nil || address != registeredAt {
		return drop.NotOurRP
	}
	if !v.permitsRegister(sg, from, v.rpAt(address)) {
		return drop.RegisterDenied
	}
	return drop.None
}

func (v *VPN) permitsRegister(sg mcast.SG, from netip.Addr, rp *pim.RP) bool {
	c := v.config.PIM
	isListed := slices.ContainsFunc(c.AcceptFrom, func(drs netip.Prefix) bool { return drs.Contains(from) })
	senderIsAccepted := len(c.AcceptFrom) == 0 || isListed || slices.Contains(rp.Members, from) || v.site.hasAddress(from)
	return senderIsAccepted && c.RegisterFilter.Permits(sg, rp.Address)
}

// unfit says why an (S,G) can never be an any-source flow.
func unfit(groups *meshgroup.Groups, sg mcast.SG) drop.Reason {
	why := sg.Check()
	if why == drop.None && groups.IsSSM(sg.Group) {
		return drop.SSMGroup
	}
	return why
}

// fedMembers yields the Anycast-RP members that learn of remote sources by Null-Register.
func (v *VPN) fedMembers(yield func(netip.Addr) bool) {
	for i := range v.config.Sources.RPs {
		for _, member := range v.config.Sources.RPs[i].Anycast {
			if !v.IsMSDPPeer(member) && !yield(member) {
				return
			}
		}
	}
}

// IsMSDPPeer reports whether a peer is told of sources by MSDP. Any other is an Anycast-RP member, told by PIM.
func (v *VPN) IsMSDPPeer(addr netip.Addr) bool {
	return slices.ContainsFunc(v.config.Sources.Peers, func(p meshgroup.Peer) bool { return p.Address == addr })
}

func (v *VPN) queueNullRegisters(member netip.Addr) {
	for _, sa := range v.sources.NextSAs(nil, member) {
		v.queuePIM(pim.Packet{
			Source:      v.config.PIM.RPs[sa.RP].Self,
			Destination: member,
			Message:     &pim.Register{Null: true, Source: sa.Source, Group: sa.Group},
		})
	}
}

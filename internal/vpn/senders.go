package vpn

import (
	"net/netip"
	"slices"
	"time"

	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/vpn/rp/senders"
	"sagw/meshgroup"
	"sagw/pim"
)

func (v *VPN) newSenders() *senders.Table {
	return senders.New(senders.Surroundings{
		IsOnLAN:      v.isOnLAN,
		IsDR:         func(iface string, group netip.Addr) bool { return v.site.forwarding && v.router.IsDR(iface, group) },
		RP:           v.senderRP,
		MayCross:     v.sources.MayCross,
		IsAcrossCore: v.isAcrossCore,
		GetsPackets:  func() bool { return v.site.kernel.NoRegisters == nil },
		Packets:      v.packetsOf,
		Register:     v.registerSender,
		Changed:      func(sg mcast.SG) { v.joins.SenderChanged(sg) },
		HasRoom:      func() { v.joins.SiteChanged() },
		Dropped:      v.senderDropped,
	})
}

func (v *VPN) configureSenders() {
	var c senders.Config
	if v.config.PIM != nil {
		c = v.config.PIM.Senders
	}
	v.senders.Reconfigure(c)
}

// Senders returns the hosts that send on the LANs whose DR the gateway is.
func (v *VPN) Senders() []senders.Sender { return v.senders.All() }

func (v *VPN) isOnLAN(iface string, sg mcast.SG) bool {
	needsRP := unfit(&v.config.Sources.Groups, sg) == drop.None && !isAutoRPGroup(sg.Group)
	return needsRP && iface == v.lanOf(sg)
}

// isAutoRPGroup reports whether a group is one of the two that routers flood, because it tells them their RPs.
func isAutoRPGroup(group netip.Addr) bool {
	return group == netip.AddrFrom4([4]byte{224, 0, 1, 39}) || group == netip.AddrFrom4([4]byte{224, 0, 1, 40})
}

// lanOf returns the interface that a source is directly connected to, if there is one.
func (v *VPN) lanOf(sg mcast.SG) string {
	hop := v.upstream.Lookup(sg, v.joins.FindNeighbor)
	if !hop.IsDirect() {
		return ""
	}
	return hop.Interface
}

func (v *VPN) senderRP(group netip.Addr) (rp netip.Addr, isOurs bool) {
	rp, _ = v.rpFor(group)
	return rp, v.site.hasAddress(rp)
}

func (v *VPN) isAcrossCore(router netip.Addr) bool {
	hop := v.upstream.Lookup(mcast.SG{Source: router, Group: router}, v.joins.FindNeighbor) // the group only gives the family
	return hop.IsAcrossCore()
}

// hasAddress reports whether an address is the host's own within the VPN.
func (s *site) hasAddress(addr netip.Addr) bool {
	if s.ownAddresses == nil && s.view.Snapshot != nil {
		s.ownAddresses = map[netip.Addr]bool{}
		for _, link := range s.view.Links {
			if s.view.VRFOf(link.Index) != s.view.VRF.Index {
				continue
			}
			for _, own := range link.Addrs {
				s.ownAddresses[own] = true
			}
		}
	}
	return s.ownAddresses[addr]
}

// receivePacket takes a packet that the kernel has handed over.
func (v *VPN) receivePacket(now time.Time, sg mcast.SG, whole []byte) {
	forwarded := v.ageOrDrop(meshgroup.Event{SG: sg, Kind: meshgroup.Register}, whole)
	v.senders.ReceivePacket(now, v.lanOf(sg), sg, forwarded) // the sender is real, even if this packet was dropped
}

// registerSender sends a Register to the RP or, if that is this gateway, takes it as if it had come from another DR.
func (v *VPN) registerSender(s *senders.Sender, data []byte) {
	p := pim.Packet{
		Source: v.drAddress(s), Destination: s.RP,
		Message: &pim.Register{Null: data == nil, Source: s.Source, Group: s.Group, Packet: data},
	}
	if s.State == senders.OwnRP {
		v.learnRegister(p)
	} else {
		v.queuePIM(p)
	}
}

// drAddress returns our address on a sender's LAN. It must be one that the RP can answer.
func (v *VPN) drAddress(s *senders.Sender) netip.Addr {
	addrs := v.site.view.Links[s.Interface].Addrs
	i := slices.IndexFunc(addrs, func(a netip.Addr) bool { return a.Is4() == s.Source.Is4() && a.IsGlobalUnicast() })
	switch {
	case i >= 0:
		return addrs[i]
	case s.State == senders.OwnRP:
		return s.RP
	case s.Source.Is4():
		return netip.IPv4Unspecified() // the kernel chooses
	}
	return netip.IPv6Unspecified()
}

func (v *VPN) senderDropped(s *senders.Sender, why drop.Reason) {
	v.dropFlow(meshgroup.Event{SG: s.SG, Kind: OriginSender, RP: s.RP, Reason: why})
}

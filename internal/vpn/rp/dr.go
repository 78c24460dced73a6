package rp

import (
	"net/netip"
	"time"

	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/packet"
	"sagw/internal/settings"
	"sagw/internal/vpn/journal"
	"sagw/internal/vpn/rp/senders"
	"sagw/meshgroup"
	"sagw/pim"
)

// A DR registers the hosts that send on the LANs whose DR the gateway is (RFC 7761 section 4.4.1).
type DR struct {
	*senders.Table
	around    *Surroundings
	registrar *Registrar
	groups    *meshgroup.Groups
}

// NewDR returns one that takes no sender until it is configured. Where the gateway is the RP too, it tells the registrar.
func NewDR(around *Surroundings, registrar *Registrar) *DR {
	d := &DR{around: around, registrar: registrar}
	d.Table = senders.New(senders.Surroundings{
		IsOnLAN:      d.isOnLAN,
		IsDR:         d.isDR,
		RP:           d.rpOf,
		MayCross:     around.Sources.MayCross,
		IsAcrossCore: around.isAcrossCore,
		HasAddress:   func(s *senders.Sender) bool { return d.addressOn(s).IsValid() },
		GetsPackets:  around.FIB.HasRegisters,
		Packets:      around.FIB.Packets,
		Register:     d.register,
		Changed:      around.Trees.SenderChanged,
		HasRoom:      around.Trees.SiteChanged,
		Dropped:      d.dropped,
	})
	return d
}

// Reconfigure changes the policy.
func (d *DR) Reconfigure(c *settings.VPN) {
	d.groups = &c.Sources.Groups
	var policy senders.Config
	if c.PIM != nil {
		policy = c.PIM.Senders
	}
	d.Table.Reconfigure(policy)
}

func (d *DR) isDR(iface string, group netip.Addr) bool {
	return d.around.FIB.HasPlane() && d.around.PIM.IsDR(iface, group)
}

func (d *DR) isOnLAN(iface string, sg mcast.SG) bool {
	needsRP := WhyNotAnySource(d.groups, sg) == drop.None && !isAutoRPGroup(sg.Group)
	return needsRP && iface == d.lanOf(sg)
}

// isAutoRPGroup reports whether a group is one of the two that routers flood, because it tells them their RPs.
func isAutoRPGroup(group netip.Addr) bool {
	return group == netip.AddrFrom4([4]byte{224, 0, 1, 39}) || group == netip.AddrFrom4([4]byte{224, 0, 1, 40})
}

// lanOf returns the interface that a source is directly connected to, if there is one.
func (d *DR) lanOf(sg mcast.SG) string {
	hop := d.around.Upstream.Lookup(sg)
	if !hop.IsDirect() {
		return ""
	}
	return hop.Interface
}

func (d *DR) rpOf(group netip.Addr) (rp netip.Addr, isOurs bool) {
	rp, _ = d.around.RPs.For(group)
	return rp, d.around.Interfaces.HasAddress(rp)
}

// ReceivePacket takes a packet that the kernel has handed over.
func (d *DR) ReceivePacket(now time.Time, sg mcast.SG, whole []byte) {
	forwarded, err := packet.Forwarded(whole, sg.Source, sg.Group)
	if err != nil {
		d.around.Journal.DropPacket(meshgroup.Event{SG: sg, Kind: meshgroup.Register, Reason: drop.BadData}, err)
	}
	d.Table.ReceivePacket(now, d.lanOf(sg), sg, forwarded) // the sender is real, even if this packet was dropped
}

// register sends a Register to the RP or, if that is this gateway, takes it as if it had come from another DR.
func (d *DR) register(now time.Time, s *senders.Sender, data []byte) {
	register := &pim.Register{Null: data == nil, Source: s.Source, Group: s.Group, Packet: data}
	p := pim.Packet{Source: d.addressOn(s), Destination: s.RP, Message: register}
	if s.State == senders.OwnRP {
		d.registrar.learn(now, p, register)
	} else {
		d.around.PIM.Send(p)
	}
}

// addressOn returns the address that a sender's Registers come from. It must be one that the RP can answer, and IPv6 needs
// it for the checksum. It is invalid if there is none.
func (d *DR) addressOn(s *senders.Sender) netip.Addr {
	own, hasOne := d.around.Interfaces.RoutedAddress(s.Interface, s.Source)
	switch {
	case hasOne:
		return own
	case d.around.Interfaces.HasAddress(s.RP):
		return s.RP
	case s.Source.Is4():
		return netip.IPv4Unspecified() // the kernel chooses
	}
	return netip.Addr{}
}

func (d *DR) dropped(s *senders.Sender, why drop.Reason) {
	d.around.Journal.DropFlow(meshgroup.Event{SG: s.SG, Kind: journal.OriginSender, RP: s.RP, Reason: why})
}

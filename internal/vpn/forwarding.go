package vpn

import (
	"net/netip"
	"sagw/internal/fib"
	"sagw/internal/mcast"
	"time"
)

// A Flow says how the kernel should now forward one (S,G).
type Flow struct {
	mcast.SG
	fib.Entry
}

// Counters are the kernel's counts of packets, as forwarding.Plane reads them.
type Counters interface {
	FlowCounts(mcast.SG) (fib.Counts, bool)
}

// SetForwarding records that the kernel takes flows and counts them, or with nil that it does not. If it does, TakeFlows
// returns every flow again.
func (v *VPN) SetForwarding(now time.Time, counters Counters) {
	v.now = now
	wasReady := v.site.forwarding
	v.site.forwarding, v.site.counters = counters != nil, counters
	if v.site.forwarding {
		v.joins.Restate()
	}
	if wasReady != v.site.forwarding {
		v.senders.Recheck()
		v.joins.RecheckAll()
	}
}

func (v *VPN) packetsOf(sg mcast.SG) uint64 {
	if v.site.counters == nil {
		return 0
	}
	counts, _ := v.site.counters.FlowCounts(sg)
	return counts.Packets
}

// carriesFamilyOf is false for IPv6 where the kernel forwards only IPv4.
func (v *VPN) carriesFamilyOf(addr netip.Addr) bool { return addr.Is4() || !v.health.NoIPv6 }

// TakeFlows returns the changes for the kernel, in order.
func (v *VPN) TakeFlows() []Flow {
	flows := v.flows
	v.flows = nil
	return flows
}

func (v *VPN) queueFlow(sg mcast.SG, f fib.Entry) {
	if v.site.forwarding {
		v.flows = append(v.flows, Flow{sg, f})
	}
}

func (v *VPN) forwards(iface string, f mcast.SG) bool {
	return v.site.forwarding && v.joins.Forwards(iface, f)
}

// ReceiveUpcall takes what the kernel reports of a packet.
func (v *VPN) ReceiveUpcall(now time.Time, u fib.Upcall) {
	v.now = now
	switch u.Kind {
	case fib.NoEntry:
		v.senders.Heard(now, u.Port.Interface, u.SG)
	case fib.WrongPort:
		v.joins.PacketArrived(now, u.Port, u.SG)
		v.router.DataArrived(now, u.Port.Interface, u.SG)
	case fib.WholePacket:
		v.receivePacket(now, u.SG, u.Packet)
	}
}

// LostImport records that the last run of the gateway imported a target into the VPN which this one does not.
func (v *VPN) LostImport(now time.Time) {
	v.now = now
	v.selective.MayHaveLeftIntranet(now)
}

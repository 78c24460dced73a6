package vpn

import (
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"time"

	"sagw/internal/drop"
	"sagw/internal/settings"
	"sagw/internal/vpn/rp/rpmap"
	"sagw/pim"
)

// rpState is what the VPN has learned of its RPs.
type rpState struct {
	table     *rpmap.Table
	learned   *rpmap.Set // in effect
	linkSince map[PIMSocket]time.Time
	early     earlyRegisters
	changes   uint64
}

// rpFor returns a group's RP. A static entry wins over anything learned, however long its prefix.
func (v *VPN) rpFor(group netip.Addr) (netip.Addr, bool) {
	rp, isStatic := v.config.Sources.RPFor(group)
	if isStatic {
		return rp, true
	}
	return v.rps.learned.RPFor(group)
}

// rpsChanged runs whenever rpFor may give another answer, after a reload too. A mere refresh does not call it.
func (v *VPN) rpsChanged() {
	v.rps.changes++
	v.shareLearnedRPs()
	v.senders.Recheck()
	v.rps.early.planReview(v.now)
}

func (v *VPN) shareLearnedRPs() {
	if discoveryOf(v.config).IsOn() {
		v.sources.SetLearnedRPs(v.rps.learned)
	} else {
		v.sources.SetLearnedRPs(nil)
	}
}

// rpAt returns the RP with an address that rpFor gave, or nil for the invalid one. Only a static RP has an Anycast-RP set.
func (v *VPN) rpAt(address netip.Addr) *pim.RP {
	rp := v.config.PIM.RPs[address]
	if rp == nil && address.IsValid() {
		return &pim.RP{Address: address}
	}
	return rp
}

func discoveryOf(c *settings.VPN) *rpmap.Config {
	if c.PIM == nil || c.Sources.ObserveOnly {
		return &rpmap.Config{}
	}
	return &c.PIM.Discovery
}

func (v *VPN) startRPs() {
	v.rps.table = rpmap.New()
	v.rps.table.Reconfigure(*discoveryOf(v.config))
	v.rps.learned = v.rps.table.Set()
	if discoveryOf(v.config).IsOn() {
		v.shareLearnedRPs()
	}
}

func (v *VPN) reconfigureRPs(old *settings.VPN) {
	v.rps.table.Reconfigure(*discoveryOf(v.config))
	learnedChanged := v.adoptLearnedRPs()
	staticChanged := !reflect.DeepEqual(old.Sources.RPs, v.config.Sources.RPs)
	if learnedChanged || staticChanged {
		v.rpsChanged()
	} else if discoveryOf(old).IsOn() != discoveryOf(v.config).IsOn() {
		v.shareLearnedRPs()
	}
}

func (v *VPN) advanceRPs() {
	v.rps.table.Advance(v.now)
	v.followLearnedRPs()
	v.reviewEarlyRegisters()
}

func (v *VPN) followLearnedRPs() {
	changed := v.adoptLearnedRPs()
	if changed {
		v.rpsChanged()
	}
}

func (v *VPN) adoptLearnedRPs() (changed bool) {
	old := v.rps.learned
	v.rps.learned = v.rps.table.Set()
	if old.HasIPv6() != v.rps.learned.HasIPv6() {
		v.requests.Plan = true // for the IPv6 Register socket
	}
	return old != v.rps.learned
}

// noteLinks keeps the time at which each link came up, since a neighbour's stored Bootstrap message is taken only then.
func (v *VPN) noteLinks(open []PIMSocket) {
	old := v.rps.linkSince
	v.rps.linkSince = map[PIMSocket]time.Time{}
	for _, socket := range open {
		since, wasOpen := old[socket]
		if !wasOpen {
			since = v.now
		}
		v.rps.linkSince[socket] = since
	}
}

func (v *VPN) receiveBootstrap(p pim.Packet, m *pim.Bootstrap) error {
	if !discoveryOf(v.config).BSR {
		return nil
	}
	sender, _ := v.router.PrimaryAddress(p.Interface, p.Source)
	if sender != p.Source {
		return pim.ErrUnknownNeighbor // RFC 5059 section 3.1.3
	}

	forward, err := v.rps.table.ReceiveBootstrap(v.now, m, rpmap.Arrival{
		Neighbor:  p.Source,
		IsUnicast: !p.Destination.IsMulticast(),
		LinkAge:   v.now.Sub(v.rps.linkSince[PIMSocketOf(&p)]),
		CheckRPF:  func(bsr netip.Addr) error { return v.checkRPF(&p, bsr) },
	})
	if forward {
		v.router.Flood(m, p.Source.Is6())
	}
	v.concludeRPMessage(p.Source, err)
	return nil
}

func (v *VPN) checkRPF(p *pim.Packet, bsr netip.Addr) error {
	route, ok := v.upstream.RouteToRouter(bsr, v.joins.FindNeighbor)
	if !ok {
		return fmt.Errorf("%v %w: no route leads to the BSR %v by a PIM interface", p.Source, rpmap.ErrNotRPF, bsr)
	}
	neighbor, _ := v.router.PrimaryAddress(route.Interface, route.NextHop)
	if route.Interface != p.Interface || neighbor != p.Source {
		return fmt.Errorf("%v %w: the route to the BSR %v leads to %v on %s", p.Source, rpmap.ErrNotRPF, bsr, route.NextHop, route.Interface)
	}
	return nil
}

// ReceiveAutoRP takes a datagram that was sent to the group of Auto-RP's mapping agents.
func (v *VPN) ReceiveAutoRP(now time.Time, agent netip.Addr, message []byte) {
	v.now = now
	err := v.rps.table.ReceiveAutoRP(now, agent, message)
	v.concludeRPMessage(agent, err)
}

func (v *VPN) concludeRPMessage(sender netip.Addr, err error) {
	if err != nil {
		v.DropMessage(v.now, rpDropReason(err), sender, err)
	}
	v.followLearnedRPs()
}

func rpDropReason(err error) drop.Reason {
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

// autoRPInterfaces returns where to listen to Auto-RP, with the index of each interface.
func (v *VPN) autoRPInterfaces(sockets map[PIMSocket]int) map[string]int {
	if !discoveryOf(v.config).AutoRP {
		return nil
	}
	interfaces := map[string]int{}
	for socket, index := range sockets {
		if socket.Interface != "" && !socket.IPv6 {
			interfaces[socket.Interface] = index
		}
	}
	return interfaces
}

package rp

import (
	"net/netip"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/settings"
	"sagw/meshgroup"
	"sagw/pim"
)

// A Registrar does the RP's part for Registers (RFC 7761 section 4.4.2, RFC 4610).
type Registrar struct {
	around *Surroundings
	config *settings.VPN

	rate           *rate.Limiter
	rateExceededAt time.Time // when a Register was last stopped for the rate
	early          earlyRegisters
}

// NewRegistrar returns one that must be configured before it is used.
func NewRegistrar(around *Surroundings) *Registrar { return &Registrar{around: around} }

// Reconfigure keeps what is left of the allowance for new sources, unless their rate has changed.
func (r *Registrar) Reconfigure(c *settings.VPN) {
	old := r.config
	r.config = c
	hadPIM := old != nil && old.PIM != nil
	switch {
	case c.PIM == nil, hadPIM && old.PIM.RegisterRate == c.PIM.RegisterRate:
	case c.PIM.RegisterRate == 0:
		r.rate = rate.NewLimiter(rate.Inf, 0)
	default:
		r.rate = rate.NewLimiter(rate.Limit(c.PIM.RegisterRate), c.PIM.RegisterRate)
	}
}

// Receive stops the DR at once, unless the gateway forwards what the Registers carry. The kernel takes the packets out of
// them by itself.
func (r *Registrar) Receive(now time.Time, p pim.Packet, register *pim.Register) {
	sg := mcast.SG{Source: register.Source, Group: register.Group}
	if !r.decapsulates(sg) {
		r.around.PIM.Send(register.Stop(p))
		r.learn(now, p, register)
		return
	}
	isTaken := r.learn(now, p, register)
	if !isTaken || r.around.Trees.ReceiveRegister(sg, !register.Null) {
		r.around.PIM.Send(register.Stop(p))
	}
}

func (r *Registrar) decapsulates(sg mcast.SG) bool {
	return r.around.FIB.HasPlane() && r.around.FIB.HasRegisters(sg.Group) && r.around.Health.CarriesFamilyOf(sg.Group)
}

// learn makes a source of a Register from another DR, or from the gateway itself.
func (r *Registrar) learn(now time.Time, p pim.Packet, register *pim.Register) (isTaken bool) {
	sg, sources := mcast.SG{Source: register.Source, Group: register.Group}, r.around.Sources
	event := meshgroup.Event{SG: sg, Kind: meshgroup.Register, Peer: p.Source, RP: p.Destination}
	rp := r.rpOf(sg.Group)
	event.Reason = r.admit(now, p, sg, rp)
	if event.Reason == drop.NotOurRP {
		r.keepEarly(now, p, sg)
	}
	if event.Reason != drop.None {
		r.around.Journal.DropFlow(event)
		return false
	}

	// A member has put the packet into its own SA.
	isFirstPacket := !register.Null && !rp.Relayed(p) && r.around.MSDP.AnyIsUp() && !sources.Active(sg)
	mayBeEcho := register.Null && rp.Relayed(p)
	why := sources.ReceiveRegister(now, sg, p.Source, rp.Address, mayBeEcho)
	if why != drop.None {
		return false
	}
	for _, copied := range rp.Copies(p) {
		if sources.MayCross(sg) || !r.around.isAcrossCore(copied.Destination) {
			r.around.PIM.Send(copied)
		}
	}
	if isFirstPacket {
		r.around.FirstPacket(now, event, register.Packet)
	}
	return true
}

// rpOf returns nil for a group that has no RP.
func (r *Registrar) rpOf(group netip.Addr) *pim.RP {
	address, _ := r.around.RPs.For(group)
	return r.rpAt(address)
}

// rpAt returns nil for the invalid address. Only a static RP has an Anycast-RP set.
func (r *Registrar) rpAt(address netip.Addr) *pim.RP {
	rp := r.config.PIM.RPs[address]
	if rp == nil && address.IsValid() {
		return &pim.RP{Address: address}
	}
	return rp
}

// admit says why a Register is refused.
func (r *Registrar) admit(now time.Time, p pim.Packet, sg mcast.SG, rp *pim.RP) drop.Reason {
	why := r.check(p, sg, rp)
	// Only new sources count against the rate, so that a flood cannot make the known ones expire.
	if why == drop.None && !r.around.Sources.Active(sg) && !r.allowsNewSource(now) {
		return drop.RegisterRate
	}
	return why
}

func (r *Registrar) allowsNewSource(now time.Time) bool {
	withinRate := r.rate.AllowN(now, 1)
	if !withinRate {
		r.rateExceededAt = now
	}
	return withinRate
}

// check is admit without the rate.
func (r *Registrar) check(p pim.Packet, sg mcast.SG, rp *pim.RP) drop.Reason {
	why := WhyNotAnySource(&r.config.Sources.Groups, sg)
	switch {
	case why != drop.None:
		return why
	case rp == nil || !rp.Takes(p):
		return drop.NotOurRP
	case !r.permits(sg, p.Source, rp):
		return drop.RegisterDenied
	}
	return drop.None
}

// Keeps says why the present config and RPs would refuse a source that was registered under earlier ones.
func (r *Registrar) Keeps(sg mcast.SG, from, registeredAt netip.Addr) drop.Reason {
	address, _ := r.around.RPs.For(sg.Group)
	switch {
	case r.config.PIM == nil || address != registeredAt:
		return drop.NotOurRP
	case !r.permits(sg, from, r.rpAt(address)):
		return drop.RegisterDenied
	}
	return drop.None
}

func (r *Registrar) permits(sg mcast.SG, from netip.Addr, rp *pim.RP) bool {
	c := r.config.PIM
	isListed := slices.ContainsFunc(c.AcceptFrom, func(drs netip.Prefix) bool { return drs.Contains(from) })
	senderIsAccepted := len(c.AcceptFrom) == 0 || isListed || slices.Contains(rp.Members, from) || r.around.Interfaces.HasAddress(from)
	return senderIsAccepted && c.RegisterFilter.Permits(sg, rp.Address)
}

package vpn

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/vpn/history"
	"sagw/meshgroup"
	"sagw/pim"
)

// DropMessage counts and records a drop that concerns no one source.
func (v *VPN) DropMessage(now time.Time, why drop.Reason, peer netip.Addr, detail error) {
	v.now = now
	v.dropMessage(meshgroup.Event{Peer: peer, Reason: why}, detail)
}

func (v *VPN) dropMessage(e meshgroup.Event, detail error) {
	if e.Kind != OriginIGMP {
		e.Kind = protocolOf(e.Reason)
	}
	v.dropPacket(e, detail)
}

// dropPacket records the loss of one message or data packet, which does not concern the standing of any source.
func (v *VPN) dropPacket(e meshgroup.Event, detail error) {
	e.Type = meshgroup.Dropped
	v.records.drops[e.Reason]++
	v.records.messages.Add(v.now, e).Detail = detail
	v.report(Drop{Event: e, Detail: detail})
}

// protocolOf returns the origin of a dropped message.
func protocolOf(why drop.Reason) meshgroup.Kind {
	switch why {
	case drop.UnknownPeer:
		return meshgroup.MSDP
	case drop.OriginLimit, drop.UnusableTunnel, drop.SelectiveLimit:
		return meshgroup.BGP
	default:
		return OriginPIM
	}
}

// dropWrongRPs records each group for which a Join/Prune message names another RP than ours.
func (v *VPN) dropWrongRPs(from netip.Addr, m *pim.JoinPrune) {
	for _, set := range m.Groups {
		ours, isKnown := v.rpFor(set.Group)
		i := slices.IndexFunc(set.Joins, func(s pim.Source) bool { return s.Wildcard && s.Address != ours })
		if !isKnown || i < 0 {
			continue
		}
		event := meshgroup.Event{SG: mcast.SG{Group: set.Group}, Peer: from, RP: set.Joins[i].Address, Reason: drop.WrongRP}
		v.dropMessage(event, v.ourRP(set.Group))
	}
}

// Rejected returns the latest rejections: those of whole messages and then those of sources, each oldest first.
func (v *VPN) Rejected() []history.Record {
	return v.withDetails(slices.Concat(v.records.messages.Records(), v.records.rejected.Records()))
}

// withDetails adds what the VPN would take in place of what it rejected. That is worked out only when somebody asks,
// since a rejected SA comes again every minute.
func (v *VPN) withDetails(records []history.Record) []history.Record {
	for i := range records {
		r := &records[i]
		switch r.Reason {
		case drop.RPFFailure:
			r.Detail = v.believedPeer(r.Peer, r.RP)
		case drop.NotOurRP:
			r.Detail = v.ourRP(r.Group)
		default:
		}
	}
	return records
}

func (v *VPN) believedPeer(sender, rp netip.Addr) error {
	believed, ground := v.sources.RPFPeer(sender, rp)
	if !believed.IsValid() {
		return fmt.Errorf("no peer would be believed for RP %v", rp)
	}
	return fmt.Errorf("peer %v would be believed for RP %v (%s)", believed, rp, ground)
}

func (v *VPN) ourRP(group netip.Addr) error {
	rp, isKnown := v.rpFor(group)
	if !isKnown {
		return fmt.Errorf("the VPN has no RP for %v", group)
	}
	return fmt.Errorf("the VPN's RP for %v is %v", group, rp)
}

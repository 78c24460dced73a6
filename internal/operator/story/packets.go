package story

import (
	"fmt"
	"net/netip"
	"slices"

	"sagw/internal/drop"
	"sagw/internal/operator/api"
)

// This file follows a flow's packets, once its joins are in place.

// gatewayAt returns the gateway that is a PE, or nil if it is not among those that answered.
func (t *teller) gatewayAt(pe netip.Addr) *api.Step {
	if pe.IsValid() && t.here.Explanation.NextHop == pe {
		return t.here
	}
	i := slices.IndexFunc(t.others, func(s api.Step) bool { return s.Error == "" && pe.IsValid() && s.Explanation.NextHop == pe })
	if i < 0 {
		return nil
	}
	return &t.others[i]
}

func (t *teller) packetsHere() ending { return t.packetsTo(t.here) }

// packetsTo names the last gateway that sees the packets which a receiver's gateway lacks.
func (t *teller) packetsTo(receiver *api.Step) ending {
	ours := flowJoin(&receiver.Explanation)
	if !ours.LacksPackets() {
		return ending{}
	}
	upstream := t.gatewayAt(ours.PE)
	if upstream == nil {
		end := stopped(receiver, "has joined it"+lastSeen(&ours), ours.Reason)
		isSilent := func(s api.Step) bool { return s.Error != "" }
		if i := slices.IndexFunc(t.others, isSilent); i >= 0 && ours.PE.IsValid() {
			end.fix = fmt.Sprintf("See that its upstream PE %v runs, since %s did not answer", ours.PE, t.others[i].Gateway)
		} else if ours.PE.IsValid() {
			end.fix = fmt.Sprintf("Ask its upstream PE %v too, with --also", ours.PE)
		}
		return end
	}

	theirs := flowJoin(&upstream.Explanation)
	switch {
	case theirs.LacksPackets():
		return stopped(upstream, "is the source's PE"+lastSeen(&theirs), theirs.Reason)
	case theirs.Traffic == nil || theirs.Traffic.LastPacket.IsZero():
		return stopped(receiver, "has joined it"+lastSeen(&ours), ours.Reason)
	}
	return ending{
		at: upstream,
		cause: fmt.Sprintf("Its packets stop after %s, the last gateway that sees them (%s); they do not cross the core to %s",
			upstream.Gateway, theirs.Traffic.Text(), receiver.Gateway),
		fix: coreFix(&ours),
	}
}

func lastSeen(j *api.Join) string {
	if j.Traffic == nil || j.Traffic.LastPacket.IsZero() {
		return " and has seen no packet"
	}
	return " and last saw a packet " + j.Traffic.Age()
}

func coreFix(j *api.Join) string {
	if j.Reason.Name == drop.NoPackets.String() {
		return "See that the packets' TTL outlasts the source's PE, and that the core carries packets of their size and on their tree"
	}
	return j.Reason.Fix
}

// atReceivers is for a story that is told at the source's site, where all may be well while a receiver's gateway waits.
func (t *teller) atReceivers() ending {
	if !isSourceSite(&t.here.Explanation) {
		return ending{}
	}
	for i := range t.others {
		step := &t.others[i]
		join := flowJoin(&step.Explanation)
		switch {
		case len(join.Receivers) == 0:
		case join.LacksPackets():
			return t.packetsTo(step)
		case join.State == "waiting":
			return stopped(step, "has receivers but cannot join it", join.Reason)
		}
	}
	return ending{}
}

// lastToSeePackets returns the gateway nearest to the receivers whose kernel has counted a packet, and still does if any does.
func (t *teller) lastToSeePackets(arrives bool) string {
	var path []*api.Step
	for i := range t.others {
		if arrives && flowJoin(&t.others[i].Explanation).PE == t.here.Explanation.NextHop && isSourceSite(&t.here.Explanation) {
			path = append(path, &t.others[i])
		}
	}
	path = append(path, t.here)
	if upstream := t.gatewayAt(flowJoin(&t.here.Explanation).PE); upstream != nil {
		path = append(path, upstream)
	}
	for _, mayBeSilent := range []bool{false, true} {
		for _, step := range path {
			join := flowJoin(&step.Explanation)
			if join.Traffic != nil && !join.Traffic.LastPacket.IsZero() && (mayBeSilent || !join.LacksPackets()) {
				return step.Gateway
			}
		}
	}
	return ""
}

// wantedHere is for a source-specific flow that this gateway has not joined. No gateway announces such a source.
func (t *teller) wantedHere() ending {
	for _, m := range t.here.Explanation.Memberships {
		if m.Reason.Name != "" {
			return stopped(t.here, "has hosts on "+m.Interface+" but does not join it for them", m.Reason)
		}
	}
	return ending{t.here, "No receiver has asked this gateway for it, and a source-specific flow goes only where it is joined",
		"Ask the gateway that is the receivers' DR, or that their router sends its Joins to"}
}

package story

import (
	"cmp"
	"fmt"
	"slices"

	"sagw/internal/drop"
	"sagw/internal/operator/api"
	"sagw/mvpnsa"
)

// A teller follows a source's announcement from its site to this one, and then the join back.
type teller struct {
	others []api.Step // in order
	here   *api.Step
}

func (t *teller) follow() ending {
	if t.here.Error != "" {
		return ending{cause: "This gateway did not answer: " + t.here.Error}
	}
	legs := []func() ending{t.toThisGateway, t.toThisSite, t.joinHere, t.joinThroughBorders, t.joinAtSource, t.packetsHere, t.atReceivers}
	if t.here.Explanation.SSM && len(t.here.Explanation.Joins) > 0 {
		legs = []func() ending{t.joinHere, t.joinThroughBorders, t.joinAtSource, t.packetsHere, t.atReceivers} // such a source is never announced
	}
	if t.here.Explanation.SSM && len(t.here.Explanation.Joins) == 0 && t.sourceSite() == nil {
		return t.wantedHere()
	}
	for _, leg := range legs {
		end := leg()
		if end.cause != "" {
			return end
		}
	}
	return ending{}
}

// sourceSite returns the gateway that is nearest to the source, or nil if none of those asked has heard from it.
func (t *teller) sourceSite() *api.Step {
	isThere := len(t.others) > 0 && t.others[0].Role == api.SourceSite
	switch {
	case isThere && t.others[0].Explanation.Active:
		return &t.others[0]
	case isSourceSite(&t.here.Explanation):
		return t.here
	case isThere:
		return &t.others[0]
	}
	return nil
}

func (t *teller) toThisGateway() ending {
	if t.here.Explanation.Active {
		return ending{}
	}
	source := t.sourceSite()
	for _, leg := range []func(*api.Step) ending{intoSourceGateway, t.intoBGP, t.intoThisVPN, t.throughReflectors, t.throughBorders, t.acrossTheCore} {
		end := leg(source)
		if end.cause != "" {
			return end
		}
	}
	return t.unheard()
}

func intoSourceGateway(source *api.Step) ending {
	if source == nil || source.Explanation.Active {
		return ending{}
	}
	last := lastFromSite(&source.Explanation)
	switch {
	case source.Explanation.Sender != nil && source.Explanation.Sender.State != "own_rp":
		return ending{source, fmt.Sprintf("It stops at %s, where it %s", source.Gateway, source.Explanation.Summary),
			cmp.Or(source.Explanation.Reason.Fix, "Make that RP an MSDP peer of the gateway, or the gateway the RP")}
	case last == nil:
		return ending{}
	case last.Reason.Name == "":
		return ending{source, fmt.Sprintf("It stops before %s, where it has expired", source.Gateway),
			fmt.Sprintf("See that the source is still sending, and that %v still announces it", last.Peer)}
	}
	end := stopped(source, fmt.Sprint("rejects it from ", last.Peer), last.Reason)
	if last.Detail != "" {
		end.cause += "; " + last.Detail
	}
	return end
}

func (t *teller) intoBGP(source *api.Step) ending {
	if source == nil || !source.Explanation.Active {
		return ending{}
	}
	theirs, ours := &source.Explanation, &t.here.Explanation
	hasTargets := len(theirs.ExportTargets)+len(ours.ImportTargets) > 0
	if ours.VPN != "" && hasTargets && !shareATarget(theirs.ExportTargets, ours.ImportTargets) {
		return ending{
			at: source,
			cause: fmt.Sprintf("It stops at %s, whose VPN %s exports %s, while VPN %s here imports %s",
				source.Gateway, theirs.VPN, list(theirs.ExportTargets), ours.VPN, list(ours.ImportTargets)),
			fix: "Make vpn.route_targets the same at both sites",
		}
	}

	d, isWithheld := withheld(theirs.Deliveries, api.BGP)
	if isWithheld && len(sentTo(theirs.Deliveries, api.BGP)) == 0 {
		return stopped(source, "sends it to no BGP peer", d.Reason)
	}
	return ending{}
}

func (t *teller) intoThisVPN(*api.Step) ending {
	e := &t.here.Explanation
	switch {
	case e.Reason.Name == drop.NotImported.String() && len(e.NotImported) > 0:
		end := stopped(t.here, "has its route", e.Reason)
		end.cause += fmt.Sprintf("; the route carries %s, and the VPN imports %s", list(e.NotImported[0].Communities), list(e.ImportTargets))
		return end
	case e.Reason.Name != "":
		return stopped(t.here, "does not take it", e.Reason)
	}
	return ending{}
}

// towardsUs returns the delivery that concerns this gateway, if its router id is also its peering address.
func (t *teller) towardsUs(deliveries []api.Delivery) []api.Delivery {
	return slices.DeleteFunc(slices.Clone(deliveries), func(d api.Delivery) bool { return d.Peer != t.here.RouterID })
}

func (t *teller) throughReflectors(*api.Step) ending {
	for i := range t.others {
		step := &t.others[i]
		deliveries := slices.Concat(step.Explanation.Reflected, step.Explanation.Deliveries)
		d, isWithheld := withheld(t.towardsUs(deliveries), api.BGP)
		if isWithheld {
			return stopped(step, "does not send its route to this gateway", d.Reason)
		}
	}
	return ending{}
}

func (t *teller) acrossTheCore(source *api.Step) ending {
	if source == nil || !source.Explanation.Active {
		return ending{}
	}
	down := slices.IndexFunc(t.here.Explanation.PeersDown, func(p api.Peer) bool { return p.Protocol == api.BGP })
	if down >= 0 {
		peer := &t.here.Explanation.PeersDown[down]
		return ending{t.here, fmt.Sprintf("It leaves %s, but this gateway's session with BGP peer %v is down", source.Gateway, peer.Address), drop.PeerDown.Fix()}
	}

	last, peers := source, sentTo(source.Explanation.Deliveries, api.BGP)
	for i := range t.others {
		e := &t.others[i].Explanation
		reflected := sentTo(slices.Concat(e.Reflected, passedOn(atBorder(e, mvpnsa.SourceActive))), api.BGP)
		if len(reflected) > 0 {
			last, peers = &t.others[i], reflected
		}
	}
	return ending{
		cause: fmt.Sprintf("It stops after %s, which sends its route to %s; that route does not come here", last.Gateway, list(peers)),
		fix:   "Look for the Source Active route on those peers, and see that they reflect MCAST-VPN routes to this gateway",
	}
}

func (t *teller) unheard() ending {
	for i := range t.others {
		step := &t.others[i]
		down := slices.IndexFunc(step.Explanation.PeersDown, func(p api.Peer) bool { return p.Protocol == api.MSDP })
		if down >= 0 {
			peer := step.Explanation.PeersDown[down].Address
			return ending{step, fmt.Sprintf("No gateway that was asked has heard of it from its site; at %s, MSDP peer %v is down", step.Gateway, peer),
				"If the source is at that site, run sagw show peers there"}
		}
	}
	return ending{
		cause: "No gateway that answered has heard of it from its site",
		fix:   "See that the source's RP has it and announces it, and that the gateway of that site is among those after --also",
	}
}

func (t *teller) toThisSite() ending {
	e := &t.here.Explanation
	d, isWithheld := withheld(e.Deliveries, api.MSDP, api.PIM)
	isServed := len(sentTo(e.Deliveries, api.MSDP, api.PIM)) > 0 || t.isJoined()
	if isWithheld && !isServed {
		return stopped(t.here, fmt.Sprint("does not announce it to ", d.Peer), d.Reason)
	}
	i := slices.IndexFunc(e.Deliveries, func(d api.Delivery) bool { return d.Warning != "" })
	if i >= 0 {
		return ending{at: t.here, cause: fmt.Sprintf("It is announced to %v, but %s", e.Deliveries[i].Peer, e.Deliveries[i].Warning)}
	}
	return ending{}
}

func flowJoin(e *api.Explanation) api.Join {
	i := slices.IndexFunc(e.Joins, func(j api.Join) bool { return j.Source.IsValid() })
	if i < 0 {
		return api.Join{}
	}
	return e.Joins[i]
}

func (t *teller) isJoined() bool { return flowJoin(&t.here.Explanation).State == "joined" }

func (t *teller) joinHere() ending {
	join := flowJoin(&t.here.Explanation)
	if join.Reason.Name == "" || t.isJoined() { // a joined flow's reason concerns other sites, or its packets
		return ending{}
	}
	return stopped(t.here, "knows of it but cannot join it", join.Reason)
}

// joinAtSource looks at the gateway that our join names, if it is among those asked.
func (t *teller) joinAtSource() ending {
	ours := flowJoin(&t.here.Explanation)
	upstream := t.gatewayAt(ours.PE)
	if !t.isJoined() || upstream == nil || upstream == t.here {
		return ending{}
	}

	theirs := flowJoin(&upstream.Explanation)
	switch {
	case theirs.RemoteJoins == 0 && len(upstream.Explanation.JoinsNotImported) > 0:
		return ending{upstream, fmt.Sprintf("Its join stops at %s, where no VPN imports it", upstream.Gateway), api.JoinNotImportedFix}
	case theirs.RemoteJoins == 0:
		return ending{
			cause: fmt.Sprintf("This gateway joins it at %v, but the join does not get to %s", ours.PE, upstream.Gateway),
			fix:   "Look for the Source Tree Join route on the route reflectors",
		}
	case theirs.Reason.Name != "" && !theirs.LacksPackets():
		return stopped(upstream, "has our join but cannot serve it", theirs.Reason)
	}
	return ending{}
}

package report

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"sagw/internal/bgp"
	"sagw/internal/bgp/border"
	"sagw/internal/drop"
	"sagw/internal/operator/api"
	"sagw/internal/vpn/inspect"
	"sagw/internal/vpn/rp/senders"
	"sagw/meshgroup"
	"sagw/mvpnsa"
	"sagw/rpec"
)

var learnedBy = [...]string{meshgroup.Register: "Register", meshgroup.MSDP: "MSDP", meshgroup.BGP: "BGP"}

// conclude adds what BGP holds beside the VPN, the summary and, for a source that is missing, where it may have been lost.
func (b *Backend) conclude(row api.Explanation, e *inspect.Explanation, routes []bgp.Route) api.Explanation {
	for i := range routes {
		b.addRoute(&row, &routes[i])
	}
	if !row.Active || e.Source.Route.Reason == drop.EchoWait {
		row.PeersDown = slices.AppendSeq(row.PeersDown, only(b.Peers(api.Filter{VPN: row.VPN}), (*api.Peer).IsDown))
	}

	var why drop.Reason
	row.Summary, why = summary(&row, e)
	row.Reason = api.ReasonOf(why)
	awaitsItsRP := e.Sender != nil && !row.Active && why == drop.None
	hasLeftNoTrace := e.Sender == nil && e.Fate == inspect.NeverHeard && !e.StaysAtSite && len(row.NotImported)+len(row.Border) == 0
	switch {
	case awaitsItsRP:
		row.Hints = []string{"Other sites hear of it only if its RP announces it; make the RP an MSDP peer of this VPN, or this gateway the RP."}
	case hasLeftNoTrace:
		row.Hints = hintsForUnheard(&row)
	case keepsFarRP(&e.Source):
		row.Hints = []string{"If a peer lacks the SA: it accepts another site's RP only if this gateway is its RPF peer for that RP; otherwise set vpn.msdp.peer.rewrite_rp."}
	}
	return row
}

// keepsFarRP reports whether some peer is sent another site's source with that site's RP.
func keepsFarRP(s *meshgroup.Source) bool {
	isRemote := len(s.Origins) > 0 && s.Origins[0].Kind == meshgroup.BGP
	return isRemote && slices.ContainsFunc(s.Peers, func(d meshgroup.Delivery) bool { return d.Reason == drop.None && d.RP == s.Origins[0].RP })
}

func (b *Backend) addRoute(row *api.Explanation, r *bgp.Route) {
	isReceived := r.VPN == ""
	isJoin := r.Type == mvpnsa.SourceTreeJoin || r.Type == mvpnsa.SharedTreeJoin
	isUnused := len(r.ImportedBy) == 0 && r.Passage == nil
	if r.Passage != nil {
		row.Border = append(row.Border, routeRow(r))
	}
	if isJoin && isReceived && isUnused {
		row.JoinsNotImported = append(row.JoinsNotImported, routeRow(r))
	}
	if r.Type == mvpnsa.SourceActive {
		b.addSourceActive(row, r)
	}
}

func (b *Backend) addSourceActive(row *api.Explanation, r *bgp.Route) {
	isReceived := r.VPN == ""
	isOwn := !isReceived && r.VPN == row.VPN
	isInTransit := r.Passage != nil && row.VPN == ""
	isUsed := isOwn || isInTransit || slices.Contains(r.ImportedBy, row.VPN)
	if !row.Active && !isUsed {
		row.NotImported = append(row.NotImported, routeRow(r))
	}
	if isReceived && b.gateway.Speaker().IsReflector() {
		b.addReflected(row, r)
	}
}

// addReflected lists each peer once, as sent if any of the source's routes goes there.
func (b *Backend) addReflected(row *api.Explanation, r *bgp.Route) {
	rp, _ := r.Attrs.RP()
	targets := slices.DeleteFunc(slices.Clone(r.Attrs.Communities), func(c rpec.Community) bool { return !c.IsTarget() })
	for _, d := range b.bgpDeliveries(&r.NLRI, rp, texts(targets)) {
		if r.Passage != nil && slices.ContainsFunc(r.Passage.Peers, func(p border.PeerPassage) bool { return p.Peer == d.Peer }) {
			continue // that is the ASBR's doing
		}
		i := slices.IndexFunc(row.Reflected, func(other api.Delivery) bool { return other.Peer == d.Peer })
		if i < 0 {
			row.Reflected = append(row.Reflected, d)
		} else if d.Sent {
			row.Reflected[i] = d
		}
	}
}

// summary returns the rest of a sentence that begins with the source and group, and why the source is missing.
func summary(row *api.Explanation, e *inspect.Explanation) (string, drop.Reason) {
	switch {
	case e.Fate == inspect.Active:
		return fmt.Sprintf("is active: learned by %s, sent to %d of its peers", learnedBy[e.Source.Origins[0].Kind], countSent(row.Deliveries)), drop.None
	case e.Sender != nil && e.Sender.State != senders.OwnRP:
		return senderSummary(e.Sender), e.Sender.Reason
	case e.Fate == inspect.Rejected:
		return "was rejected: " + e.Reason.Text(), e.Reason
	case e.Fate == inspect.OverLimit:
		return "is in BGP and imported, but " + e.Reason.Text() + " (see " + e.Reason.Key() + ")", e.Reason
	case row.VPN == "" && len(row.Border) > 0:
		return borderSummary(row.Border), drop.None
	case row.VPN == "" && countSent(row.Reflected) > 0:
		return fmt.Sprintf("is in BGP and reflected to %d of its peers; no VPN here imports it", countSent(row.Reflected)), drop.None
	case row.VPN == "" && len(row.Reflected) > 0:
		return "is in BGP, and reflected to none of its peers; no VPN here imports it", drop.None
	case len(row.NotImported) > 0:
		return "is in BGP, but " + drop.NotImported.Text(), drop.NotImported
	}
	return summaryWithoutRoute(e)
}

func summaryWithoutRoute(e *inspect.Explanation) (string, drop.Reason) {
	switch {
	case e.Fate == inspect.Ended:
		return "is no longer active: its last origin was withdrawn or expired", drop.None
	case e.StaysAtSite && e.Fate == inspect.NeverHeard:
		return "was never heard at this site, and cannot come from another: " + drop.Boundary.Text(), drop.Boundary
	case e.StaysAtSite && e.Reason == drop.SSMGroup:
		return "stays at its site: " + drop.Boundary.Text(), drop.Boundary
	case e.Reason == drop.SSMGroup:
		return "needs no announcement: " + e.Reason.Text(), drop.None
	case e.Fate == inspect.Unfit:
		return "cannot be a source: " + e.Reason.Text(), e.Reason
	default:
		return "was never heard, as far as the record of rejected and withdrawn sources goes back", drop.None
	}
}

func countSent(deliveries []api.Delivery) (sent int) {
	for _, d := range deliveries {
		if d.Sent {
			sent++
		}
	}
	return sent
}

func hintsForUnheard(row *api.Explanation) (hints []string) {
	if len(row.ImportTargets) > 0 {
		hints = append(hints, fmt.Sprintf("This VPN imports %s, and a route with other targets may never be sent here; "+
			"compare vpn.route_targets with the source's site.", strings.Join(row.ImportTargets, " ")))
	}
	return append(hints, "Run explain on the gateway at the source's site, or ask it from here with --also URL.")
}

// senderSummary is for a sender that is no active source: its RP is another router, or nothing has come of it.
func senderSummary(s *senders.Sender) string {
	switch s.State {
	case senders.Join:
		return "sends on " + s.Interface + ", and is being registered with RP " + s.RP.String() + ", which has neither stopped that nor announced it to this gateway"
	case senders.Prune, senders.JoinPending:
		return "sends on " + s.Interface + ", and is registered with RP " + s.RP.String() + ", which has not announced it to this gateway"
	default:
		return "sends on " + s.Interface + ", but is not announced: " + cmp.Or(s.Reason.Text(), "its first packet has only just come")
	}
}

// borderSummary is the summary at an ASBR where no VPN knows of the source.
func borderSummary(routes []api.Route) string {
	var peers []netip.Addr
	for _, r := range routes {
		peers = append(peers, r.Passage.SentTo()...)
	}
	slices.SortFunc(peers, netip.Addr.Compare)
	peers = slices.Compact(peers)
	if len(peers) == 0 {
		return "is in BGP, and this ASBR passes its routes to none of its peers"
	}
	return fmt.Sprintf("is in BGP, and this ASBR passes its routes to %d of its peers", len(peers))
}

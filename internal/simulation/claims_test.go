package simulation

import (
	"fmt"
	"net/netip"
	"slices"
	"testing/synctest"
	"time"

	"sagw/internal/bgp"
	"sagw/internal/bgp/session"
	"sagw/internal/bgp/wire"
	"sagw/internal/mcast"
	"sagw/internal/operator/api"
	"sagw/meshgroup"
	"sagw/msdp"
	"sagw/mvpnsa"
)

// underWay is longer than any message takes from one end of the network to the other.
const underWay = 3 * time.Second

// A claim is something that "show" or "explain" says of another party, with a way to ask that party.
type claim struct {
	kind   string
	needs  []*condition // without these the gateway cannot know
	isTrue func() bool
}

type claims map[string]claim // by what is said

// checkClaims looks twice, so that what is still under way does not count as a lie.
func (n *network) checkClaims() {
	before := n.collectClaims()
	time.Sleep(underWay)
	synctest.Wait()
	for said, c := range n.collectClaims() {
		_, saidBefore := before[said]
		if !saidBefore || !isDue(c.needs) {
			continue
		}
		if !c.isTrue() {
			n.fail("lie: %s", said)
		}
		n.kept["claim of "+c.kind]++
	}
}

func (n *network) collectClaims() claims {
	all := claims{}
	for a := range n.attachments {
		if a.node.show == nil || !a.configured.holds {
			continue
		}
		inVPN := api.Filter{VPN: a.customer.vpn.name}
		for p := range a.node.show.Peers(inVPN) {
			if p.State == api.Established {
				n.claimSession(all, a, p)
			}
		}
		for s := range a.node.show.Sources(inVPN) {
			n.claimSource(all, a, s)
		}
		for j := range a.node.show.Joins(inVPN) {
			if j.State == "joined" {
				n.claimJoin(all, a, j)
			}
		}
	}
	return all
}

func (n *network) speakers() []*speaker {
	all := []*speaker{&n.foreign.speaker}
	for _, node := range n.nodes {
		all = append(all, &node.speaker)
	}
	return all
}

func (n *network) speakerAt(addr netip.Addr) *speaker {
	all := n.speakers()
	return all[slices.IndexFunc(all, func(s *speaker) bool { return s.address == addr })]
}

// reaches is what a speaker needs to know the state of a direct peer.
func (s *speaker) reaches(peer *speaker) []*condition {
	return append(portTo(s.corePorts, peer.address).wire.conditions(), s.running, peer.running)
}

// holds reports whether the speaker's table has an MCAST-VPN route for a flow that passes a test.
func (s *speaker) holds(kind mvpnsa.RouteType, sg mcast.SG, passes func(bgp.Route) bool) bool {
	var routes []bgp.Route
	match := func(n *wire.NLRI) bool { return n.Type == kind && n.Source == sg.Source && n.Group == sg.Group }
	for cursor, more := uint32(0), true; more; more = cursor != 0 {
		routes, cursor = s.bgp.Routes(routes, cursor, match)
	}
	return slices.ContainsFunc(routes, passes)
}

func (n *network) claimSession(all claims, a *attachment, p api.Peer) {
	said := fmt.Sprint(a, " shows ", p.Protocol, " peer ", p.Address, " as established")
	switch p.Protocol {
	case api.BGP:
		peer := n.speakerAt(p.Address)
		all[said] = claim{"a session", a.node.reaches(peer), func() bool {
			return slices.ContainsFunc(peer.bgp.Peers(), func(s bgp.PeerStatus) bool { return s.Address == a.node.address && s.State == session.Established })
		}}
	case api.MSDP:
		all[said] = claim{"a session", a.port.wire.conditions(), func() bool {
			return a.customer.edge().sessionWith(a).peer.Status().State == msdp.Established
		}}
	case api.PIM:
		l := a.lans[familyOf(p.Address)]
		all[said] = claim{"a session", a.speaksPIM(), func() bool { return l.neighbor.has(l.gateway) }}
	}
}

func (n *network) claimSource(all claims, a *attachment, s api.Source) {
	sg := mcast.SG{Source: s.Source, Group: s.Group}
	if s.Origin == api.BGP {
		all[fmt.Sprint(a, " shows ", sg, " as learned from BGP")] = claim{"an origin", nil, func() bool {
			return a.node.holds(mvpnsa.SourceActive, sg, func(r bgp.Route) bool { return slices.Contains(r.ImportedBy, s.VPN) })
		}}
	}

	e := slices.Collect(a.node.show.Explain(s.VPN, s.Source, s.Group))[0]
	for _, d := range e.Deliveries {
		said := fmt.Sprint(a, " explains ", sg, " with RP ", d.RP, " as sent to ", d.Protocol, " peer ", d.Peer)
		switch {
		case !d.Sent:
		case d.Protocol == api.BGP:
			peer := n.speakerAt(d.Peer)
			all[said] = claim{"a route", a.node.reaches(peer), func() bool {
				return peer.holds(mvpnsa.SourceActive, sg, func(r bgp.Route) bool {
					rp, _ := r.Attrs.RP()
					return r.Attrs.Peer == a.node.address && r.RD.String() == a.rd() && rp == d.RP
				})
			}}
		default:
			all[said] = claim{"an SA", a.port.wire.conditions(), func() bool {
				return slices.Contains(s.SentTo, d.Peer) && a.customer.edge().sessionWith(a).heard.has(sa{sg, d.RP})
			}}
		}
	}
}

func (n *network) claimJoin(all claims, a *attachment, j api.Join) {
	sg := mcast.SG{Source: j.Source, Group: j.Group}
	if j.Neighbor.IsValid() {
		all[fmt.Sprint(a, " shows ", sg, " as joined at the CE")] = claim{"a PIM Join", a.speaksPIM(), func() bool { return a.lanOf(sg).joined.has(sg) }}
		return
	}
	pe := n.speakerAt(j.PE)
	for i, path := range n.corePaths(&a.node.speaker, pe) {
		needs := append(path.needs, a.node.running, pe.running, n.calmFor(recovery))
		all[fmt.Sprint(a, " shows ", sg, " as joined at ", j.PE, " (path ", i, ")")] = claim{"a Source Tree Join", needs, func() bool {
			return pe.holds(mvpnsa.SourceTreeJoin, sg, func(r bgp.Route) bool { return r.RD.String() == j.RD })
		}}
	}
}

func (n *network) checkNoRegisteredSource(a *attachment) {
	if !a.configured.holds {
		return
	}
	for s := range a.node.show.Sources(api.Filter{VPN: a.customer.vpn.name}) {
		if s.Origin == meshgroup.Register.String() {
			n.fail("ghost: %v holds (%v, %v), which its register_filter denies", a, s.Source, s.Group)
		}
	}
	n.kept["source that register_filter denies"]++
}

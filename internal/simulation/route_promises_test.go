package simulation

import (
	"context"
	"net/netip"
	"slices"

	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/wire"
	"sagw/internal/mcast"
	"sagw/internal/nudge"
	"sagw/meshgroup"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// An announcement is one gateway's route for a source, under whichever RD. Where a site has two gateways, the loss of
// one's route shows nowhere else.
type announcement struct {
	mcast.SG
	gateway netip.Addr
}

// watchRoutes has the foreign PE import a VPN, and keep the ledger of its Source Active routes.
func (n *network) watchRoutes(ctx context.Context, v *customerVPN) {
	target, err := rpec.ParseTarget(v.target)
	n.must(err)
	wake := make(chan struct{}, 1)
	client := n.foreign.bgp.Attach(v.name, func() { nudge.Send(wake) })
	n.foreign.bgp.SetImports(map[*rib.Client]rib.Import{client: {Targets: []rpec.Community{target}}})

	held := map[wire.NLRI]announcement{}
	visit := func(route *wire.NLRI, paths []*wire.Attrs) {
		if route.Type != mvpnsa.SourceActive {
			return
		}
		changed := held[*route]
		delete(held, *route)
		if len(paths) > 0 {
			changed = announcement{mcast.SG{Source: route.Source, Group: route.Group}, paths[0].NextHop}
			held[*route] = changed
		}
		isHeld := false
		for _, other := range held {
			isHeld = isHeld || other == changed
		}
		v.announced.set(changed, isHeld)
	}

	n.tasks.Go(func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-wake:
			}
			for more := true; more; {
				more = client.Pull(func(*wire.NLRI) {}, visit)
			}
		}
	})
}

// hasNoRival is what a gateway needs besides the given conditions, if it does not know its site's RP. After an outage
// of its own it has not told the others that RP. A gateway that restarts about then may announce a replayed SA, and nothing
// tells either of them whose the source is.
func (a *attachment) hasNoRival(f *flow, given []*condition) (needs []*condition) {
	n := a.customer.network
	ableSince, _ := dueAt(given)
	if !a.customer.hidesRP || f.Group.Is6() {
		return nil
	}
	needs = slices.Concat(n.noOtherSiteIsSplit(a.customer), n.otherSitesImport(a.customer))
	if !ableSince.After(n.began.Add(recovery)) {
		return needs
	}
	for _, other := range n.nodes {
		hasRestarted := other != a.node && len(other.attachments) > 0 && other.running.since.After(n.began)
		if hasRestarted && other.running.since.Sub(ableSince).Abs() < meshgroup.DefaultEchoHoldTime+recovery {
			needs = append(needs, other.running.settledAfter(n.vanishTime()))
		}
	}
	return needs
}

// checkRoutesArrive checks each gateway's own routes, which its restart must not withdraw.
func (n *network) checkRoutesArrive(a *attachment) {
	c := a.customer
	for _, f := range c.vpn.flows {
		if f.home != c {
			continue
		}
		held := c.vpn.announced.span(announcement{f.SG, a.node.address})
		for _, path := range n.corePaths(&a.node.speaker, &n.foreign.speaker) {
			needs := slices.Concat(path.needs, a.announcesFlow(f))
			n.expect(promise{"route at another PE", a, f.SG, held, needs, append(path.excused, a.node.running)})
		}
	}
}

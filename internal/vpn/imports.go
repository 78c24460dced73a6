package vpn

import (
	"fmt"
	"slices"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/vpn/tib"
	"sagw/mvpnsa"
)

// askInterval is how often a VPN at a limit asks for its routes again, at most.
const askInterval = 2 * time.Second

// imports is the state of the routes that come in from BGP.
type imports struct {
	synced   bool
	giveUpAt time.Time // zero unless BGP has been lost
	askAt    time.Time // when to ask for the routes that were refused; zero if there is no need
	askedAt  time.Time
	paths    []*mvpnsa.Path // reused from call to call
}

// SetBGPSynced records whether a BGP peer has sent all its routes.
func (v *VPN) SetBGPSynced(now time.Time, synced bool) {
	v.now = now
	v.imports.synced, v.imports.giveUpAt = synced, time.Time{}
	if !synced {
		v.imports.giveUpAt = now.Add(longestRestart)
	}
	if !v.exports.retireAt.IsZero() {
		v.planRetirement()
	}
	v.sources.SetBGPSynced(synced)
}

func (v *VPN) giveUpOnBGPIfDue() {
	if hasCome(v.imports.giveUpAt, v.now) {
		v.imports.giveUpAt = time.Time{}
		v.sources.GiveUpOnBGP()
	}
}

// ExpectRoute may be called for a batch of routes before ImportRoute is. It makes that faster, and has no other effect.
func (v *VPN) ExpectRoute(n *wire.NLRI) {
	if n.Type == mvpnsa.SourceActive {
		v.sources.Expect(mcast.SG{Source: n.Source, Group: n.Group})
	}
}

// ImportRoute replaces the imported paths of a route. No paths withdraws it.
func (v *VPN) ImportRoute(now time.Time, n *wire.NLRI, paths []*wire.Attrs) {
	v.now = now
	if !n.Family.IsMVPN() {
		v.importPrefix(n, paths)
		return
	}
	if IsAddressRoute(&n.NLRI) {
		v.importAddress(n, paths)
		return
	}
	switch n.Type {
	case mvpnsa.SourceActive:
		v.importSource(n, paths)
	case mvpnsa.SourceTreeJoin, mvpnsa.SharedTreeJoin:
		v.importJoin(n, paths)
	case mvpnsa.IntraASIPMSI, mvpnsa.InterASIPMSI:
		v.importMember(n, paths)
	case mvpnsa.SPMSI:
		v.selective.SetOffer(n, bestOf(n, paths))
	case mvpnsa.Leaf:
		v.selective.SetLeaf(now, n, bestOf(n, paths))
	}
}

func (v *VPN) importSource(n *wire.NLRI, paths []*wire.Attrs) {
	v.imports.paths = v.imports.paths[:0]
	for _, attrs := range paths {
		v.imports.paths = append(v.imports.paths, &attrs.Path)
	}
	v.sources.SetRoutes(v.now, n.RD, mcast.SG{Source: n.Source, Group: n.Group}, v.imports.paths)
}

func (v *VPN) importJoin(n *wire.NLRI, paths []*wire.Attrs) {
	sender := tib.Nobody
	if slices.ContainsFunc(paths, func(attrs *wire.Attrs) bool { return !attrs.Local }) {
		sender = tib.Peer
	} else if len(paths) > 0 {
		sender = tib.OtherVPN
	}

	hadJoins := v.joins.HasJoinsFromPeers()
	v.joins.SetReceived(v.now, &n.NLRI, sender)
	if v.site.isCutOff && hadJoins != v.joins.HasJoinsFromPeers() {
		v.followHealth()
	}
}

func (v *VPN) importPrefix(n *wire.NLRI, paths []*wire.Attrs) {
	hadPrefixes := v.upstream.HasPrefixesFromPeers()
	reachesBeyondPrefix, taken := v.upstream.SetPrefix(n, paths)
	if hadPrefixes != v.upstream.HasPrefixesFromPeers() {
		v.followHealth()
	}
	if !taken {
		v.DropMessage(v.now, drop.OriginLimit, paths[0].Peer, fmt.Errorf("prefix %v", n.Prefix))
	}
	if reachesBeyondPrefix {
		v.senders.Recheck()
		v.joins.RecheckAll()
	} else {
		v.senders.PrefixChanged(n.Prefix)
		v.joins.PrefixChanged(n.Prefix)
	}
}

func (v *VPN) importMember(n *wire.NLRI, paths []*wire.Attrs) {
	linksBefore := v.linksOfRoute(n)
	taken := v.upstream.SetMember(n, paths)
	v.followPartner(linksBefore, v.linksOfRoute(n))
	if !taken {
		v.DropMessage(v.now, drop.OriginLimit, paths[0].Peer, fmt.Errorf("%s route with RD %v", n.Type, n.RD))
	}
	if n.Type == mvpnsa.InterASIPMSI {
		v.joins.ASChanged(n.SourceAS)
	} else {
		v.joins.PEChanged(n.Originator)
	}
	v.memberChanged(n, paths)
}

// askAgainForRefusedRoutes makes up for BGP, which does not repeat a route that was turned away at a limit.
func (v *VPN) askAgainForRefusedRoutes() {
	i := &v.imports
	// Each table says so only once, so all must be asked.
	hasRoom := []bool{v.sources.WantsRoutes(), v.joins.WantsRoutes(), v.upstream.WantsRoutes(), v.selective.WantsRoutes(v.now)}
	if i.askAt.IsZero() && slices.Contains(hasRoom, true) {
		i.askAt = i.askedAt.Add(askInterval)
	}
	if hasCome(i.askAt, v.now) {
		i.askAt, i.askedAt = time.Time{}, v.now
		v.requests.Routes = true
	}
}

package vpn

import (
	"fmt"
	"slices"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/timers"
	"sagw/internal/vpn/advert"
	"sagw/internal/vpn/tib"
	"sagw/internal/vpn/upstream"
	"sagw/meshgroup"
	"sagw/mvpnsa"
)

// This file has the events from BGP.

// askInterval is how often a VPN at a limit asks for its routes again, at most.
const askInterval = 2 * time.Second

// imports is the state of the routes that come in from BGP.
type imports struct {
	askAt   time.Time // when to ask for the routes that were refused; zero if there is no need
	askedAt time.Time
	paths   []*mvpnsa.Path // reused from call to call
}

// SetBGPSynced records whether a BGP peer has sent all its routes.
func (v *VPN) SetBGPSynced(now time.Time, synced bool) {
	v.now = now
	v.progress.SetBGPSynced(now, synced)
	v.exports.SetBGPSynced(now, synced)
	v.sources.SetBGPSynced(synced)
}

// SetCutOff records whether the gateway has BGP peers, and lacks their routes. A new VPN assumes so.
func (v *VPN) SetCutOff(cutOff bool) {
	v.isCutOff = cutOff
	v.mark(bgpChanged)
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
	heldPeerRoutes := holdsPeerRoutes(v)
	switch {
	case !n.Family.IsMVPN():
		v.importPrefix(n, paths)
	case n.Type == mvpnsa.SourceActive:
		v.importSource(n, paths)
	case n.Type == mvpnsa.SourceTreeJoin, n.Type == mvpnsa.SharedTreeJoin:
		v.trees.SetReceived(now, &n.NLRI, tib.SenderOf(paths))
	case n.Type == mvpnsa.IntraASIPMSI, n.Type == mvpnsa.InterASIPMSI:
		v.importMember(n, paths)
	case advert.IsAddressRoute(&n.NLRI):
		v.importAddress(n, paths)
	case n.Type == mvpnsa.SPMSI:
		v.tunnels.SetOffer(n, bestOf(n, paths))
	case n.Type == mvpnsa.Leaf:
		v.tunnels.SetLeaf(now, n, bestOf(n, paths))
	}
	v.mark(changeIf(heldPeerRoutes != holdsPeerRoutes(v), bgpChanged))
}

func (v *VPN) importSource(n *wire.NLRI, paths []*wire.Attrs) {
	v.imports.paths = v.imports.paths[:0]
	for _, attrs := range paths {
		v.imports.paths = append(v.imports.paths, &attrs.Path)
	}
	v.sources.SetRoutes(v.now, n.RD, mcast.SG{Source: n.Source, Group: n.Group}, v.imports.paths)
}

func (v *VPN) importPrefix(n *wire.NLRI, paths []*wire.Attrs) {
	reachesBeyondPrefix, taken := v.upstream.SetPrefix(n, paths)
	if !taken {
		v.journal.DropMessage(drop.OriginLimit, paths[0].Peer, fmt.Errorf("prefix %v", n.Prefix))
	}
	v.mark(changeIf(v.health.TunnelsDown > 0, bgpChanged)) // it may be stranded
	if reachesBeyondPrefix {
		v.mark(upstreamChanged)
		return
	}
	v.dr.PrefixChanged(n.Prefix)
	v.trees.PrefixChanged(n.Prefix)
}

func (v *VPN) importMember(n *wire.NLRI, paths []*wire.Attrs) {
	before, _ := v.members.At(n.Family, n.Originator, n.RD)
	taken := v.members.Set(n, paths)
	if !taken {
		v.journal.DropMessage(drop.OriginLimit, paths[0].Peer, fmt.Errorf("%s route with RD %v", n.Type, n.RD))
	}
	if n.Type == mvpnsa.InterASIPMSI {
		v.trees.ASChanged(n.SourceAS)
		return
	}
	v.trees.FitnessChanged(n.Originator)

	after, _ := v.members.At(n.Family, n.Originator, n.RD)
	partnerIsBack := v.partners.Follow(v.now, before.Links(), after.Links())
	v.mark(changeIf(partnerIsBack, neighborsChanged))

	ours := v.config.Forwarding
	v.mark(changeIf(ours != nil, tunnelEndsChanged))
	namesItsTunnel := ours != nil && n.Family == wire.MVPN4 && len(paths) > 0
	if !namesItsTunnel {
		return
	}
	_, err := ours.MemberOf(paths[0])
	if err != nil {
		v.journal.DropMessage(drop.UnusableTunnel, n.Originator, err)
	}
}

func (v *VPN) importAddress(n *wire.NLRI, paths []*wire.Attrs) {
	address := meshgroup.GatewayAddress{RD: n.RD, PE: n.Originator, Address: n.Source}
	taken := v.sources.SetGateway(v.now, address, advert.GatewayUseOf(v.config, bestOf(n, paths)))
	if !taken {
		v.journal.DropMessage(drop.OriginLimit, paths[0].Peer, fmt.Errorf("address route for %v", n.Source))
	}
}

// bestOf returns nil for a route that has no paths.
func bestOf(n *wire.NLRI, paths []*wire.Attrs) *wire.Attrs {
	if len(paths) == 0 {
		return nil
	}
	list := make(upstream.Paths, len(paths))
	for i, attrs := range paths {
		list[i] = upstream.Path{Family: n.Family, RD: n.RD, Attrs: attrs}
	}
	return list.Best().Attrs
}

// askAgainForRefusedRoutes makes up for BGP, which does not repeat a route that was turned away at a limit.
func (v *VPN) askAgainForRefusedRoutes() {
	i := &v.imports
	// Each table says so only once, so all must be asked.
	hasRoom := []bool{
		v.sources.WantsRoutes(), v.trees.WantsRoutes(), v.upstream.WantsRoutes(), v.members.WantsRoutes(), v.tunnels.WantsRoutes(v.now),
	}
	if i.askAt.IsZero() && slices.Contains(hasRoom, true) {
		i.askAt = i.askedAt.Add(askInterval)
	}
	if timers.HasCome(i.askAt, v.now) {
		i.askAt, i.askedAt = time.Time{}, v.now
		v.requests.Routes = true
	}
}

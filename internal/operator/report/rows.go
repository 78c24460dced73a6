package report

import (
	"cmp"
	"net/netip"
	"slices"

	"sagw/internal/bgp"
	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/gateway"
	"sagw/internal/mcast"
	"sagw/internal/operator/api"
	"sagw/internal/tunnel"
	"sagw/internal/vpn"
	"sagw/internal/vpn/history"
	"sagw/internal/vpn/joins"
	"sagw/meshgroup"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// byReason names the counts that are not zero.
func byReason[T int | uint64](counts []T) map[string]T {
	named := map[string]T{}
	for why, count := range counts {
		if count != 0 && drop.Reason(why) != drop.None {
			named[drop.Reason(why).String()] = count
		}
	}
	return named
}

func texts(communities []rpec.Community) []string {
	all := []string{}
	for _, c := range communities {
		all = append(all, c.String())
	}
	return all
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

func sourceRow(vpnName string, reach *vpn.Reach, s *meshgroup.Source) api.Source {
	chosen := &s.Origins[0]
	row := api.Source{
		VPN: vpnName, Source: s.Source, Group: s.Group, Origin: chosen.Kind.String(), RP: chosen.RP, Peer: chosen.Peer,
		Expires: chosen.Expires, Origins: len(s.Origins), Announced: s.Route.Reason == drop.None, SentTo: []netip.Addr{},
	}
	peers, why := reach.OfSource(s)
	if why == drop.EchoWait {
		why = causeOfWait(reach, s.SG)
	}
	row.BGPPeers = peers
	if why != drop.LearnedFromBGP {
		row.NotInBGP = api.ReasonOf(why)
	}
	for _, d := range s.Peers {
		if d.Reason == drop.None && !slices.Contains(row.SentTo, d.Peer) {
			row.SentTo = append(row.SentTo, d.Peer)
		}
	}
	kind, isOnly := vpn.OnlyKnownBy(s)
	if isOnly {
		row.Only = kind.String()
	}
	return row
}

// causeOfWait names what would keep a waiting source out of BGP anyway. With every session down, the wait never ends.
func causeOfWait(reach *vpn.Reach, sg mcast.SG) drop.Reason {
	_, why := reach.OfSource(&meshgroup.Source{SG: sg})
	return cmp.Or(why, drop.EchoWait)
}

func routeRow(r *bgp.Route) api.Route {
	row := api.Route{
		Family: r.Family.String(), Type: "prefix", RD: r.RD.String(), Source: r.Source, Group: r.Group, Prefix: r.Prefix,
		SourceAS: r.SourceAS, Originator: r.Originator, NextHop: r.Attrs.NextHop, LocalPref: r.Attrs.LocalPref,
		Communities: texts(r.Attrs.Communities), Tunnel: tunnel.Text(r.Attrs), Peer: r.Attrs.Peer, VPN: r.VPN,
		ImportedBy: append([]string{}, r.ImportedBy...), Stale: r.Stale, ASPath: r.Attrs.ASPath(), Passage: passageRow(r.Passage),
	}
	slices.Sort(row.ImportedBy) // the speaker lists them by age, which a reload changes
	row.RP, _ = r.Attrs.RP()
	if r.Family.IsMVPN() {
		row.Type = r.Type.String()
	}
	if r.Type == mvpnsa.Leaf {
		answered := wire.Subject(&r.NLRI.NLRI)
		row.RD, row.Source, row.Group, row.Root = answered.RD.String(), answered.Source, answered.Group, answered.Originator
		row.Answers = answered.Type.String()
	}
	if r.Type == mvpnsa.SourceActive {
		row.Originator = r.Attrs.Originator()
	}
	if vpn.IsAddressRoute(&r.NLRI.NLRI) {
		row.GatewayAddress = gatewayAddress(r)
	}
	return row
}

func joinRow(v gateway.View, reach *vpn.Reach, j *joins.Join) api.Join {
	reach.Correct(j)
	row := api.Join{
		VPN: v.Config().Name, Source: j.Source, Group: j.Group, State: string(j.State()), Reason: api.ReasonOf(j.Reason),
		Receivers: []string{}, RemoteJoins: j.RemoteJoins,
		Prefix: j.Hop.Prefix, PE: j.Hop.PE, Interface: j.Hop.Interface, Neighbor: j.Hop.NextHop,
		Forwarded: countsOf(v, j.SG), ByRegister: j.Forwarding.In.Kind == fib.Register, Selective: selectiveOf(v, j.SG),
	}
	for _, iface := range j.Receivers {
		row.Receivers = append(row.Receivers, cmp.Or(iface, "static"))
	}
	if j.Route != nil {
		row.RD = j.Route.RD.String()
		row.SourceAS = j.Route.SourceAS
		row.Targets = texts(j.Targets)
	}
	return row
}

func recordRow(vpnName string, r *history.Record) api.Record {
	return api.Record{
		VPN: vpnName, Source: r.Source, Group: r.Group, Origin: vpn.OriginName(r.Kind), Peer: r.Peer, RP: r.RP,
		Reason: api.ReasonOf(r.Reason), Detail: errorText(r.Detail), Last: r.Last, Count: r.Count,
	}
}

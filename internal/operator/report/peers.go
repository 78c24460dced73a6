package report

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/bfd"
	"sagw/internal/bgp"
	"sagw/internal/drop"
	"sagw/internal/gateway"
	"sagw/internal/operator/api"
	"sagw/internal/settings"
	"sagw/meshgroup"
	"sagw/msdp"
	"sagw/pim"
)

func secondsSince(t time.Time) int64 { return int64(time.Since(t) / time.Second) }

func secondsUntil(t time.Time) int64 { return max(0, int64(time.Until(t)/time.Second)) }

func bgpPeerRow(s *bgp.PeerStatus, authenticated bool) api.Peer {
	return api.Peer{
		Protocol: api.BGP, Address: s.Address, State: s.State.String(), Since: s.Since, ElapsedSeconds: secondsSince(s.Since),
		LastError: errorText(s.LastError), Resets: s.Resets, Authenticated: authenticated, Entries: s.Routes, Limit: s.MaxRoutes,
		Received: s.Received, Sent: s.Sent, ASN: s.ASN, RouterID: s.RouterID, HoldTime: int64(s.HoldTime / time.Second),
		Families: s.Families.Names(), GracefulRestart: s.GracefulRestart, ReflectorClient: s.ReflectorClient,
		OtherMember: s.OtherMember, AskedByUs: api.Asked(s.AskedByUs), AskedByPeer: api.Asked(s.AskedByPeer),
		StaleRoutes: s.Stale, RoutesSent: s.RoutesSent, Description: s.Description,
		LastErrorAt: s.LastErrorAt, Problem: s.Problem, NoMVPN: s.NoMVPN,
	}
}

// bfdDocument returns nil for a peer without BFD.
func bfdDocument(monitor *bfd.Monitor, peer netip.Addr) *api.BFD {
	s, exists := monitor.Status(peer)
	if !exists {
		return nil
	}
	return &api.BFD{
		State: s.State.String(), Since: s.Since, Problem: s.Problem, LocalAddress: s.LocalAddress, Multihop: s.Multihop,
		TransmitIntervalMS: s.TransmitInterval.Milliseconds(), DetectionTimeMS: s.DetectionTime.Milliseconds(),
		Failures: s.Failures, Sent: s.Sent, Received: s.Received, Discarded: s.Discarded,
	}
}

// addBFDProblem leaves a peer that is down alone: its BFD is then down too, through no fault of its own.
func addBFDProblem(row *api.Peer) {
	hasProblem := row.State == api.Established && row.BFD != nil && row.BFD.Problem != ""
	if !hasProblem {
		return
	}
	if row.Problem != "" {
		row.Problem += ". Also: "
	}
	row.Problem += "BFD: " + row.BFD.Problem
}

// configuredRow holds what the config says of an MSDP peer.
func configuredRow(c *settings.VPN, peer *meshgroup.Peer) api.Peer {
	return api.Peer{
		Protocol: api.MSDP, VPN: c.Name, Address: peer.Address, Description: c.MSDP.Descriptions[peer.Address],
		LocalAddress: peer.LocalAddress, MeshGroup: peer.MeshGroup, ASN: peer.ASN,
		DefaultPeer: slices.ContainsFunc(peer.RPFFor, func(p netip.Prefix) bool { return p.Bits() == 0 }),
	}
}

// msdpPeerRow describes the VPN's peer at an index of its config.
func msdpPeerRow(v gateway.View, index int) api.Peer {
	c := v.Config()
	link := &c.MSDP.Links[index]
	row := configuredRow(c, &c.Sources.Peers[index])
	row.Entries, row.Limit = v.PeerSources(row.Address)

	session, problem, exists := v.DiagnoseMSDP(*link)
	if !exists {
		row.State = string(msdp.Inactive)
		if problems := v.Problems(); len(problems) > 0 {
			row.LastError, row.Problem = problems[0], problems[0]
		}
		return row
	}

	describeSession(&row, &session)
	row.Problem = problem
	row.Authenticated = link.Password != ""
	if row.State != api.Established {
		row.LastError = cmp.Or(row.LastError, errorText(v.MSDPListenFailure(link.Local)))
	}
	return row
}

func shutdownPeerRow(c *settings.VPN, peer *settings.ShutdownPeer) api.Peer {
	row := configuredRow(c, &peer.Policy)
	row.State = api.Shutdown
	row.Authenticated = peer.Link.Password != ""
	row.Limit = cmp.Or(peer.Policy.MaxSources, c.Sources.MaxSources)
	return row
}

func describeSession(row *api.Peer, s *msdp.Status) {
	row.State = string(s.State)
	row.Since = s.Since
	row.ElapsedSeconds = secondsSince(s.Since)
	row.LastError = errorText(s.LastError)
	row.LastErrorAt = s.LastErrorAt
	row.Resets = s.Resets

	row.HoldExpire = secondsUntil(s.HoldAt)
	row.KeepAliveExpire = secondsUntil(s.KeepAliveAt)
	row.ConnectRetryExpire = secondsUntil(s.RetryAt)

	row.Received = map[string]uint64{"source_active": s.Received.SourceActive, "keepalive": s.Received.KeepAlive, "other": s.Received.Other}
	row.Sent = map[string]uint64{"source_active": s.Sent.SourceActive, "keepalive": s.Sent.KeepAlive}
}

func neighborRow(vpnName string, n pim.Neighbor) api.Peer {
	return api.Peer{
		Protocol: api.PIM, VPN: vpnName, Address: n.Address, Interface: n.Interface, State: api.Established,
		Since: n.Since, ElapsedSeconds: secondsSince(n.Since), HoldExpire: secondsUntil(n.Expires),
	}
}

// Peers yields the BGP peers, which all VPNs share, and then each VPN's own.
func (b *Backend) Peers(f api.Filter) iter.Seq[api.Peer] {
	ofVPNs := batches(b.selected(f.VPN), func(v gateway.View, _ uint32, add func(api.Peer)) uint32 {
		for i := range v.Config().Sources.Peers {
			add(msdpPeerRow(v, i))
		}
		for _, peer := range v.Config().MSDP.Shutdown {
			add(shutdownPeerRow(v.Config(), &peer))
		}
		for _, n := range v.Neighbors() {
			add(neighborRow(v.Config().Name, n))
		}
		return 0
	})
	ofBGP := func(yield func(api.Peer) bool) {
		speaker := b.gateway.Speaker()
		for _, status := range b.gateway.BGPPeers() {
			config, _ := speaker.PeerConfig(status.Address)
			row := bgpPeerRow(&status, config.Password != "")
			row.BFD = bfdDocument(b.gateway.BFD(), status.Address)
			addBFDProblem(&row)
			if !yield(row) {
				return
			}
		}
	}
	return only(concat(ofBGP, ofVPNs), func(p *api.Peer) bool { return f.Via(f.RP, p.Address) })
}

// bgpRejections returns the BGP connections that were turned away. They belong to no VPN.
func (b *Backend) bgpRejections() (records []api.Record) {
	for _, s := range b.gateway.Speaker().Strangers() {
		records = append(records, api.Record{
			Origin: api.BGP, Peer: s.Address, Reason: api.ReasonOf(drop.UnknownPeer), Count: s.Count, Last: s.Last,
			Detail: "no [[bgp.peer]] has this address",
		})
	}
	return records
}

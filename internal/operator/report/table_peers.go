package report

import (
	"cmp"
	"fmt"
	"io"
	"iter"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"

	"sagw/internal/bgp"
	"sagw/internal/gateway"
	"sagw/internal/operator/api"
	"sagw/internal/operator/text"
	"sagw/internal/settings"
	"sagw/meshgroup"
	"sagw/msdp"
	"sagw/pim"
)

var peersTable = Table{
	Name:    "peers",
	Help:    "BGP peers, MSDP peers and PIM neighbours",
	Filters: []api.Parameter{api.ByVPN, api.ByPeer},
	Rows:    RowsOf((*Backend).Peers, printPeers),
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
	return only(concat(ofBGP, ofVPNs), func(p *api.Peer) bool { return f.RPAndPeer(f.RP, p.Address) })
}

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

func printPeers(w io.Writer, rows iter.Seq[api.Peer]) error {
	return text.Table(w, rows, peerTroubles,
		text.Column("PROTOCOL", func(p *api.Peer) string { return p.Protocol }),
		text.Column("VPN", func(p *api.Peer) string { return p.VPN }),
		text.Column("PEER", func(p *api.Peer) string { return text.Words(text.Address(p.Address), text.Labelled("on", p.Interface)) }),
		text.Column("STATE", peerState),
		text.Column("FOR", func(p *api.Peer) string { return text.Span(p.Since) }),
		text.Column("ENTRIES", func(p *api.Peer) string {
			return text.When(p.Protocol != api.PIM, fmt.Sprint(p.Entries)+text.When(p.StaleRoutes > 0, fmt.Sprintf(" (%d stale)", p.StaleRoutes)))
		}),
		text.Column("RESETS", func(p *api.Peer) string { return text.When(p.Protocol != api.PIM, fmt.Sprint(p.Resets)) }),
		text.Column("TIMERS", func(p *api.Peer) string {
			timer := func(name string, seconds int64) string {
				return text.When(seconds > 0, fmt.Sprintf("%s %ds", name, seconds))
			}
			return text.Words(timer("hold", cmp.Or(p.HoldExpire, p.HoldTime)), timer("keepalive", p.KeepAliveExpire),
				timer("retry", p.ConnectRetryExpire), bfdTimer(p.BFD))
		}),
		text.Column("DESCRIPTION", func(p *api.Peer) string { return text.Words(p.Description) }),
	)
}

func peerState(p *api.Peer) string {
	state := text.Words(p.State, text.When(p.NoMVPN, "(no MCAST-VPN)"), text.When(p.OtherMember, fmt.Sprintf("(member AS %d)", p.ASN)))
	if p.BFD == nil {
		return state
	}
	return fmt.Sprintf("%s (BFD %s)", state, p.BFD.State)
}

// peerTroubles keeps what is wrong now apart from an error that is over.
func peerTroubles(p *api.Peer) (lines []string) {
	if p.Problem != "" {
		lines = problemLines("Problem: " + p.Problem)
	}
	problemTellsError := p.Problem != "" && (p.State != api.Established || strings.Contains(p.Problem, p.LastError))
	if p.LastError == "" || problemTellsError {
		return lines
	}
	ago := text.When(!p.LastErrorAt.IsZero(), ", "+text.Span(p.LastErrorAt)+" ago")
	return append(lines, "Last error"+ago+": "+p.LastError)
}

// quoteOrLabel matches quotations too, so that what a peer wrote (RFC 9003) cannot start a line.
var quoteOrLabel = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|\. (?:Fix|Also): `)

// problemLines gives each cause and each fix a line of its own.
func problemLines(problem string) (lines []string) {
	start := 0
	for _, match := range quoteOrLabel.FindAllStringIndex(problem, -1) {
		at := match[0]
		if problem[at] == '"' {
			continue
		}
		lines = append(lines, problem[start:at])
		start = at + len(". ")
	}
	return append(lines, problem[start:])
}

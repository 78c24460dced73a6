package gateway

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"

	"sagw/internal/mcast"
	"sagw/internal/vpn/journal"
	"sagw/internal/vpn/tib"
	"sagw/meshgroup"
)

// A Watcher is told what happens in a gateway. It must neither block nor call the gateway. A nil cause says that a
// session is up.
type Watcher interface {
	BGPPeerChanged(peer netip.Addr, cause error)
	MSDPPeerChanged(vpn string, peer netip.Addr, cause error)
	Reloaded(changes int, err error)

	// Watching reports whether the methods below are worth calling.
	Watching() bool
	SourceEvent(vpn string, e meshgroup.Event)
	// JoinChanged gets nil for a join that has ended.
	JoinChanged(vpn string, sg mcast.SG, join *tib.Join)
}

// An observer logs a VPN's drops, and passes its events to the gateway's watcher.
type observer struct{ vpn *VPN }

func (o observer) Watching() bool { return o.vpn.watcher.Watching() }

func (o observer) SourceEvent(e meshgroup.Event) { o.vpn.watcher.SourceEvent(o.vpn.name, e) }

func (o observer) JoinChanged(sg mcast.SG, join *tib.Join) {
	o.vpn.watcher.JoinChanged(o.vpn.name, sg, join)
}

func (o observer) NearlyFull(a meshgroup.Allowance) {
	args := []any{"limit", journal.AllowanceKey(a), "sources", a.Held, "max_sources", a.Max}
	holder := cmp.Or(a.Peer, a.Address)
	if holder.IsValid() {
		args = append(args, "for", holder)
	}
	o.vpn.log.Warn("a source limit is nearly reached", args...)
}

func (o observer) Dropped(d journal.Drop) {
	level := slog.LevelWarn
	if d.Reason.IsPolicy() {
		level = slog.LevelInfo
	}
	args := []any{"reason", d.Reason.String()}
	if d.OfSource {
		args = append(args, "source", d.Source, "group", d.Group, "origin", journal.OriginName(d.Kind), "peer", d.Peer, "rp", d.RP)
	} else {
		args = append(args, "peer", d.Peer)
	}
	if !d.OfSource && d.Group.IsValid() {
		args = append(args, "group", d.Group)
	}
	if d.Detail != nil {
		args = append(args, "error", d.Detail)
	}
	o.vpn.log.Log(context.Background(), level, d.Reason.Text(), args...)
}

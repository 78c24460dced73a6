package report

import (
	"fmt"
	"net/netip"

	"sagw/internal/mcast"
	"sagw/internal/operator/api"
	"sagw/internal/vpn/journal"
	"sagw/internal/vpn/tib"
	"sagw/meshgroup"
)

// Events is the gateway.Watcher that feeds "sagw watch". The zero value is ready.
type Events struct{ hub api.Hub }

var sourceEventTypes = [...]string{meshgroup.Added: "source_added", meshgroup.Removed: "source_removed", meshgroup.Dropped: "dropped"}

// Watching reports whether anybody would receive an event.
func (e *Events) Watching() bool { return e.hub.Watched() }

// BGPPeerChanged publishes peer_up or peer_down.
func (e *Events) BGPPeerChanged(peer netip.Addr, cause error) {
	e.peerChanged("", api.BGP, peer, cause)
}

// MSDPPeerChanged publishes peer_up or peer_down.
func (e *Events) MSDPPeerChanged(vpnName string, peer netip.Addr, cause error) {
	e.peerChanged(vpnName, api.MSDP, peer, cause)
}

func (e *Events) peerChanged(vpnName, protocol string, peer netip.Addr, cause error) {
	event := api.Event{Type: "peer_up", VPN: vpnName, Origin: protocol, Peer: peer}
	if cause != nil {
		event.Type = "peer_down"
		event.Detail = cause.Error()
	}
	e.hub.Publish(event)
}

// Reloaded publishes reload.
func (e *Events) Reloaded(changes int, err error) {
	event := api.Event{Type: "reload", Detail: fmt.Sprint("applied, changes: ", changes)}
	if err != nil {
		event.Detail = "refused"
	}
	e.hub.Publish(event)
}

// SourceEvent publishes source_added, source_removed or dropped.
func (e *Events) SourceEvent(vpnName string, s meshgroup.Event) {
	e.hub.Publish(api.Event{
		Type: sourceEventTypes[s.Type], VPN: vpnName, Source: s.Source, Group: s.Group,
		Origin: journal.OriginName(s.Kind), Peer: s.Peer, RP: s.RP, Reason: api.ReasonOf(s.Reason),
	})
}

// JoinChanged publishes join.
func (e *Events) JoinChanged(vpnName string, sg mcast.SG, join *tib.Join) {
	event := api.Event{Type: "join", VPN: vpnName, Source: sg.Source, Group: sg.Group, Detail: "ended"}
	if join != nil {
		event.Detail = string(join.State())
		event.Reason = api.ReasonOf(join.Reason)
		event.Peer = join.Hop.PE
		if join.Hop.Local {
			event.Peer = join.Hop.NextHop
		}
	}
	e.hub.Publish(event)
}

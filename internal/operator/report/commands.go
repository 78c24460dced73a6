package report

import (
	"errors"
	"fmt"
	"slices"

	"sagw/internal/config"
	"sagw/internal/gateway"
	"sagw/internal/operator/api"
	"sagw/internal/settings"
)

var errShutDown = errors.New("that peer is shut down; remove its shutdown key from the config, and reload")

// Reload applies the changes in the config file.
func (b *Backend) Reload() (api.Result, error) {
	changes, warnings, err := b.gateway.Reload()
	return reloadResult(changes, warnings), err
}

// DryRun says what Reload would do.
func (b *Backend) DryRun() (api.Result, error) {
	changes, warnings, err := b.gateway.DryRun()
	result := reloadResult(changes, warnings)
	result.DryRun = true
	return result, err
}

func reloadResult(changes gateway.Changes, warnings []config.Problem) api.Result {
	result := api.Result{Changes: changes.Summary, Keys: []api.KeyChange{}, Connections: []api.ConnectionChange{}}
	for _, warning := range warnings {
		result.Warnings = append(result.Warnings, warning.String())
	}
	for _, k := range changes.Keys {
		result.Keys = append(result.Keys, api.KeyChange{Key: k.Key, Change: string(k.Kind), Old: k.Old, New: k.New})
	}
	for _, c := range changes.Connections {
		row := api.ConnectionChange{Protocol: api.BGP, VPN: c.VPN, Address: c.Peer, Effect: c.Effect.String(), Reason: c.Reason}
		if c.VPN != "" {
			row.Protocol = api.MSDP
		}
		result.Connections = append(result.Connections, row)
	}
	return result
}

// Config returns the config in effect.
func (b *Backend) Config() api.Config { return b.gateway.Config().Effective }

// ClearPeer resets the session with a peer. An address that means several peers needs a VPN to narrow it.
func (b *Backend) ClearPeer(f api.Filter) (api.Result, error) {
	if f.VPN == "" {
		if peer, _ := b.gateway.Speaker().PeerConfig(f.Peer); peer.Shutdown {
			return api.Result{}, errShutDown
		}
		isBGPPeer := b.gateway.Speaker().Reset(f.Peer)
		if isBGPPeer {
			return api.Result{Changes: []string{fmt.Sprint("BGP peer ", f.Peer, " reset")}}, nil
		}
	}

	var owners []*gateway.VPN
	isShutDown := false
	isAsked := func(p settings.ShutdownPeer) bool { return p.Policy.Address == f.Peer }
	for _, v := range b.selected(f.VPN) {
		v.Inspect(func(view gateway.View) {
			isShutDown = isShutDown || slices.ContainsFunc(view.Config().MSDP.Shutdown, isAsked)
			if view.IsMSDPPeer(f.Peer) {
				owners = append(owners, v)
			}
		})
	}
	switch {
	case len(owners) == 0 && isShutDown:
		return api.Result{}, errShutDown
	case len(owners) == 0:
		return api.Result{}, errors.New("there is no such peer; sagw show peers lists them")
	case len(owners) > 1:
		return api.Result{}, fmt.Errorf("%v is an MSDP peer in %d VPNs; name one with --vpn", f.Peer, len(owners))
	}
	owners[0].ResetMSDPPeer(f.Peer)
	return api.Result{Changes: []string{fmt.Sprint("MSDP peer ", f.Peer, " of VPN ", owners[0].Name(), " reset")}}, nil
}

// ClearCache forgets what MSDP and Registers taught.
func (b *Backend) ClearCache(f api.Filter) (api.Result, error) {
	var result api.Result
	for _, v := range b.selected(f.VPN) {
		v.ClearCache()
		result.Changes = append(result.Changes, "cache of VPN "+v.Name()+" cleared")
	}
	return result, nil
}

// ClearCounters zeroes the counters and forgets the rejections, of one VPN or of all and of BGP.
func (b *Backend) ClearCounters(f api.Filter) (api.Result, error) {
	if f.VPN == "" {
		b.gateway.Speaker().ClearCounters()
		b.gateway.BFD().ClearCounters()
	}
	for _, v := range b.selected(f.VPN) {
		v.ClearCounters()
	}
	return api.Result{Changes: []string{"counters cleared"}}, nil
}

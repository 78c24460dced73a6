package gateway

import (
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"

	"sagw/internal/bgp"
	"sagw/internal/config"
	"sagw/internal/settings"
)

// Changes says what a reload does.
type Changes struct {
	Summary     []string // a line for each VPN and BGP peer that changes
	Keys        []config.Change
	Connections []ConnectionChange
}

// someKeys is for the log, which is all that an operator sees of a SIGHUP.
func (c *Changes) someKeys() string {
	const most = 20
	var keys []string
	for _, change := range c.Keys[:min(len(c.Keys), most)] {
		keys = append(keys, change.Key)
	}
	if len(c.Keys) > most {
		keys = append(keys, fmt.Sprint("and ", len(c.Keys)-most, " more"))
	}
	return strings.Join(keys, ", ")
}

// A fate is what a new config does to one of its VPNs.
type fate uint8

const (
	created fate = iota // in place of the running one of that name, if there is one
	reconfigured
	untouched
)

// A reloadPlan is worked out from two configs alone. A reload follows it, and a dry run only describes it.
type reloadPlan struct {
	old, next *settings.Gateway
	oldVPNs   map[string]*settings.VPN
	fates     map[string]fate // of the VPNs in next
}

func planReload(old, next *settings.Gateway) *reloadPlan {
	p := &reloadPlan{old: old, next: next, oldVPNs: map[string]*settings.VPN{}, fates: map[string]fate{}}
	for _, v := range old.VPNs {
		p.oldVPNs[v.Name] = v
	}
	for _, v := range next.VPNs {
		p.fates[v.Name] = fateOf(p.oldVPNs[v.Name], v)
	}
	return p
}

func fateOf(old, next *settings.VPN) fate {
	switch {
	case old == nil, old.Instance != next.Instance: // in another namespace or VRF its addresses mean something else
		return created
	case reflect.DeepEqual(old, next):
		return untouched
	}
	return reconfigured
}

// keeps reports whether the running VPN of a name lives on.
func (p *reloadPlan) keeps(name string) bool {
	fate, isListed := p.fates[name]
	return isListed && fate != created
}

func (p *reloadPlan) describe() Changes {
	return Changes{Summary: p.summary(), Keys: config.Diff(p.old.Effective, p.next.Effective), Connections: p.connections()}
}

func (p *reloadPlan) summary() (lines []string) {
	if p.old.LogLevel != p.next.LogLevel {
		lines = append(lines, "log level changed")
	}
	for _, v := range slices.Backward(p.old.VPNs) {
		if !p.keeps(v.Name) {
			lines = append(lines, "VPN "+v.Name+" removed")
		}
	}
	for _, v := range p.next.VPNs {
		switch p.fates[v.Name] {
		case created:
			lines = append(lines, "VPN "+v.Name+" added")
		case reconfigured:
			lines = append(lines, "VPN "+v.Name+" changed")
		}
	}
	return append(lines, peerChanges(p.old.BGP.Peers, p.next.BGP.Peers)...)
}

func peersByAddress(peers []bgp.PeerConfig) map[netip.Addr]*bgp.PeerConfig {
	byAddress := make(map[netip.Addr]*bgp.PeerConfig, len(peers))
	for i := range peers {
		byAddress[peers[i].Address] = &peers[i]
	}
	return byAddress
}

func peerChanges(old, peers []bgp.PeerConfig) (changes []string) {
	before, after := peersByAddress(old), peersByAddress(peers)
	for _, p := range old {
		next := after[p.Address]
		if next == nil {
			changes = append(changes, fmt.Sprint("BGP peer ", p.Address, " removed"))
		} else if *next != p {
			changes = append(changes, fmt.Sprint("BGP peer ", p.Address, " ", peerChange(p, *next)))
		}
	}
	for _, p := range peers {
		if before[p.Address] == nil {
			changes = append(changes, fmt.Sprint("BGP peer ", p.Address, " added"))
		}
	}
	return changes
}

func peerChange(old, p bgp.PeerConfig) string {
	switch {
	case p.Shutdown == old.Shutdown:
		return "changed"
	case p.Shutdown:
		return "shut down"
	}
	return "started"
}

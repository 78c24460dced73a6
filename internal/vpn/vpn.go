// Package vpn is one VPN as a state machine: its sources, upstream routes, joins, PIM neighbours and health, and the
// BGP routes that follow from them.
//
// A VPN has no socket, goroutine, lock or clock. News goes in with the time at which it came. What is to be sent is
// pulled out with NextRoutes, NextSAs, TakePIM, TakeIGMP, TakeFlows and TakeRequests. The owner calls Advance when
// Deadline comes.
package vpn

import (
	"net/netip"
	"reflect"
	"time"

	"sagw/internal/mcast"
	"sagw/internal/settings"
	"sagw/internal/vpn/pmsi"
	"sagw/internal/vpn/rp/senders"
	"sagw/internal/vpn/tib"
	"sagw/internal/vpn/upstream"
	"sagw/meshgroup"
	"sagw/pim"
)

// A VPN is not safe for concurrent use.
type VPN struct {
	config *settings.VPN
	now    time.Time // of the latest news

	sources   *meshgroup.Table
	upstream  upstream.Table
	router    *pim.Router
	joins     *tib.Table
	senders   *senders.Table
	selective *pmsi.Table

	firstPackets firstPackets

	imports     imports
	exports     exports
	retractions retractions
	msdpSince   map[netip.Addr]time.Time // when each MSDP session that is up came up
	pim         pimState
	igmp        igmpState
	rps         rpState
	site        site
	health      Health
	flows       []Flow // for TakeFlows
	requests    Requests
	records     records
}

// Requests are what a VPN asks of its owner, besides sending.
type Requests struct {
	Routes bool // give every imported route to ImportRoute again
	Plan   bool // Plan has changed, although neither the config nor the host has
}

// New returns a VPN that has heard nothing, and has nothing in place on the host.
func New(now time.Time, c *settings.VPN, observer Observer) *VPN {
	v := &VPN{config: c, now: now, msdpSince: map[netip.Addr]time.Time{}}
	v.records.observer = observer
	v.site.problems = []string{"starting"}
	v.firstPackets.toPeers = map[netip.Addr][]DataSA{}

	v.upstream.Configure(c.Upstream)
	v.sources = meshgroup.New(now, c.Sources, meshgroup.Hooks{
		RouteTo:       v.upstream.RouteTo,
		Event:         v.sourceEvent,
		KeepsRegister: v.keepsRegister,
		NearlyFull:    v.nearlyFull,
	})
	v.sources.SetBGPSynced(false)
	v.startRPs()
	v.router = pim.NewRouter(pim.Config{}, pim.Hooks{
		Send:             v.queuePIM,
		RP:               v.rpFor,
		IsSSM:            func(group netip.Addr) bool { return v.config.Sources.IsSSM(group) },
		Forwards:         v.forwards,
		Changed:          func(f mcast.SG) { v.joins.ReceiversChanged(f) },
		NeighborsChanged: v.neighborsChanged,
		Bootstraps:       v.rps.table.Saved,
	})
	v.startIGMP()
	v.senders, v.selective = v.newSenders(), v.newSelective()
	v.joins = tib.New(c.Joins, tib.Surroundings{
		Sources:         v.sources,
		Upstream:        &v.upstream,
		Router:          v.router,
		Members:         servedHosts{v},
		Tunnels:         tunnels{v},
		Senders:         v.senders,
		HasCarried:      func(sg mcast.SG) bool { return v.packetsOf(sg) > 0 },
		SetRoute:        v.exports.queue,
		Forward:         v.queueFlow,
		Dropped:         v.joinDropped,
		Changed:         v.joinChanged,
		IsRestarting:    func() bool { return v.site.kernel.HasAdopted },
		AwaitsReceivers: v.awaitsReceivers,
		HoldsJoins:      func() bool { return v.health.holdsJoins },
		CannotCarry:     v.cannotCarry,
	})

	v.site.isCutOff = true // until the owner knows better
	v.health = v.assess()
	v.configurePIM(nil)
	v.configureSelective()
	v.configureSenders()
	v.configureFirstPackets()
	v.announceOwnRoutes()
	return v
}

// Config returns the config in effect.
func (v *VPN) Config() *settings.VPN { return v.config }

// Reconfigure applies a new config to all that the VPN holds.
func (v *VPN) Reconfigure(now time.Time, c *settings.VPN) {
	old := v.config
	v.config, v.now = c, now

	v.upstream.Configure(c.Upstream)
	if !reflect.DeepEqual(sourcePolicyOf(old), sourcePolicyOf(c)) {
		v.sources.Reconfigure(c.Sources)
		v.requests.Routes = true // the old policy may have turned some away
	}

	v.followHost()
	v.configurePIM(old.PIM)
	v.configureIGMP(old)
	v.configureSelective()
	v.configureSenders()
	v.configureFirstPackets()
	v.joins.Reconfigure(c.Joins)
	v.reconfigureExport(&old.Export)
	v.reconfigureRPs(old)
}

// A sourcePolicy is every setting that bears on which sources a VPN holds.
type sourcePolicy struct {
	sources  *meshgroup.Config
	upstream *upstream.Config // for peer-RPF
	pim      *settings.PIM    // for Registers
}

func sourcePolicyOf(c *settings.VPN) sourcePolicy {
	return sourcePolicy{&c.Sources, &c.Upstream, c.PIM}
}

// Advance does one batch of the work that is due.
func (v *VPN) Advance(now time.Time) {
	v.now = now
	if v.site.reassess {
		v.followHealth()
	}
	v.changeRDIfDue()
	v.giveUpOnBGPIfDue()
	v.retractIfDue()
	v.followDRElections()
	v.igmp.router.Advance(now)
	v.advanceRPs()
	v.sources.Advance(now)
	if v.site.recountDeaf {
		v.findDeafMembers()
	}
	v.selective.Advance(now)
	v.senders.Advance(now)
	v.joins.Advance(now)
	v.router.Advance(now)
	v.askAgainForRefusedRoutes()
}

// Deadline returns when Advance should next be called, if ever. It may lie in the past.
func (v *VPN) Deadline() (deadline time.Time, ok bool) {
	consider := func(at time.Time, isSet bool) {
		isEarliest := isSet && (!ok || at.Before(deadline))
		if isEarliest {
			deadline, ok = at, true
		}
	}
	consider(v.now, v.site.reassess)
	consider(v.rps.table.Deadline())
	consider(v.rps.early.deadline(v.now))
	consider(v.exports.moveAt, !v.exports.moveAt.IsZero())
	consider(v.imports.giveUpAt, !v.imports.giveUpAt.IsZero())
	consider(v.retractions.dueAt, !v.retractions.dueAt.IsZero())
	consider(v.sources.Deadline())
	consider(v.now, v.site.recountDeaf)
	consider(v.selective.Deadline())
	consider(v.senders.Deadline())
	consider(v.joins.Deadline())
	consider(v.router.Deadline())
	consider(v.igmp.router.Deadline())
	consider(v.now, v.igmp.drMayHaveChanged)
	consider(v.imports.askAt, !v.imports.askAt.IsZero())
	consider(v.exports.retireAt, !v.exports.retireAt.IsZero())
	return deadline, ok
}

// hasCome is false for the zero time, which is no time at all.
func hasCome(at, now time.Time) bool { return !at.IsZero() && !at.After(now) }

// TakeRequests returns what the VPN has asked for since the last call.
func (v *VPN) TakeRequests() Requests {
	requests := v.requests
	v.requests = Requests{}
	return requests
}

// Forget removes what MSDP and Registers taught from one batch of sources. Start with cursor 0, and call it with the
// cursor it returns until that is 0 again.
func (v *VPN) Forget(now time.Time, cursor uint32) uint32 {
	v.now = now
	return v.sources.Forget(cursor)
}

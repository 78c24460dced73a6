// Package vpn wires the parts of one VPN into a state machine. The protocols' rules are in the parts.
//
// A VPN has no socket, goroutine, lock or clock. An event goes in with the time at which it came, changes one part, and
// marks what is stale. Settle then brings the other parts in line, in one ordered pass. What is to be sent is pulled out
// after that. The owner calls Advance when Deadline comes.
package vpn

import (
	"reflect"
	"time"

	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/internal/settings"
	"sagw/internal/vpn/advert"
	"sagw/internal/vpn/health"
	"sagw/internal/vpn/inspect"
	"sagw/internal/vpn/journal"
	"sagw/internal/vpn/pmsi"
	"sagw/internal/vpn/relearn"
	"sagw/internal/vpn/rp"
	"sagw/internal/vpn/sadata"
	"sagw/internal/vpn/site"
	"sagw/internal/vpn/tib"
	"sagw/internal/vpn/upstream"
	"sagw/meshgroup"
)

// A VPN is not safe for concurrent use.
type VPN struct {
	config   *settings.VPN
	now      time.Time // of the latest event
	changes  changes   // since the last Settle
	requests Requests
	problems []string
	observer Observer
	journal  *journal.Journal

	// The site.
	interfaces site.Interfaces
	msdp       site.MSDPPeers
	pim        *site.PIM
	hosts      *site.Hosts
	partners   *site.Partners
	election   *site.Election
	hasMembers bool // as of the last Advance
	rps        *rp.Map
	listener   rp.Listener
	registrar  *rp.Registrar
	dr         *rp.DR
	sharing    *rp.Sharing
	hasIPv6RP  bool // as of the last change of the RPs

	// The core.
	core     Core // nil if nothing is known of it
	isCutOff bool
	imports  imports
	upstream *upstream.Table
	members  *pmsi.Members
	tunnels  *pmsi.Table
	routes   advert.Queue
	own      *advert.Own
	exports  *advert.Sources

	// Between the two.
	sources  *meshgroup.Table
	data     *sadata.Relay
	trees    *tib.Table
	fib      fib.Table
	health   health.Health
	progress *relearn.Progress
}

// An Observer is told what happens in a VPN. It must neither block nor call the VPN.
type Observer interface {
	journal.Observer
	// JoinChanged gets nil for a join that has ended.
	JoinChanged(mcast.SG, *tib.Join)
}

// New returns a VPN that has heard nothing, and has nothing in place on the host.
func New(now time.Time, c *settings.VPN, observer Observer) *VPN {
	v := &VPN{config: c, now: now, observer: observer, problems: []string{"starting"}, isCutOff: true}
	v.journal = journal.New(&v.now, observer)
	v.trees = tib.New()
	v.makeSite()
	v.makeSources()
	v.makeRoles()
	v.makeCore()
	v.connectTrees()
	v.connectKernel()

	v.configureParts()
	if v.rps.AreLearned() {
		v.mark(rpsChanged)
	}
	v.Settle(now)
	v.requests = Requests{} // the owner has yet to give any route, or to ask for a plan
	return v
}

// Reconfigure applies a new config to all that the VPN holds.
func (v *VPN) Reconfigure(now time.Time, c *settings.VPN) {
	old := v.config
	v.config, v.now = c, now

	if !reflect.DeepEqual(sourcePolicyOf(old), sourcePolicyOf(c)) {
		v.sources.Reconfigure(c.Sources)
		v.requests.Routes = true // the old policy may have turned some away
	}
	if !reflect.DeepEqual(old.Export, c.Export) {
		v.requests.Routes = true // the export targets say which address routes count
	}
	v.rps.Reconfigure(c)
	v.exports.Reconfigure(now, c)
	v.configureParts()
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

// configureParts is for those that are made without a config.
func (v *VPN) configureParts() {
	c := v.config
	v.interfaces.Reconfigure(c)
	v.msdp.Reconfigure(&c.Sources)
	v.hosts.Reconfigure(v.now, c)
	v.registrar.Reconfigure(c)
	v.dr.Reconfigure(c)
	v.data.Reconfigure(c.MSDP.CarriesData, c.MSDP.DataRate)
	v.upstream.Configure(c.Upstream)
	v.tunnels.Reconfigure(v.now, c.Selective)
	v.trees.Reconfigure(c.Joins)
	v.mark(configChanged)
}

// View returns what the operator may ask of the VPN.
func (v *VPN) View() *inspect.View {
	return inspect.New(inspect.Parts{
		Config: v.config, Problems: v.problems, Health: &v.health, Journal: v.journal, FIB: &v.fib,
		Sources: v.sources, Data: v.data, Upstream: v.upstream, Members: v.members, Tunnels: v.tunnels, Trees: v.trees,
		MSDP: &v.msdp, PIM: v.pim, Hosts: v.hosts, Election: v.election, RPs: v.rps, DR: v.dr,
	})
}

// ClearCounters sets the counters to zero and forgets the rejections.
func (v *VPN) ClearCounters() {
	v.sources.ClearCounters()
	v.pim.Received, v.pim.Sent = site.PIMCounts{}, site.PIMCounts{}
	v.hosts.ClearCounters()
	v.data.Counts = sadata.Counts{}
	v.rps.ClearCounters()
	v.journal.Clear()
}

package simulation

import (
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/internal/operator/api"
)

const (
	// slowestRetry is the longest pause before a gateway offers the kernel an entry again.
	slowestRetry = 8 * time.Second
	// distrustAfter is how long a refusal lasts before the gateway asks other sites to prefer its partner.
	distrustAfter = 3 * time.Second
	// distrustTime is how long it goes on asking once the flows have left, since only their return can show a recovery.
	distrustTime = 5 * time.Minute
)

var errNoMemory = errors.New("cannot allocate memory")

// refusals are the part of a plane that says no. What the kernel has taken before stays as it is.
type refusals struct {
	refusesFlows atomic.Bool
	refusesSetup atomic.Bool // a new tunnel, its members, and any change of its interfaces

	refused       ledger[mcast.SG] // the latest entry that the running gateway has offered
	refusedToCore ledger[mcast.SG] // of those, the ones that lead into the core
}

func (n *network) addRefusals(a *attachment) {
	a.kernelTakesFlows = n.addFault(a.String()+" has a kernel that takes flows", func() {
		a.plane.refusesFlows.Store(!a.kernelTakesFlows.holds)
	})
	a.kernelTakesSetup = n.addFault(a.String()+" has a kernel that takes its setup", func() {
		a.plane.refusesSetup.Store(!a.kernelTakesSetup.holds)
	})
	// A kernel that refuses for ever keeps what it had, and so differs from a fresh one.
	a.kernelTakesFlows.isBrief, a.kernelTakesSetup.isBrief = true, true
	a.kernelTakesFlows.settle = slowestRetry + quick
}

// answer refuses removals too, unless there is nothing to remove.
func (r *refusals) answer(sg mcast.SG, had, wanted *fib.Entry) error {
	isRefused := r.refusesFlows.Load() && (had.In.Kind != fib.NoPort || wanted.In.Kind != fib.NoPort)
	r.refused.set(sg, isRefused)
	r.refusedToCore.set(sg, isRefused && wanted.GoesTo(fib.Core))
	return either(isRefused, errNoMemory, nil)
}

// forget is for when the gateway lets go of the plane.
func (r *refusals) forget() {
	r.refused.clear()
	r.refusedToCore.clear()
}

// hasWillingKernel is what a gateway needs for the kernel to hold what it wants.
func (a *attachment) hasWillingKernel() []*condition {
	return []*condition{a.kernelTakesFlows, a.kernelTakesSetup}
}

// checkRefusalsAreShown allows no time, since the gateway has the kernel's answer at once.
func (n *network) checkRefusalsAreShown(a *attachment) {
	if a.node.show == nil || !a.configured.holds || !a.kernelTakesFlows.since.After(n.began) {
		return
	}
	for j := range a.node.show.Joins(api.Filter{VPN: a.customer.vpn.name}) {
		sg := mcast.SG{Source: j.Source, Group: j.Group}
		isRefused, saysSo := a.plane.refused.has(sg), j.Reason.Name == drop.KernelRefused.String()
		switch {
		case isRefused && (j.State == "joined" || j.Reason.Name == ""):
			n.fail("lie: %v shows %v as %s with reason %q, but the kernel has refused it", a, sg, j.State, j.Reason.Name)
		case saysSo && !isRefused:
			n.fail("lie: %v shows %v as refused, but the kernel has taken it", a, sg)
		case saysSo:
			n.kept[labelFor(sg, "claim of a refusal")]++
		}
	}
}

// checkRefusedSetupIsShown allows for a gateway that has nothing to set, and so asks only at its next recheck.
func (n *network) checkRefusedSetupIsShown(a *attachment) {
	const tunnelRecheck = 10 * time.Second
	if !isDue(append(a.inPlace(), a.announces, a.forwards, a.kernelTakesSetup.negated(tunnelRecheck))) {
		return
	}
	namesTheCause := func(problem string) bool { return strings.Contains(problem, errNoMemory.Error()) }
	if v := a.shownVPN(); v.Up || !slices.ContainsFunc(v.Problems, namesTheCause) {
		n.fail("lie: %v shows the problems %q, but the kernel refuses its setup", a, v.Problems)
	}
	n.kept["claim of a refused setup"]++
}

// checkRefusalsEnd checks that the gateway offers each entry again, with no other event to remind it.
func (n *network) checkRefusalsEnd(a *attachment) {
	needs := []*condition{a.kernelTakesFlows.settledAfter(slowestRetry)}
	for _, sg := range a.plane.refused.everHeld() {
		n.expectGone(promise{kind: "refusal after the kernel's recovery", place: a, sg: sg, span: a.plane.refused.span(sg), needs: needs})
	}
}

// keptRefusing returns a condition that holds while a gateway must be asking others to take a flow at its partner.
func (a *attachment) keptRefusing(sg mcast.SG, bound time.Duration) *condition {
	refusal, now := a.plane.refusedToCore.span(sg), time.Now()
	hasLasted := refusal.until.Sub(refusal.from) > distrustAfter
	isTheSameRun := !slices.ContainsFunc(a.carriesTrafficIfKernelDoes(), func(c *condition) bool { return !c.holds || c.since.After(refusal.from) })
	stillRefuses := !a.kernelTakesFlows.holds && !a.kernelTakesFlows.since.After(refusal.from)
	return &condition{
		name:  a.String() + " keeps refusing",
		holds: hasLasted && isTheSameRun && stillRefuses && now.Before(refusal.from.Add(distrustTime)),
		since: refusal.from.Add(distrustAfter), settle: bound,
	}
}

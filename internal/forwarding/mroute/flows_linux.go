package mroute

import (
	"errors"

	"sagw/internal/fib"
	"sagw/internal/mcast"
)

// tableOf returns nil for a flow that cannot be forwarded.
func (r *Router) tableOf(sg mcast.SG) *table {
	switch {
	case sg.Source.Is4() && sg.Group.Is4():
		return r.ipv4
	case sg.Source.Is6() && sg.Group.Is6():
		return r.ipv6
	}
	return nil
}

// CanForward reports whether the router has a table for a flow's family.
func (r *Router) CanForward(sg mcast.SG) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.tableOf(sg) != nil
}

// SetFlow programs a flow that it can forward, over those of its interfaces that exist. Until RemoveStale it only widens
// an adopted flow, unless that is to come in by another interface.
func (r *Router) SetFlow(sg mcast.SG, f *fib.Entry) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.tableOf(sg).flows.set(sg, r.entryFor(f))
}

func (r *Router) entryFor(f *fib.Entry) entry {
	e := entry{in: r.vifOfPort(f.In), counts: true}
	if e.in < 0 {
		return entry{}
	}
	e.takesQueued = f.TakesQueued || f.In.Kind == fib.Register || f.GoesTo(fib.Register)
	for _, port := range f.Out {
		number := r.vifOfPort(port)
		if number >= 0 {
			e.out |= only(number)
		}
	}
	return e
}

// SentFlows returns those that this process routes into the tunnel.
func (r *Router) SentFlows() (sent []mcast.SG) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, t := range r.tables() {
		for sg, e := range t.flows.wanted {
			if e.out.has(tunnelVIF) {
				sent = append(sent, sg)
			}
		}
	}
	return sent
}

// HasAdopted reports whether flows that an earlier process left in the kernel are still being kept.
func (r *Router) HasAdopted() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.hasAdopted
}

// AdoptedFromSite returns, once, the upcalls that the adopted entries keep the kernel from making.
func (r *Router) AdoptedFromSite() (upcalls []fib.Upcall) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, sg := range r.unreported {
		port := r.portOf(r.tableOf(sg).flows.adopted[sg].in)
		if port.Kind == fib.Site {
			upcalls = append(upcalls, fib.Upcall{Kind: fib.NoEntry, SG: sg, Port: port})
		}
	}
	r.unreported = nil
	return upcalls
}

// RemoveStale narrows the flows to what was last set.
func (r *Router) RemoveStale() (err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hasAdopted = false
	for _, t := range r.tables() {
		err = errors.Join(err, t.flows.removeStale())
	}
	return err
}

// FlowCounts returns a flow's counts, if the kernel has an entry for it.
func (r *Router) FlowCounts(sg mcast.SG) (fib.FlowCounts, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	t := r.tableOf(sg)
	if t == nil {
		return fib.FlowCounts{}, false
	}
	return t.socket.flowCounts(sg)
}

// Totals returns the counts since the VIFs were made, perhaps by an earlier process.
func (r *Router) Totals() fib.Totals {
	r.mu.Lock()
	defer r.mu.Unlock()
	totals := r.retired
	for _, t := range r.tables() {
		fromCore, toCore := t.socket.vifCounts(tunnelVIF)
		totals.FromCore.Add(fromCore)
		totals.ToCore.Add(toCore)
		for number, v := range r.vifs {
			if v.ifIndex != 0 {
				totals.AddSite(t.socket.vifCounts(number))
			}
		}
	}
	return totals
}

//go:build !linux

package forwarding

import (
	"errors"

	"sagw/internal/fib"
	"sagw/internal/host"
	"sagw/internal/host/sockets"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/rpec"
)

var errNeedsLinux = errors.New("forwarding needs Linux")

// A Plane cannot be opened on this system.
type Plane struct{}

// A Guard has nothing to guard on this system.
type Guard struct{}

// SetPlan does nothing.
func (*Guard) SetPlan(GuardPlan) {}

// Open fails.
func Open(*Core, tunnel.Config, sockets.Place, host.Link, func(fib.Upcall)) (*Plane, error) {
	return nil, errNeedsLinux
}

// RemoveUnclaimed has nothing to do on this system.
func RemoveUnclaimed() error { return nil }

func (*Plane) Close()                                     {}
func (*Plane) Leave()                                     {}
func (*Plane) Repair() error                              { return errNeedsLinux }
func (*Plane) HasAdopted() bool                           { return false }
func (*Plane) RemoveStale() error                         { return errNeedsLinux }
func (*Plane) Intact() bool                               { return false }
func (*Plane) SetInterfaces(map[string]int) (bool, error) { return false, errNeedsLinux }
func (*Plane) SetFlow(mcast.SG, fib.Entry) error          { return errNeedsLinux }
func (*Plane) SetMembers(tunnel.Members) error            { return errNeedsLinux }
func (*Plane) SetImports([]rpec.Community) (bool, error)  { return false, errNeedsLinux }
func (*Plane) FlowCounts(mcast.SG) (fib.Counts, bool)     { return fib.Counts{}, false }
func (*Plane) Shortcomings() fib.Shortcomings             { return fib.Shortcomings{} }
func (*Plane) AdoptedFromSite() []fib.Upcall              { return nil }
func (*Plane) Send([]string, []byte) error                { return errNeedsLinux }
func (*Plane) Totals() fib.Totals                         { return fib.Totals{} }

package vxlan

import (
	"cmp"
	"errors"
	"sync"

	"sagw/internal/forwarding/gate"
	"sagw/internal/forwarding/guard"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/rpec"
)

// An intake takes each flow only from where it is joined. The guard checks the PE, since the device does not show the
// outer header. The gate checks the VRF, also of packets from this gateway's other VPNs, which pass no nftables hook.
type intake struct {
	guard *guard.Guard
	vni   uint32

	mu   sync.Mutex
	gate *gate.Gate
	// isRestarting is set while flows may run that have no filter. What already drops the rest goes on doing so.
	isRestarting bool
}

func (in *intake) repair() error {
	in.mu.Lock()
	defer in.mu.Unlock()
	return cmp.Or(in.guard.Repair(), in.gate.Repair(), in.dropTheRest())
}

func (in *intake) dropTheRest() error {
	if in.isRestarting {
		return nil
	}
	return errors.Join(in.guard.Check(in.vni), in.gate.DropTheRest())
}

func (in *intake) admit(sg mcast.SG, feed tunnel.Feed) error {
	in.mu.Lock()
	defer in.mu.Unlock()
	return errors.Join(in.guard.Admit(in.vni, sg, feed.Expected().Address), in.gate.Admit(sg, feed))
}

func (in *intake) setImports(targets []rpec.Community) (lostOne bool, err error) {
	in.mu.Lock()
	lostOne, err = in.gate.NoteImports(targets)
	in.mu.Unlock()
	if !lostOne {
		return false, err
	}
	return true, errors.Join(err, in.removeStale())
}

func (in *intake) removeStale() error {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.isRestarting = false
	return errors.Join(in.guard.RemoveStale(in.vni), in.gate.RemoveStale(), in.dropTheRest())
}

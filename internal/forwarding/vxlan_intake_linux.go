package forwarding

import (
	"cmp"
	"errors"
	"sync"

	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/rpec"
)

// A vxlanIntake takes each flow only from where it is joined. The guard checks the PE, since the device does not show the
// outer header. The gate checks the VRF, also of packets from this gateway's other VPNs, which pass no nftables hook.
type vxlanIntake struct {
	guard *Guard
	vni   uint32

	mu   sync.Mutex
	gate gate
	// isRestarting is set while flows may run that have no filter. What already drops the rest goes on doing so.
	isRestarting bool
}

func (in *vxlanIntake) repair() error {
	in.mu.Lock()
	defer in.mu.Unlock()
	return cmp.Or(in.guard.repair(), in.gate.repair(), in.dropTheRest())
}

func (in *vxlanIntake) dropTheRest() error {
	if in.isRestarting {
		return nil
	}
	return errors.Join(in.guard.check(in.vni), in.gate.dropTheRest())
}

func (in *vxlanIntake) admit(sg mcast.SG, feed tunnel.Feed) error {
	in.mu.Lock()
	defer in.mu.Unlock()
	return errors.Join(in.guard.admit(in.vni, sg, feed.Expected().Address), in.gate.admit(sg, feed))
}

func (in *vxlanIntake) setImports(targets []rpec.Community) (lostOne bool, err error) {
	in.mu.Lock()
	lostOne, err = in.gate.noteImports(targets)
	in.mu.Unlock()
	if !lostOne {
		return false, err
	}
	return true, errors.Join(err, in.removeStale())
}

func (in *vxlanIntake) removeStale() error {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.isRestarting = false
	return errors.Join(in.guard.removeStale(in.vni), in.gate.removeStale(), in.dropTheRest())
}

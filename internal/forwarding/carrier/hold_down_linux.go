package carrier

import (
	"errors"
	"sync"
	"time"
)

// holdDownTime lets BGP withdraw the routes of a tunnel's last VPN.
const holdDownTime = 3 * time.Second

var (
	errHeldForRestart = errors.New("another VPN had its VNI, label or group before the restart, so it waits until End-of-RIB has been sent")
	errHeldDown       = errors.New("another VPN has just given up its VNI, label or group, so it waits until the other PEs know that")
)

// A tenant is where a VPN lives, which no other forwarding VPN does. The zero value is one that is not known.
type tenant struct {
	namespace string
	table     int
	isKnown   bool
}

// HoldDowns keep a tunnel from passing to another VPN while other PEs still have the last one's routes for it. They would
// send one customer's packets to it, and take the other's from it. A tunnel is known by the name of its device.
type HoldDowns struct {
	mu            sync.Mutex
	byName        map[string]holdDown
	restartIsOver bool
}

type holdDown struct {
	last        tenant // which may have it back at once
	until       time.Time
	wasLeftOver bool // by an earlier process, whose routes last until End-of-RIB
}

// start is called as a tunnel's device is removed.
func (h *HoldDowns) start(name string, last tenant, wasLeftOver bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.byName == nil {
		h.byName = map[string]holdDown{}
	}
	h.byName[name] = holdDown{last, time.Now().Add(holdDownTime), wasLeftOver}
}

// claim says why a VPN cannot have a tunnel yet.
func (h *HoldDowns) claim(name string, next tenant) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	held, isHeld := h.byName[name]
	switch {
	case !isHeld || held.last == next:
	case held.wasLeftOver && !h.restartIsOver:
		return errHeldForRestart
	case time.Now().Before(held.until):
		return errHeldDown
	}
	delete(h.byName, name)
	return nil
}

// EndRestart is called once the other PEs have dropped the routes of the earlier process.
func (h *HoldDowns) EndRestart() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.restartIsOver = true
}

package rpfilter

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"

	"sagw/internal/forwarding/kernel"
	"sagw/internal/host/sockets"
)

// Exemptions let multicast in by interfaces that are the operator's. The filter knows no exception, so it is turned off
// there. A strict one is the operator's choice, and an nftables rule goes on doing its work for unicast.
type Exemptions struct {
	Kernel   kernel.Kernel
	Netlink  kernel.Netlink // in the VPN's namespace
	Instance sockets.Instance

	former map[string]exemption // by interface; nil until the kernel has been read
}

type exemption struct {
	ifIndex int
	mode    mode // that it had
}

// Set makes these the interfaces, given with their indexes, and gives any other its filter back. It changes nothing if all
// is well.
func (e *Exemptions) Set(interfaces map[string]int) (err error) {
	standIns := e.readStandIns()
	if e.former == nil {
		e.adopt(interfaces, standIns)
	}
	for name, old := range e.former {
		if interfaces[name] != old.ifIndex {
			kernel.WarnIfLeftBehind(e.restore(name))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(interfaces)) {
		failed := e.exempt(name, interfaces[name], slices.Contains(standIns, name))
		if failed != nil {
			err = errors.Join(err, fmt.Errorf("rp_filter of %s: %w", name, failed))
		}
	}
	return err
}

// adopt knows the strict filters of an earlier process by their stand-ins.
func (e *Exemptions) adopt(interfaces map[string]int, standIns []string) {
	e.former = map[string]exemption{}
	for _, name := range standIns {
		if ifIndex, isOurs := interfaces[name]; isOurs {
			e.former[name] = exemption{ifIndex, strict}
		}
	}
}

func (e *Exemptions) hasStrict() bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(e.former)), func(old exemption) bool { return old.mode == strict })
}

func (e *Exemptions) exempt(name string, ifIndex int, hasStandIn bool) error {
	present, err := read(e.Netlink, ifIndex)
	if err != nil {
		return err
	}
	wanted := e.former[name].mode
	if present != off {
		wanted = present
	}

	switch {
	case wanted == strict && (!hasStandIn || present != off):
		err = e.addStandIn(name)
	case wanted != strict && hasStandIn:
		err = e.removeStandIn(name)
	}
	if err != nil || present == off {
		return err
	}
	e.former[name] = exemption{ifIndex, present}
	slog.Info("rp_filter would drop multicast, so it is turned off", "interface", name, "kept_for_unicast", present == strict)
	return write(e.Netlink, ifIndex, off)
}

func (e *Exemptions) restore(name string) error {
	old := e.former[name]
	delete(e.former, name)
	_ = write(e.Netlink, old.ifIndex, old.mode) // the interface may be gone
	if old.mode != strict {
		return nil
	}
	return e.removeStandIn(name)
}

// Remove gives every interface its filter back.
func (e *Exemptions) Remove() {
	for name := range e.former {
		kernel.WarnIfLeftBehind(e.restore(name))
	}
}

package mroute

import (
	"errors"
	"fmt"
	"slices"

	"sagw/internal/fib"
)

const (
	tunnelVIF   = 0
	registerVIF = maxVIFs - 1 // unless the site's interfaces need every number
)

var errNoRoomForRegister = fmt.Errorf("the kernel has room for the register interface only beside %d vpn.pim.interfaces", fib.MaxInterfaces-1)

// A vif is an interface, as the multicast routing tables know it.
type vif struct {
	name    string // empty for an adopted one, until SetInterfaces names it
	ifIndex int    // zero if the number is free
}

// SetInterfaces replaces the site's interfaces, given with their indexes. If they changed, the flows must be set again.
func (r *Router) SetInterfaces(interfaces map[string]int) (changed bool, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	before := r.vifs
	hasRoomForRegister := len(interfaces) < fib.MaxInterfaces
	lostOne, err := r.removeUnwanted(interfaces, hasRoomForRegister)

	for name, ifIndex := range interfaces {
		if r.vifOf(name) < 0 {
			err = errors.Join(err, r.addVIF(vif{name, ifIndex}))
		}
	}
	gainedIPv6 := r.takeIPv6()
	if gainedIPv6 {
		r.ipv6.start(r.report)
	}
	r.attachToIPv6()

	r.lacks.NoRegisters, r.lacks.NoIPv6Registers = errNoRoomForRegister, errNoRoomForRegister
	if hasRoomForRegister {
		r.attachRegisters()
	}
	return lostOne || gainedIPv6 || r.vifs != before, err
}

// removeUnwanted also names the adopted interfaces that stay.
func (r *Router) removeUnwanted(interfaces map[string]int, hasRoomForRegister bool) (removed bool, err error) {
	names := make(map[int]string, len(interfaces))
	for name, ifIndex := range interfaces {
		names[ifIndex] = name
	}
	for number, v := range r.vifs {
		name, isWanted := names[v.ifIndex]
		isInTheWay := number == registerVIF && hasRoomForRegister == (v.ifIndex != 0)
		switch {
		case isWanted && !isInTheWay && r.ipv4.socket.hasVIF(number):
			r.vifs[number].name = name
		case v.ifIndex != 0 || isInTheWay:
			removed = removed || v.ifIndex != 0
			err = errors.Join(err, r.removeVIF(number))
		}
	}
	return removed, err
}

func (r *Router) addVIF(v vif) error {
	number := 1 + slices.Index(r.vifs[1:], vif{}) // the config allows no more interfaces than fit
	err := r.ipv4.socket.addVIF(number, v.ifIndex)
	if err != nil {
		return fmt.Errorf("routing multicast over %s: %w", v.name, err)
	}
	r.vifs[number] = v
	return nil
}

func (r *Router) removeVIF(number int) (err error) {
	for _, t := range r.tables() {
		if r.vifs[number].ifIndex != 0 {
			r.retired.AddSite(t.socket.vifCounts(number))
		}
		t.socket.deleteVIF(number)
		err = errors.Join(err, t.flows.forgetVIF(number))
	}
	r.vifs[number] = vif{}
	return err
}

// SetTunnel gives VIF 0 to the VPN's tunnel, which may be another than an earlier process had.
func (r *Router) SetTunnel(name string, ifIndex int) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.tunnel.ifIndex != ifIndex {
		for _, t := range r.tables() {
			t.socket.deleteVIF(tunnelVIF)
		}
	}
	r.tunnel = vif{name, ifIndex}
	return r.attachTunnel()
}

func (r *Router) attachTunnel() error {
	err := r.ipv4.attach(tunnelVIF, r.tunnel.ifIndex)
	if err != nil {
		return fmt.Errorf("routing multicast over it: %w", err)
	}
	return nil
}

// attachRegisters lets neither family's trouble cost the other its Registers.
func (r *Router) attachRegisters() {
	r.lacks.NoRegisters = r.ipv4.attachRegister(r.config.Netlink, r.config.VRF)
	r.lacks.NoIPv6Registers = nil
	if r.ipv6 != nil {
		r.lacks.NoIPv6Registers = r.ipv6.attachRegister(r.config.Netlink, r.config.VRF)
	}
}

// vifOf returns -1 for an interface without a VIF.
func (r *Router) vifOf(name string) int {
	return slices.IndexFunc(r.vifs[:], func(v vif) bool { return name != "" && v.name == name })
}

// vifOfPort returns -1 for a port without a VIF.
func (r *Router) vifOfPort(port fib.Port) int {
	switch {
	case port.Kind == fib.Core:
		return tunnelVIF
	case port.Kind == fib.Register && r.vifs[registerVIF].ifIndex == 0:
		return registerVIF
	}
	return r.vifOf(port.Interface)
}

func (r *Router) portOf(number int) fib.Port {
	switch {
	case number == tunnelVIF:
		return fib.Port{Kind: fib.Core}
	case r.vifs[number].ifIndex != 0:
		return fib.SitePort(r.vifs[number].name)
	}
	return fib.Port{Kind: fib.Register}
}

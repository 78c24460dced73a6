package forwarding

import (
	"errors"
	"fmt"
	"sagw/internal/fib"
	"slices"
)

const (
	tunnelVIF   = 0
	registerVIF = maxVIFs - 1 // unless the site's interfaces need every number
)

var errNoRoomForRegister = fmt.Errorf("the kernel has room for the register interface only beside %d vpn.pim.interfaces", fib.MaxInterfaces-1)

// A vif is one of the site's interfaces, as the multicast routing tables know it.
type vif struct {
	name    string // empty for an adopted one, until SetInterfaces names it
	ifIndex int    // zero if the number is free
}

// SetInterfaces replaces the site's interfaces, given with their indexes. If they changed, the flows must be set again.
func (p *Plane) SetInterfaces(interfaces map[string]int) (changed bool, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	before := p.vifs
	hasRoomForRegister := len(interfaces) < fib.MaxInterfaces
	lostOne, err := p.removeUnwanted(interfaces, hasRoomForRegister)

	for name, ifIndex := range interfaces {
		if p.vifOf(name) < 0 {
			err = errors.Join(err, p.addVIF(vif{name, ifIndex}))
		}
	}
	gainedIPv6 := p.takeIPv6()
	p.attachToIPv6()

	p.lacks.NoRegisters = errNoRoomForRegister
	if hasRoomForRegister {
		p.lacks.NoRegisters = p.attachRegisters()
	}
	return lostOne || gainedIPv6 || p.vifs != before, err
}

// removeUnwanted also names the adopted interfaces that stay.
func (p *Plane) removeUnwanted(interfaces map[string]int, hasRoomForRegister bool) (removed bool, err error) {
	names := make(map[int]string, len(interfaces))
	for name, ifIndex := range interfaces {
		names[ifIndex] = name
	}
	for number, v := range p.vifs {
		name, isWanted := names[v.ifIndex]
		isInTheWay := number == registerVIF && hasRoomForRegister == (v.ifIndex != 0)
		switch {
		case isWanted && !isInTheWay && p.ipv4.socket.hasVIF(number):
			p.vifs[number].name = name
		case v.ifIndex != 0 || isInTheWay:
			removed = removed || v.ifIndex != 0
			err = errors.Join(err, p.removeVIF(number))
		}
	}
	return removed, err
}

func (p *Plane) addVIF(v vif) error {
	number := 1 + slices.Index(p.vifs[1:], vif{}) // the config allows no more interfaces than fit
	err := p.ipv4.socket.addVIF(number, v.ifIndex)
	if err != nil {
		return fmt.Errorf("routing multicast over %s: %w", v.name, err)
	}
	p.vifs[number] = v
	return nil
}

func (p *Plane) removeVIF(number int) (err error) {
	for _, t := range p.tables() {
		if p.vifs[number].ifIndex != 0 {
			p.retired.AddSite(t.socket.vifCounts(number))
		}
		t.socket.deleteVIF(number)
		err = errors.Join(err, t.flows.forgetVIF(number))
	}
	p.vifs[number] = vif{}
	return err
}

// takeIPv6 tries again for a table that could not be opened, since its owner may have let go.
func (p *Plane) takeIPv6() (isNew bool) {
	if p.ipv6 != nil || p.config.IPv4Only {
		return false
	}
	p.ipv6, p.lacks.NoIPv6 = takeTable(ipv6, p.config, p.place, p.vrf)
	if p.ipv6 == nil {
		return false
	}
	p.ipv6.start(p.report)
	return true
}

// attachToIPv6 gives the IPv6 table the VIFs of the other. A failure costs IPv6 alone.
func (p *Plane) attachToIPv6() {
	if p.ipv6 == nil {
		return
	}
	p.lacks.NoIPv6 = nil
	vifs := p.vifs
	vifs[tunnelVIF] = vif{p.config.DeviceName(), p.carrier.index()}
	for number, v := range vifs {
		if v.ifIndex == 0 {
			continue
		}
		err := p.ipv6.attach(number, v.ifIndex)
		if err != nil {
			p.lacks.NoIPv6 = fmt.Errorf("routing it over %s: %w", v.name, err)
		}
	}
	if p.lacks.NoIPv6 == nil {
		p.lacks.NoIPv6 = aboutTunnel(p.config, p.netlink.checkIPv6(p.carrier.index()))
	}
}

func (p *Plane) attachRegisters() error {
	for _, t := range p.tables() {
		err := t.attachRegister(p.netlink, p.vrf)
		if err != nil {
			return err
		}
	}
	return nil
}

// attachTunnel gives the tunnel its VIF, unless it has one.
func (p *Plane) attachTunnel() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	err := p.ipv4.attach(tunnelVIF, p.carrier.index())
	if err != nil {
		return fmt.Errorf("routing multicast over it: %w", err)
	}
	return nil
}

// vifOf returns -1 for an interface without a VIF.
func (p *Plane) vifOf(name string) int {
	return slices.IndexFunc(p.vifs[:], func(v vif) bool { return name != "" && v.name == name })
}

// vifOfPort returns -1 for a port without a VIF.
func (p *Plane) vifOfPort(port fib.Port) int {
	switch {
	case port.Kind == fib.Core:
		return tunnelVIF
	case port.Kind == fib.Register && p.vifs[registerVIF].ifIndex == 0:
		return registerVIF
	}
	return p.vifOf(port.Interface)
}

func (p *Plane) portOf(number int) fib.Port {
	switch {
	case number == tunnelVIF:
		return fib.Port{Kind: fib.Core}
	case p.vifs[number].ifIndex != 0:
		return fib.SitePort(p.vifs[number].name)
	}
	return fib.Port{Kind: fib.Register}
}

package kernel

import (
	"fmt"
	"testing"

	"sagw/integration/lab"
)

// A registerSite has one machine for the source's DR, and another for the RP and its receiver. Both use the VRF blue.
type registerSite struct {
	drHost, rpHost, sender, receiver lab.Host
	drKeys                           string // further ones of its VPN
}

func newRegisterSite(t *testing.T) registerSite {
	s := registerSite{drHost: lab.NewHost(t), rpHost: lab.NewHost(t), sender: lab.NewHost(t), receiver: lab.NewHost(t)}
	lab.Link(t, s.drHost, "site", s.rpHost, "site")
	for n, pair := range map[int][2]lab.Host{1: {s.drHost, s.sender}, 2: {s.rpHost, s.receiver}} {
		lab.Link(t, pair[0], "hosts", pair[1], fmt.Sprintf("lan 10.%d.0.10/24 2001:db8:%[1]d::10/64", n))
		pair[1].IP(t, "route add default dev lan")
		pair[0].IP(t, `link add blue up type vrf table 10
			address add 192.0.2.%[1]d/32 dev lo
			link set site master blue
			link set hosts master blue
			address add 10.%[1]d.0.1/24 dev hosts
			address add 2001:db8:%[1]d::1/64 dev hosts
			address add 172.16.0.%[1]d/24 dev site
			address add 2001:db8:f::%[1]d/64 dev site
			route add vrf blue 10.0.0.0/8 via 172.16.0.%[2]d
			route add 2001:db8::/32 via 2001:db8:f::%[2]d vrf blue`, n, 3-n)
	}
	return s
}

func (s registerSite) start(t *testing.T, neighbors int) (dr, rp *lab.Gateway) {
	const vpn = "[[vpn]]\nname = 'blue'\nrd = '1:1'\nroute_targets = '1:1'\nvrf = 'blue'\npim.interfaces = ['site', 'hosts']\nforwarding.vni = 1\n" +
		"rp = [{ address = '172.16.0.2' }, { address = '2001:db8:f::2' }]\n"
	const joins = "joins.static = [{ group = '239.1.1.1', interface = 'hosts' }, { group = 'ff0e::1:1', interface = 'hosts' }]"
	dr = lab.StartGateway(t, s.drHost, lab.CoreConfig(1)+vpn+s.drKeys)
	rp = lab.StartGateway(t, s.rpHost, lab.CoreConfig(2)+vpn+joins)
	dr.WaitUp(neighbors)
	rp.WaitUp(neighbors)
	return dr, rp
}

// The checksum of an IPv6 Register covers its source address, which the DR must then take from another link.
func TestForwardingRegistersFromALinkLocalLAN(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	s := newRegisterSite(t)
	s.drHost.IP(t, "address delete 2001:db8:1::1/64 dev hosts")
	s.drKeys = "upstream.local = [{ prefix = '2001:db8:1::/64', interface = 'hosts' }]"
	dr, _ := s.start(t, 2)

	// The second packet shows the RP the source tree, perhaps only after its Register. That of the third is stopped.
	deliverOneByOne(t, lab.NewTalker(t, s.sender, group6, 16), lab.WatchGroup(t, s.receiver, group6), 3)
	waitForSender(t, dr, group6, "stopped")
}

// Only a Register can bring the first packet.
func TestForwardingRegistersInAVRFWithoutIPv6(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	s := newRegisterSite(t)
	s.drHost.Sysctl(t, "ipv6/conf/all/disable_ipv6", "1")
	s.rpHost.Sysctl(t, "ipv6/conf/all/disable_ipv6", "1")
	s.start(t, 1)

	group := lab.Camera.Group
	deliverOneByOne(t, lab.NewTalker(t, s.sender, group, 16), lab.WatchGroup(t, s.receiver, group), 1)
}

package kernel

import (
	"bytes"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"sagw/integration/lab"
)

const quickQueries = "pim.igmp_query_interval = 2\npim.igmp_response_time = 0.5\n"

// These links have addresses of 16 bytes, and no group has one of its own.
func TestKernelQueriesLeaveByTunnelsOverIPv6(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	machine, end := lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, machine, "wire 2001:db8::1/64", end, "wire 2001:db8::2/64")
	for i, h := range []lab.Host{machine, end} {
		h.IP(t, `link add gre up multicast on type ip6gre local 2001:db8::%d remote 2001:db8::%d encaplimit none
			link add tnl up multicast on type ip6tnl local 2001:db8::%[1]d remote 2001:db8::%[2]d encaplimit none mode any
			address add 10.1.0.%[1]d/24 dev gre
			address add 10.2.0.%[1]d/24 dev tnl`, 1+i, 2-i)
	}
	queriesOn := map[string]*queryCounts{"gre": countQueries(t, end, "gre"), "tnl": countQueries(t, end, "tnl")}
	g := lab.StartGateway(t, machine, lab.CoreConfig(1)+vpnWithoutSite+quickQueries+"pim.interfaces = ['gre', 'tnl']\npim.igmp = ['gre', 'tnl']")

	for link, queries := range queriesOn {
		lab.Eventually(t, "queries of both families come by "+link, func() bool { return queries.igmp.Load() > 0 && queries.mld.Load() > 0 })
		lab.Subscription{Interface: link, Group: lab.Camera.Group}.Open(t, end)
		lab.Subscription{Interface: link, Group: group6}.Open(t, end)
	}
	lab.WaitForMembers(t, g, lab.Camera.Group, "exclude [] [] IGMPv3", "exclude [] [] IGMPv3")
	lab.WaitForMembers(t, g, group6, "exclude [] [] MLDv2", "exclude [] [] MLDv2")
}

type queryCounts struct{ igmp, mld atomic.Int32 }

func countQueries(t *testing.T, h lab.Host, link string) *queryCounts {
	counts := &queryCounts{}
	lab.Overhear(t, h, link, func(packet []byte) {
		ipv4 := gopacket.NewPacket(packet, layers.LayerTypeIPv4, gopacket.Lazy)
		igmp, isIGMP := ipv4.Layer(layers.LayerTypeIGMP).(*layers.IGMP)
		if isIGMP && igmp.Type == layers.IGMPMembershipQuery {
			counts.igmp.Add(1)
		}
		ipv6 := gopacket.NewPacket(packet, layers.LayerTypeIPv6, gopacket.Lazy)
		if ipv6.Layer(layers.LayerTypeMLDv2MulticastListenerQuery) != nil {
			counts.mld.Add(1)
		}
	})
	return counts
}

// A snooping switch would otherwise stop giving it the mappings of Auto-RP.
func TestQuerierAnswersItsOwnQueries(t *testing.T) {
	t.Parallel()
	machine, end := lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, machine, "site 10.1.0.1/24", end, "lan")
	tap := lab.Tap(t, end, "lan")
	lab.StartGateway(t, machine, lab.CoreConfig(1)+lab.LearningVPN+lab.ServeHosts+quickQueries)

	const modeIsExclude = 2 // the type of record that only an answer to a query has
	record := []byte{modeIsExclude, 0, 0, 0, 224, 0, 1, 40}
	lab.Eventually(t, "the gateway reports 224.0.1.40", func() bool {
		return slices.ContainsFunc(tap.Frames(), func(frame []byte) bool { return bytes.Contains(frame, record) })
	})
}

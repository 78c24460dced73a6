package main

import (
	"fmt"
	"net/netip"
	"time"

	"sagw/integration/lab"
)

// memory reports the whole process, and how much of it comes back: routes are withdrawn, and SAs left to expire.
func memory(s *scope, r *report) {
	for _, d := range directions {
		added := once(s, func(s *scope) int { return addedBySources(s, d, million) })
		result := once(s, func(s *scope) row { return fillAndEmpty(s, d) })
		result.growth = growth(s, million, added, func(s *scope, sources int) int { return addedBySources(s, d, sources) })
		r.add(result)
	}
}

func addedBySources(s *scope, d direction, sources int) int {
	g := newRig(s, vpnConfig(1, "", noRefresh))
	return g.addedBy(func() { g.fill(d, sources) })
}

func fillAndEmpty(s *scope, d direction) row {
	g := newRig(s, vpnConfig(1, "echo_hold_time = 10", "advertise_interval = 9\nsa_hold_time = 10"))
	empty, _ := g.Resident()
	g.fill(d, million)
	full, peak := settledMemory(g.Gateway)

	go discard(g.bgp)
	g.bgp.Send(lab.SARoutes(1, netip.Addr{}, 200, lab.Flows(0, million)...))
	g.WaitSources(0)
	remembering, _ := settledMemory(g.Gateway)
	time.Sleep(6 * time.Second)
	after, _ := settledMemory(g.Gateway)

	measured := fmt.Sprintf("%d MB empty, %d MB full (%d MB at the peak), %d MB after withdrawal", empty/1e6, full/1e6, peak/1e6, after/1e6)
	if d.name == toMSDP.name {
		measured += fmt.Sprintf(" (%d MB until `echo_hold_time` is over)", remembering/1e6)
	}
	return row{
		work: "Resident memory with 1,000,000 sources, " + d.name, measured: measured,
		target: "200 MB; given back", met: peak <= 200e6 && after-empty < (full-empty)/10,
	}
}

// addedBy returns how much resident memory stays from some work.
func (r *rig) addedBy(work func()) int {
	before, _ := r.Resident()
	work()
	r.idle()
	after, _ := settledMemory(r.Gateway)
	return after - before
}

func shapes(s *scope, r *report) {
	const count = million
	for _, shape := range []struct {
		work    string
		target  int
		measure func(s *scope, count int) int
	}{
		{"A source from MSDP with an RP of its own", 400, addedByOwnRPs},
		{"A source from BGP with an RP and attributes of its own", 400, addedByOwnAttributes},
		{"An IPv6 source", 250, addedByIPv6},
		{"A join that the gateway sends", 350, addedBySentJoins},
		{"A join that it receives", 350, addedByReceivedJoins},
	} {
		added := once(s, func(s *scope) int { return shape.measure(s, count) })
		r.add(row{
			work: shape.work, measured: fmt.Sprint(added/count, " bytes"), target: fmt.Sprint(shape.target, " bytes"),
			met: added/count <= shape.target, growth: growth(s, count, added, shape.measure),
		})
	}
}

func addedByOwnRPs(s *scope, count int) int {
	return addedByEach(s, toBGP, count, func(rp netip.Addr, f lab.Flow) []byte { return lab.SAs(rp, 1, f) })
}

func addedByOwnAttributes(s *scope, count int) int {
	return addedByEach(s, toMSDP, count, func(rp netip.Addr, f lab.Flow) []byte { return lab.SARoutes(1, rp, 1, f) })
}

func addedByEach(s *scope, d direction, count int, message func(rp netip.Addr, f lab.Flow) []byte) int {
	var input []byte
	for n := range count {
		input = append(input, message(nthAddress(ip("100.0.0.0"), 1+n), lab.NthFlow(n))...)
	}
	g := newRig(s, vpnConfig(1, "", noRefresh))
	return g.addedBy(func() { g.convert(d, input, count) })
}

func addedByIPv6(s *scope, count int) int {
	flows := make([]lab.Flow, count)
	for n := range flows {
		flows[n] = lab.Flow{Source: nthAddress(ip("fd00::"), 1+n), Group: nthAddress(ip("ff0e::"), 1+n%251)}
	}
	g := newRig(s, vpnConfig(1, "", noRefresh))
	return g.addedBy(func() {
		g.bgp.Send(sourceRoutes(lab.Number(0, 1), remoteRP, flows))
		g.WaitSources(count)
	})
}

// addedBySentJoins leaves out the sources that are joined.
func addedBySentJoins(s *scope, count int) int {
	g := newRig(s, vpnConfig(1, "", noRefresh))
	g.bgp.Send(prefixOfPE(10))
	g.fill(toMSDP, count)
	settledMemory(g.Gateway)
	return g.addedBy(func() {
		g.Reload(speaker + vpnConfig(1, receivers(), noRefresh))
		lab.Check(s, awaitRoutes(g.bgp, count, joinRouteSize))
	})
}

func addedByReceivedJoins(s *scope, count int) int {
	ourImportTarget, sourceAS := []byte{1, 2, 192, 0, 2, 1, 0, 1}, []byte{0, 0, 0xfd, 0xe8}
	input := forFlows(count, func(flows []lab.Flow) []byte {
		return mvpnUpdates(flows, ourImportTarget, func(f lab.Flow) []byte { return mvpnRoute(7, lab.Number(0, 1), sourceAS, flowFields(f)) })
	})
	g := newRig(s, vpnConfig(1, "joins.max_joins = 100000000\nupstream.local = [{ prefix = '10.0.0.0/8' }]", noRefresh))
	return g.addedBy(func() {
		g.bgp.Send(input)
		lab.Eventually(s, "the joins are held", func() bool { return g.VPN().Joins == count })
	})
}

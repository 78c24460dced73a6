package main

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"sagw/integration/lab"
)

const (
	internetPrefixes = million
	prefixesPerPath  = 6
	heldJoins        = 200_000
	// probedPrefix has one source of its own, which is not among the held joins.
	probedPrefix = "9.9.9.0/24"
)

// unicastUpdate announces prefixes with a path through four ASes, which a number makes its own.
func unicastUpdate(path int, communities []byte, prefixes ...netip.Prefix) []byte {
	attrs := []byte{0x40, 1, 1, 0, 0x40, 3, 4, 192, 0, 2, 99, 0x40, 5, 4, 0, 0, 0, 100, 0x40, 2, 18, 2, 4}
	for _, asn := range []int{64500, 1000 + path%100, 2000 + path%5000, 100_000 + path} {
		attrs = binary.BigEndian.AppendUint32(attrs, uint32(asn))
	}
	if communities != nil {
		attrs = slices.Concat(attrs, []byte{0xc0, 16, byte(len(communities))}, communities)
	}
	body := append(append16([]byte{0, 0}, len(attrs)), attrs...)
	for _, p := range prefixes {
		body = append(append(body, byte(p.Bits())), p.Addr().AsSlice()[:(p.Bits()+7)/8]...)
	}
	return lab.BGPMessage(2, body)
}

// internetTable returns /24s from 11.0.0.0 on, in no order. Only the last UPDATE has the probed prefix.
func internetTable(prefixes int) (b []byte) {
	const space, stride = 11 * million, 7_368_787 // they have no common factor, so no prefix comes twice
	for first := 0; first < prefixes-1; first += prefixesPerPath {
		var some []netip.Prefix
		for n := first; n < min(first+prefixesPerPath, prefixes-1); n++ {
			addr := nthAddress(ip("11.0.0.0"), n*stride%space<<8)
			if addr.As4()[0] >= 127 {
				addr = nthAddress(addr, 1<<24)
			}
			some = append(some, netip.PrefixFrom(addr, 24))
		}
		b = append(b, unicastUpdate(first/prefixesPerPath, nil, some...)...)
	}
	return append(b, probedFrom(10)...)
}

func probedFrom(pe int) []byte {
	return unicastUpdate(0, routeImportOf(pe), netip.MustParsePrefix(probedPrefix))
}

// An internetRun is what one gateway with a full table took.
type internetRun struct {
	load, change time.Duration
	bytes        int
}

func internet(s *scope, r *report) {
	ours := once(s, func(s *scope) internetRun { return runInternet(s, 1) })
	var tenTimes internetRun
	if *tenfold {
		tenTimes = once(s, func(s *scope) internetRun { return runInternet(s, 10) })
	}
	bird := once(s, loadBIRD)
	r.add(row{
		work:     "An Internet table of 1,000,000 prefixes in the global table",
		measured: fmt.Sprintf("%s and %d MB; BIRD takes %s and %d MB", show(ours.load), ours.bytes/1e6, show(bird.load), bird.bytes/1e6),
		growth:   ratio(tenTimes.load, ours.load) / 10,
	})

	_, in, out := startRelayChild(s, hopRole)
	hop := medianOfProbes(func(int) time.Duration {
		return timeProbe(s, in, lab.SAs(crpAddress, 1, lab.NthFlow(0)), func() error { return awaitSAs(out, 1) })
	})
	r.add(row{
		work:     "One of its prefixes moves its one join, while 200,000 others are held",
		measured: fmt.Sprintf("%s; a bare TCP hop takes %s", show(ours.change), show(hop)),
		growth:   ratio(tenTimes.change, ours.change),
	})
}

func medianOfProbes(probe func(n int) time.Duration) time.Duration {
	var times []time.Duration
	for n := range 200 {
		times = append(times, probe(n))
	}
	return percentile(times, 50)
}

// runInternet looks up next hops recursively, which is the costliest way to follow a prefix.
func runInternet(s *scope, scale int) (run internetRun) {
	config := vpnConfig(1, receivers()+"upstream.without_route_import = 'recursive'", noRefresh)
	config = strings.Replace(config, "rd = '65001:1'", "global_table = true", 1)
	config = strings.Replace(config, "static = [", "static = [{ source = '9.9.9.9', group = '232.1.1.1' }, ", 1)
	g := newRig(s, config)

	empty, _ := g.Resident()
	run.load = g.changeJoins(internetTable(scale*internetPrefixes), 1)
	g.idle()
	full, _ := settledMemory(g.Gateway)
	run.bytes = full - empty

	g.bgp.Send(unicastUpdate(0, routeImportOf(10), netip.MustParsePrefix("10.0.0.0/8")))
	go discard(g.msdp)
	g.changeJoins(toMSDP.stream(toMSDP.perMessage, scale*heldJoins), scale*heldJoins)
	settledMemory(g.Gateway)
	run.change = medianOfProbes(func(n int) time.Duration {
		return timeProbe(s, g.bgp, probedFrom(11+n%2), func() error { return awaitRoutes(g.bgp, 1, joinRouteSize) })
	})
	return run
}

func loadBIRD(s *scope) (run internetRun) {
	router, peers := newCore(s, 1)
	bird := lab.StartBIRD(s, router, birdCore+fmt.Sprintf(
		"protocol bgp { local %v as 65000; neighbor %v as 65000; passive; ipv4 { import all; export none; igp table connected; }; }", coreAt.Addr(), clientAt(0)))
	conn := lab.DialBGP(s, peers, clientAt(0), coreAt, 0, ipv4Unicast...)
	bird.WaitFor("show protocols", "Established")

	empty, _ := bird.Resident()
	run.load = timeTransfer(s, conn, internetTable(internetPrefixes), func() error {
		for !strings.Contains(bird.Command("show protocols all"), fmt.Sprint(internetPrefixes, " imported")) {
			time.Sleep(20 * time.Millisecond)
		}
		return nil
	})
	full, _ := bird.Resident()
	run.bytes = full - empty
	return run
}

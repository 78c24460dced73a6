package main

import (
	"bytes"
	"fmt"
	"net/netip"
	"os/exec"
	"regexp"
	"strings"
	"time"

	"sagw/integration/lab"
)

// relay gives FRR and sagw the same place between two MSDP peers.
func relay(s *scope, r *report) {
	router, peers := lab.NewHost(s), lab.NewHost(s)
	lab.Link(s, router, "site 172.16.0.9/24", peers, "site 172.16.0.1/24 172.16.0.2/24")
	measure := func(s *scope, sources int, established func()) time.Duration {
		at := netip.MustParseAddrPort("172.16.0.9:639")
		in, out := lab.Dial(s, peers, ip("172.16.0.1"), at), lab.Dial(s, peers, ip("172.16.0.2"), at)
		for _, c := range []*lab.Conn{in, out} {
			c.Send(lab.MSDPKeepAlive)
			_, err := c.ReadMSDP()
			lab.Check(s, err)
		}
		established()
		return timeTransfer(s, in, lab.SAs(ip("172.16.0.1"), 120, lab.Flows(0, sources)...), func() error { return awaitSAs(out, sources) })
	}
	var version string
	theirs := curve{name: "FRR, MSDP to MSDP"}
	for _, sources := range []int{5000, 10_000, 20_000} {
		theirs.add(sources, median(s, min(*runs, 3), func(s *scope) time.Duration {
			frr := lab.StartFRR(s, router, "pimd", "interface site\n ip pim\nip msdp peer 172.16.0.1 source 172.16.0.9\nip msdp peer 172.16.0.2 source 172.16.0.9\n")
			version = regexp.MustCompile(`\d+\.[\d.]+`).FindString(frr.Show("show version"))
			return measure(s, sources, func() { frr.WaitFor("show ip msdp peer 172.16.0.2", "established") })
		}))
	}
	frr := theirs.times[len(theirs.times)-1]
	r.curves = append(r.curves, theirs)

	for _, c := range []struct {
		work        string
		makesRoutes bool
	}{
		{"Relay 20,000 SAs between two MSDP peers", false},
		{"The same while making a BGP route of each, which FRR does not", true},
	} {
		timeOurs := func(s *scope, sources int) time.Duration {
			return median(s, 4**runs, func(s *scope) time.Duration {
				g := lab.StartGateway(s, router, speakerOnly+fmt.Sprintf(relayingVPN, c.makesRoutes))
				return measure(s, sources, func() { g.WaitUp(2) })
			})
		}
		ours := timeOurs(s, 20_000)
		r.add(row{
			work:     c.work,
			measured: fmt.Sprintf("%s; FRR %s takes %s, %.0f times as long", show(ours), version, show(frr), ratio(frr, ours)),
			target:   "300 times FRR", met: ratio(frr, ours) >= 300, growth: growth(s, 20_000, ours, timeOurs),
		})
	}
}

const (
	speakerOnly = "[bgp]\nasn = 65000\nrouter_id = '192.0.2.1'\nlisten = []\n"
	relayingVPN = `[[vpn]]
name = "v"
rd = "65000:1"
route_targets = "65000:1"
msdp = { local_address = "172.16.0.9", peer = [{ address = "172.16.0.1" }, { address = "172.16.0.2" }] }
convert.msdp_to_bgp = %v`
)

func timeConversion(s *scope, d direction, sources, perMessage int) time.Duration {
	input := d.stream(perMessage, sources)
	return median(s, runsFor(sources), func(s *scope) time.Duration { return newRig(s, vpnConfig(1, "", "")).convert(d, input, sources) })
}

// runsFor makes do with three runs of the largest loads.
func runsFor(sources int) int { return min(*runs, max(3, 30*million/sources)) }

// A timer measures some work at a size.
type timer func(s *scope, size int) time.Duration

// plotted returns a timer that also puts its results on a curve, which it starts at a tenth of a million.
func (r *report) plotted(s *scope, name string, measure timer) timer {
	r.curves = append(r.curves, curve{name: name})
	index := len(r.curves) - 1
	recording := func(s *scope, size int) time.Duration {
		took := measure(s, size)
		r.curves[index].add(size, took)
		return took
	}
	recording(s, million/10)
	return recording
}

func convert(s *scope, r *report) {
	timeBare := r.plotted(s, "floor", timeFloor)
	floor := timeBare(s, million)
	r.add(row{work: "Floor: a bare loop with a map, 1,000,000 entries", measured: show(floor), growth: growth(s, million, floor, timeBare)})

	for _, d := range directions {
		timeOurs := r.plotted(s, "sagw, "+d.name, func(s *scope, sources int) time.Duration { return timeConversion(s, d, sources, d.perMessage) })
		took := timeOurs(s, million)
		r.add(row{
			work: "1,000,000 sources, " + d.name, measured: fmt.Sprintf("%s, %.1f times the floor", show(took), ratio(took, floor)),
			target: "1.5 times the floor", met: ratio(took, floor) <= 1.5, growth: growth(s, million, took, timeOurs),
		})
	}
}

func convertSingly(s *scope, r *report) {
	for _, d := range directions {
		timeOurs := func(s *scope, sources int) time.Duration { return timeConversion(s, d, sources, 1) }
		took := timeOurs(s, million)
		r.add(row{work: "1,000,000 sources with " + d.single, measured: show(took), growth: growth(s, million, took, timeOurs)})
	}
}

func secondPaths(s *scope, r *report) {
	timeOurs := func(s *scope, peers int) time.Duration {
		return median(s, min(*runs, 3), func(s *scope) time.Duration { return timeSecondPaths(s, peers) })
	}
	few, many := timeOurs(s, 20), timeOurs(s, 200)
	r.add(row{
		work:     "A second path for 20,000 sources, with 200 MSDP peers",
		measured: fmt.Sprintf("%s of processor time, %.1f times that with 20 peers", show(many), ratio(many, few)),
		target:   "10 times", met: many <= 10*few, growth: growth(s, 200, many, timeOurs),
	})
}

func timeSecondPaths(s *scope, peers int) time.Duration {
	const sources = 20_000
	addressOf := func(peer int) netip.Addr { return netip.AddrFrom4([4]byte{127, 1, byte(peer >> 8), byte(peer)}) }
	var others strings.Builder
	for peer := 1; peer < peers; peer++ {
		fmt.Fprintf(&others, "{ address = '%v' }, ", addressOf(peer))
	}
	g := newRig(s, strings.Replace(vpnConfig(1, "", noRefresh), "peer = [", "peer = ["+others.String(), 1))
	for peer := 1; peer < peers; peer++ {
		go discard(lab.Dial(s, lab.Loopback, addressOf(peer), msdpAt(1)))
	}
	g.WaitUp(peers + 1)
	g.fill(toMSDP, sources)

	otherRD := lab.Number(0, 2)
	return g.processorTime(func() { g.bgp.Send(sourceRoutes(otherRD, remoteRP, lab.Flows(0, sources))) })
}

func (r *rig) showSources() *exec.Cmd {
	return exec.Command(lab.Binary(r.s), "show", "sources", "--socket", r.Socket)
}

func listing(s *scope, r *report) {
	timeBoth := func(s *scope, sources int) (load, list time.Duration) {
		g := newRig(s, vpnConfig(1, "", noRefresh))
		load = g.convert(toMSDP, toMSDP.stream(toMSDP.perMessage, sources), sources)
		g.idle()

		var lines lineCounter
		command := g.showSources()
		command.Stdout = &lines
		began := time.Now()
		lab.Check(s, command.Run())
		if int(lines) != sources+1 {
			s.Fatalf("show sources printed %d lines", lines)
		}
		return load, time.Since(began)
	}

	var loads []time.Duration
	list := median(s, *runs, func(s *scope) time.Duration {
		load, list := timeBoth(s, million)
		loads = append(loads, load)
		return list
	})
	factor := ratio(list, percentile(loads, 50))
	r.add(row{
		work: "`show sources` of 1,000,000", measured: fmt.Sprintf("%s, %.1f times as long as loading them", show(list), factor),
		target: "2 times", met: factor <= 2,
		growth: growth(s, million, list, func(s *scope, sources int) time.Duration {
			_, list := timeBoth(s, sources)
			return list
		}),
	})
}

type lineCounter int

func (c *lineCounter) Write(b []byte) (int, error) {
	*c += lineCounter(bytes.Count(b, []byte("\n")))
	return len(b), nil
}

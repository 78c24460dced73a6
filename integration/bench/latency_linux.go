package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"runtime"
	"slices"
	"sync"
	"time"

	"sagw/integration/lab"
)

const (
	probes     = 5000
	probePause = 500 * time.Microsecond // so that each probe finds the process asleep
)

// probe sends one new source after another through the first VPN until ctx ends, or at most n.
func (r *rig) probe(ctx context.Context, d direction, first, n int) (times []time.Duration) {
	in, await := d.ends(r)
	for i := 0; i < n && ctx.Err() == nil; i++ {
		times = append(times, timeProbe(r.s, in, d.input(1, lab.NthFlow(first+i)), func() error { return await(1) }))
	}
	return times
}

func timeProbe(s *scope, in *lab.Conn, message []byte, await func() error) time.Duration {
	time.Sleep(probePause)
	began := time.Now()
	_, err := in.Write(message)
	if err == nil {
		err = await()
	}
	took := time.Since(began)
	lab.Check(s, err)
	return took
}

func tail(times []time.Duration) string {
	return fmt.Sprintf("p99 %s, worst %s", show(percentile(times, 99)), show(percentile(times, 100)))
}

// during returns a context that ends when work does.
func during(work func()) context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	go func() { defer cancel(); work() }()
	return ctx
}

func latency(s *scope, r *report) {
	_, in, out := startRelayChild(s, hopRole)
	for _, d := range directions {
		lab.Check(s, inScope(func(s *scope) {
			g := newRig(s, vpnConfig(1, "", noRefresh))
			g.fill(d, million)
			settledMemory(g.Gateway)
			var ours, hop []time.Duration
			for round := range 10 { // in turns, so that both meet the same noise
				ours = append(ours, g.probe(context.Background(), d, million+round*probes, probes/10)...)
				for range probes / 10 {
					hop = append(hop, timeProbe(s, in, lab.SAs(crpAddress, 1, lab.NthFlow(0)), func() error { return awaitSAs(out, 1) }))
				}
			}
			factor := ratio(percentile(ours, 99), percentile(hop, 99))
			r.add(row{
				work: "One new source while 1,000,000 are held, " + d.name,
				measured: fmt.Sprintf("median %s, p99 %s; a bare TCP hop has p99 %s: %.1f times",
					show(percentile(ours, 50)), show(percentile(ours, 99)), show(percentile(hop, 99)), factor),
				target: "p99 3 times the hop", met: factor <= 3,
			})
		}))
	}
}

func flood(s *scope, r *report) {
	const sources = 5 * million
	var all []time.Duration
	timeWorst := func(s *scope, sources int) time.Duration { return percentile(probeUnderFlood(s, sources), 100) }
	worst := median(s, *runs, func(s *scope) time.Duration {
		all = append(all, timeWorst(s, sources))
		return all[len(all)-1]
	})
	r.add(row{
		work:     "Worst delay of a new source while another VPN takes in 5,000,000",
		measured: fmt.Sprintf("%s; the runs gave %s to %s", show(worst), show(slices.Min(all)), show(slices.Max(all))),
		target:   "20 ms", met: worst <= 20*time.Millisecond, growth: flatGrowth(s, sources, worst, timeWorst),
	})
}

// probeUnderFlood probes from BGP to MSDP, so that the flood's own routes are not taken for the probes'.
func probeUnderFlood(s *scope, sources int) []time.Duration {
	g := newRig(s, vpnConfig(1, "", noRefresh)+vpnConfig(2, "", noRefresh))
	g.fill(toMSDP, million)
	flooder, input := g.dialMSDP(2), toBGP.stream(toBGP.perMessage, sources)
	runtime.GC()
	go func() { _, _ = flooder.Write(input) }()
	return g.probe(during(func() { _ = awaitRoutes(g.bgp, sources, sourceRouteSize) }), toMSDP, million, million)
}

// A pulse notes how late the keepalives of two sessions come that should have one every second.
type pulse struct {
	mu    sync.Mutex
	worst time.Duration
}

func watchPulse(g *rig, vpn int) *pulse {
	p, msdp, bgp := &pulse{}, g.dialMSDP(vpn), lab.DialBGP(g.s, lab.Loopback, ip("127.0.0.4"), bgpAt, 3)
	follow := func(c *lab.Conn, read func() ([]byte, error), keepAlive []byte) {
		last := time.Now()
		for message, err := read(); err == nil; message, err = read() {
			if slices.Equal(message, keepAlive) {
				_, _ = c.Write(keepAlive)
				p.mu.Lock()
				p.worst, last = max(p.worst, time.Since(last)-time.Second), time.Now()
				p.mu.Unlock()
			}
		}
		p.mu.Lock()
		defer p.mu.Unlock()
		p.worst = time.Hour // the session was lost
	}
	go follow(msdp, msdp.ReadMSDP, lab.MSDPKeepAlive)
	go follow(bgp, bgp.ReadBGP, lab.BGPKeepAlive)
	return p
}

// lateness waits for the keepalives under way.
func (p *pulse) lateness() time.Duration {
	time.Sleep(1200 * time.Millisecond)
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.worst
}

// onTime is well inside the quarter of an interval by which RFC 4271 lets a speaker jitter its own keepalives.
const onTime = 100 * time.Millisecond

func peerLoss(s *scope, r *report) {
	g := newRig(s, vpnConfig(1, "", noRefresh)+vpnConfig(2, "", noRefresh)+vpnConfig(3, "", "keepalive_interval = 1"))
	lost, site := lab.DialBGP(s, lab.Loopback, ip("127.0.0.5"), bgpAt, 0), g.dialMSDP(2)
	routes := lab.SARoutes(2, remoteRP, 200, lab.Flows(0, million)...)
	load := func() { timeTransfer(s, lost, routes, func() error { return awaitSAs(site, million) }) }
	heart := watchPulse(g, 3)

	// First the load itself, and the full table, under unending scrapes and listings.
	looking, stopLooking := context.WithCancel(context.Background())
	defer stopLooking()
	looked := during(func() { look(looking, g) })
	load()
	listed := during(func() { _ = g.showSources().Run() })
	times := g.probe(listed, toMSDP, 0, million)
	stopLooking()
	<-looked.Done()
	late := heart.lateness()
	r.add(row{
		work:     "One new source while 1,000,000 are listed, and the metrics are scraped without pause",
		measured: fmt.Sprintf("%s; keepalives at most %s late", tail(times), show(late)),
		target:   "no stall", met: late < onTime && percentile(times, 100) < onTime,
	})

	began := time.Now()
	lab.Check(s, lost.Close())
	times = g.probe(during(func() {
		for g.VPNs()[1].Sources > 0 {
			time.Sleep(5 * time.Millisecond)
		}
	}), toMSDP, million, million)
	took := time.Since(began)
	late = heart.lateness()
	r.add(row{
		work:     "Loss of the BGP peer that gave 1,000,000 routes",
		measured: fmt.Sprintf("all gone in %s; a new source in another VPN meanwhile: %s; keepalives at most %s late", show(took), tail(times), show(late)),
		target:   "no stall", met: late < onTime && percentile(times, 100) < onTime,
	})
}

func look(ctx context.Context, g *rig) {
	for ctx.Err() == nil {
		if response, err := http.Get("http://" + g.HTTP.String() + "/metrics"); err == nil {
			_, _ = io.Copy(io.Discard, response.Body)
			_ = response.Body.Close()
		}
	}
}

// Package demo runs two gateways and two C-RPs on loopback, and tells what happens to a source, as it is observed.
package demo

import (
	"context"
	"fmt"
	"io"
	"iter"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"sagw/internal/operator/api"
	"sagw/msdp"
	"sagw/mvpnsa"
)

const stepTimeout = 15 * time.Second

var camera = entry("10.1.0.10", "239.1.1.1")

func entry(source, group string) msdp.Entry {
	return msdp.Entry{Source: netip.MustParseAddr(source), Group: netip.MustParseAddr(group)}
}

// Run tells the story and, unless once is set, keeps the gateways running until ctx ends.
func Run(ctx context.Context, w io.Writer, version string, once bool) error {
	dir, err := os.MkdirTemp("", "sagw")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	var tasks sync.WaitGroup
	defer tasks.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()

	a, err := startSite(ctx, &tasks, dir, version, 1, "passive = true", sourceSite)
	if err != nil {
		return err
	}
	defer a.Stop(false)
	b, err := startSite(ctx, &tasks, dir, version, 2, fmt.Sprint("port = ", a.Gateway.BGPAddr().Port()), fmt.Sprintf(`joins.static = [{ group = "%v" }]`, camera.Group))
	if err != nil {
		return err
	}
	defer b.Stop(false)

	s := &story{w: w, a: a, b: b}
	s.say("    C-RP A --MSDP-- gateway A --BGP-- gateway B --MSDP-- C-RP B\n")
	for i, step := range s.steps() {
		err := s.await(ctx, i+1, step)
		if ctx.Err() != nil && !once {
			return nil // the visitor has seen enough
		}
		if err != nil {
			return err
		}
	}
	if once {
		s.say("\nThe source crossed.")
		return nil
	}
	s.linger()
	<-ctx.Done()
	return nil
}

type story struct {
	w    io.Writer
	a, b *demoSite
}

func (s *story) say(format string, args ...any) { _, _ = fmt.Fprintf(s.w, format+"\n", args...) }

// A step is something to do, if anything, and then to see. See describes what it found, or returns nothing yet.
type step struct {
	name string
	do   func()
	see  func() string
}

func (s *story) await(ctx context.Context, number int, step step) error {
	if step.do != nil {
		step.do()
	}
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	for {
		if seen := step.see(); seen != "" {
			s.say("%d. %-10s  %s", number, step.name, seen)
			return nil
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("the demo did not get past step %d (%s): %w", number, step.name, context.Cause(ctx))
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// first describes the first row that matches, or returns nothing.
func first[T any](rows iter.Seq[T], match func(T) bool, describe func(T) string) string {
	for row := range rows {
		if match(row) {
			return describe(row)
		}
	}
	return ""
}

func always[T any](T) bool { return true }

func ofType(kind mvpnsa.RouteType) func(api.Route) bool {
	return func(r api.Route) bool { return r.Type == kind.String() }
}

func (s *story) steps() []step {
	var all api.Filter
	flow := api.Filter{Group: netip.PrefixFrom(camera.Group, 32)}
	return []step{
		{name: "Sessions", see: func() string {
			peers := slices.AppendSeq(slices.Collect(s.a.Peers(all)), s.b.Peers(all))
			if slices.ContainsFunc(peers, func(p api.Peer) bool { return p.State != api.Established }) {
				return ""
			}
			return fmt.Sprintf("MSDP is up at both sites, and BGP between them. A receiver at B wants %v.", camera.Group)
		}},
		{name: "SA", do: func() { s.a.rp.announce(camera) }, see: func() string {
			return first(s.a.Sources(all), always, func(source api.Source) string {
				return fmt.Sprintf("Gateway A hears (%v, %v) with RP %v from its C-RP. Being new, it gives BGP 10 s first.", source.Source, source.Group, source.RP)
			})
		}},
		{name: "Route", see: func() string {
			return first(s.b.Routes(flow), ofType(mvpnsa.SourceActive), func(r api.Route) string {
				return fmt.Sprintf("Gateway B imports a Source Active route: RD %s, %s.", r.RD, strings.Join(r.Communities, ", "))
			})
		}},
		{name: "SA", see: func() string {
			if rp, ok := s.b.rp.rpOf(camera); ok {
				return fmt.Sprintf("C-RP B hears (%v, %v) with RP %v from gateway B.", camera.Source, camera.Group, rp)
			}
			return ""
		}},
		{name: "Join", see: func() string {
			return first(s.a.Routes(flow), ofType(mvpnsa.SourceTreeJoin), func(r api.Route) string {
				return fmt.Sprintf("Gateway A gets the receiver's Source Tree Join: RD %s, AS %d, %s.", r.RD, r.SourceAS, strings.Join(r.Communities, ", "))
			})
		}},
		{name: "Withdrawal", do: func() { s.a.rp.announce() }, see: func() string {
			if len(slices.AppendSeq(slices.Collect(s.a.Routes(flow)), s.b.Routes(flow))) > 0 {
				return ""
			}
			return "The source stops, its SA expires, and the route and the join are withdrawn."
		}},
	}
}

// linger gives the visitor some sources to look at, one of them bad.
func (s *story) linger() {
	s.a.rp.announce(camera, entry("10.1.0.11", "239.1.1.2"), entry("10.1.0.12", "239.1.1.2"), entry("10.1.7.5", "239.20.0.1"))
	s.b.rp.announce(entry("10.2.0.10", "239.2.2.1"), entry("10.2.0.11", "239.2.2.2"), entry("10.2.0.99", "232.1.1.1"))
	s.say("\nMore sources are running now, and one at B is rejected on purpose. Look around, and stop with Ctrl-C.\n")
	s.say("  Gateway A   http://%v/   metrics: http://%[1]v/metrics", s.a.HTTPAddr)
	s.say("  Gateway B   http://%v/   metrics: http://%[1]v/metrics", s.b.HTTPAddr)
	s.say("  Ask why     sagw explain %v %v --socket %s", camera.Source, camera.Group, s.b.socket)
}

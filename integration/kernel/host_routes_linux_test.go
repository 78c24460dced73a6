package kernel

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"sagw/integration/lab"
	"sagw/internal/host"
	"sagw/internal/host/monitor"
	"sagw/internal/host/sockets"
	"sagw/internal/nudge"
)

// A watchedHost is a namespace with the links e0, e1 and e2 on 10.0.n.1/24 and fd00:n::1/64, and a watch on it. The far
// ends of the cables, far-e0 and so on, are in it too.
type watchedHost struct {
	lab.Host
	t        testing.TB
	watchers *monitor.Watchers
	watch    *monitor.Watch
	changed  chan struct{}
}

var cableNames = []string{"e0", "e1", "e2"}

func cableCommands(n int) string {
	return fmt.Sprintf("link add %s up type veth peer name far-%[1]s\nlink set far-%[1]s up\n"+
		"addr add 10.0.%[2]d.1/24 dev %[1]s\naddr add fd00:%[2]d::1/64 dev %[1]s nodad\n", cableNames[n], n)
}

func newCabledHost(t testing.TB) *watchedHost {
	h := &watchedHost{Host: lab.NewHost(t), t: t, watchers: &monitor.Watchers{}}
	h.ip(cableCommands(0) + cableCommands(1) + cableCommands(2))
	return h
}

func (h *watchedHost) start() *watchedHost {
	h.watch, h.changed = h.watchVRF("")
	return h
}

// watchVRF returns a watch whose first wake-up has been taken.
func (h *watchedHost) watchVRF(vrf string) (*monitor.Watch, chan struct{}) {
	changed := make(chan struct{}, 1)
	watch := h.watchers.Watch(sockets.Instance{Namespace: h.Namespace, VRF: vrf}, func() { nudge.Send(changed) })
	h.t.Cleanup(watch.Close)
	lab.Check(h.t, watch.Snapshot().Err)
	<-changed
	return watch, changed
}

// tryIP runs lines of ip commands, going on after those that fail.
func (h *watchedHost) tryIP(commands string) (string, error) {
	return h.Run("ip", "-json", "-force", "-batch", lab.WriteFile(h.t, h.t.TempDir(), "commands", commands+"\n"))
}

func (h *watchedHost) ip(commands string) {
	h.t.Helper()
	out, err := h.tryIP(commands)
	if err != nil {
		h.t.Fatalf("%.500s: %v\n%.500s", commands, err, out)
	}
}

func (h *watchedHost) sysctl(name string, value int) {
	h.Shell(h.t, "echo %d > /proc/sys/net/%s", value, name)
}

func mainTableOf(watch *monitor.Watch) *host.Routes { return watch.Snapshot().Tables[host.MainTable] }

func describePaths(paths []host.Route) string {
	var texts []string
	for _, path := range paths {
		text := path.Interface
		if path.NextHop.IsValid() {
			text = path.NextHop.String() + " " + text
		}
		texts = append(texts, text)
	}
	return strings.Join(texts, ", ")
}

// awaitNoDifference waits until difference returns nothing, and fails with its last words otherwise.
func awaitNoDifference(t testing.TB, difference func() string) {
	t.Helper()
	deadline := time.Now().Add(lab.Patience)
	for text := difference(); text != ""; text = difference() {
		if time.Now().After(deadline) {
			t.Fatal(text)
		}
		time.Sleep(15 * time.Millisecond)
	}
}

func (h *watchedHost) expectPaths(addr, want string) {
	h.t.Helper()
	awaitNoDifference(h.t, func() string {
		got := describePaths(mainTableOf(h.watch).Paths(lab.IP(addr)))
		if got == want {
			return ""
		}
		return fmt.Sprintf("the paths to %s are %q, want %q", addr, got, want)
	})
}

func TestHostPaths(t *testing.T) {
	const v4, v6, fallback = "10.9.9.9", "fd09::9", "10.0.2.9 e2"
	type step struct{ commands, want string }
	for name, c := range map[string]struct {
		addr  string
		steps []step
	}{
		"multipath": {v4, []step{
			{"route add 10.9.0.0/16 nexthop via 10.0.0.2 nexthop via 10.0.1.2", "10.0.1.2 e1, 10.0.0.2 e0"},
			{"link set far-e1 down", "10.0.0.2 e0"},
			{"link set far-e0 down", ""}, // the kernel keeps to the route
			{"link set far-e0 up\nlink set far-e1 up\nlink set e0 down", "10.0.1.2 e1"},
			{"link set e0 up", "10.0.1.2 e1, 10.0.0.2 e0"},
			{"addr flush dev e1", "10.0.0.2 e0"},
			{"link del e0", fallback},
		}},
		"IPv6 multipath": {v6, []step{
			{"route add fd09::/32 via fe80::1 dev e0\nroute append fd09::/32 via fe80::2 dev e1", "fe80::2 e1, fe80::1 e0"},
			{"link set far-e1 down", "fe80::1 e0"},
			{"link set far-e1 up\nroute del fd09::/32 via fe80::1 dev e0", "fe80::2 e1"},
		}},
		"unusual next hops": {v4, []step{
			{"route add 10.9.0.0/16 via inet6 fe80::1 dev e0", "fe80::1 e0"},
			{"route replace 10.9.0.0/16 dev e1", "e1"},
			{"route replace 10.9.0.0/16 via 192.0.2.1 dev e0 onlink", "192.0.2.1 e0"},
			{"link set e0 down\nlink set e0 up", fallback},
		}},
		"no way": {v4, []step{
			{"route add blackhole 10.9.0.0/16 metric 9", ""},
			{"route add 10.9.0.0/16 dev e0 metric 8", "e0"},
			{"route add throw 10.9.9.0/24", ""},
			{"route del 10.9.9.0/24", "e0"},
		}},
		"nexthop objects": {v4, []step{
			{"nexthop add id 1 via 10.0.0.2 dev e0\nnexthop add id 2 via fe80::2 dev e1\nnexthop add id 3 group 1/2\n" +
				"route add 10.9.0.0/16 nhid 3", "fe80::2 e1, 10.0.0.2 e0"},
			{"nexthop replace id 1 via 10.0.0.3 dev e0", "fe80::2 e1, 10.0.0.3 e0"},
			{"nexthop replace id 3 group 1", "10.0.0.3 e0"},
			{"nexthop replace id 1 blackhole", ""},
			{"nexthop replace id 3 group 2", "fe80::2 e1"},
			{"nexthop del id 2\nnexthop add id 3 dev e0", fallback},
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			h := newCabledHost(t).start()
			h.sysctl("ipv4/nexthop_compat_mode", 0)
			h.ip("route add default via 10.0.2.9")
			for _, step := range c.steps {
				h.ip(step.commands)
				awaitNoDifference(t, h.differenceFromDump) // so that no passing state is taken for the outcome
				h.expectPaths(c.addr, step.want)
			}
		})
	}
}

func TestHostFollowsIgnoreRoutesWithLinkdown(t *testing.T) {
	h := newCabledHost(t).start()
	h.ip("route add 10.9.0.0/16 dev e0\nroute add 10.9.0.0/16 dev e1 metric 5\nlink set far-e0 down")
	h.sysctl("ipv4/conf/all/ignore_routes_with_linkdown", 1)
	h.expectPaths("10.9.0.1", "e1")
	h.sysctl("ipv4/conf/all/ignore_routes_with_linkdown", 0)
	h.expectPaths("10.9.0.1", "")
	h.ip("link set far-e0 up")
	h.expectPaths("10.9.0.1", "e0")
}

func TestHostSubnets(t *testing.T) {
	h := newCabledHost(t)
	h.ip("addr flush dev e0\naddr add 10.5.0.1/24 dev e0\naddr add 10.5.0.2/24 dev e0\naddr add 10.6.0.1 peer 10.7.0.1/32 dev e0")
	link := h.start().watch.Snapshot().Links["e0"]
	lab.ExpectText(t, fmt.Sprint(link.Addrs, link.Subnets), `^\[10.5.0.1 10.6.0.1 10.5.0.2.*\] \[10.5.0.0/24 10.7.0.1/32`)
}

// awaitQuiet takes the wake-ups of earlier changes.
func awaitQuiet(changed chan struct{}) {
	for {
		select {
		case <-changed:
		case <-time.After(200 * time.Millisecond):
			return
		}
	}
}

func TestHostWakesOnlyForWhatMatters(t *testing.T) {
	h := &watchedHost{Host: lab.NewHost(t), t: t, watchers: &monitor.Watchers{}}
	h.Shell(t, "ip link add vx type vxlan id 1 dstport 4789; bridge fdb append 00:00:00:00:00:00 dev vx dst 192.0.2.1")
	before := mainTableOf(h.start().watch)
	for _, script := range []string{
		"bridge fdb del 00:00:00:00:00:00 dev vx",
		"echo 1 > /proc/sys/net/ipv4/conf/vx/rp_filter",
		"ip link add brief type bridge; ip link del brief",
	} {
		awaitQuiet(h.changed)
		h.Shell(t, script)
		lab.Eventually(t, "woken by "+script, func() bool { return len(h.changed) > 0 })
	}

	awaitQuiet(h.changed)
	h.Shell(t, "ip route add blackhole 10.0.0.0/8 table 7; ip nexthop add id 1 blackhole; "+
		"for verb in add del; do bridge fdb $verb 02:00:00:00:00:01 dev vx dst 192.0.2.1; done")
	lab.Throughout(t, 200*time.Millisecond, "the watch sleeps", func() bool { return len(h.changed) == 0 })
	if mainTableOf(h.watch) != before {
		t.Error("the table did not change, but its value did")
	}
}

// differenceFromDump compares what was followed with what a new watcher reads.
func (h *watchedHost) differenceFromDump() string {
	fresh := new(monitor.Watchers).Watch(h.Instance, func() {})
	defer fresh.Close()
	describe := func(s *host.Snapshot) string {
		lines := []string{fmt.Sprint(s.Err, s.Links)}
		for _, all := range []string{"0.0.0.0/0", "::/0"} {
			for route := range s.Tables[host.MainTable].Within(netip.MustParsePrefix(all)) {
				lines = append(lines, fmt.Sprint(route))
			}
		}
		for _, addr := range probedAddrs {
			lines = append(lines, fmt.Sprint(s.Tables[host.MainTable].Paths(addr)))
		}
		return strings.Join(lines, "\n")
	}
	want, got := describe(fresh.Snapshot()), describe(h.watch.Snapshot())
	if got == want {
		return ""
	}
	return fmt.Sprintf("followed:\n%.3000s\ndumped:\n%.3000s", got, want)
}

var probedAddrs = []netip.Addr{lab.IP("10.9.1.1"), lab.IP("10.9.2.1"), lab.IP("10.8.0.1"), lab.IP("fd09:1:1::1"), lab.IP("fd09:1:2::1"), lab.IP("fd09:2::1")}

// differenceFromKernel compares Paths with the one next hop that "ip route get" picks.
func (h *watchedHost) differenceFromKernel() string {
	snapshot := h.watch.Snapshot()
	for _, addr := range probedAddrs {
		paths := snapshot.Tables[host.MainTable].Paths(addr)
		var answers []struct {
			Dev     string
			Gateway netip.Addr
			Via     struct{ Host netip.Addr }
		}
		out, err := h.Run("ip", "-json", "route", "get", addr.String())
		agrees := len(paths) == 0
		if err == nil {
			lab.Check(h.t, json.Unmarshal([]byte(out), &answers))
			picked := answers[0]
			nextHop := cmp.Or(picked.Gateway, picked.Via.Host)
			isPicked := func(r host.Route) bool { return r.Interface == picked.Dev && r.NextHop == nextHop }
			agrees = slices.ContainsFunc(paths, isPicked) || !snapshot.Links[picked.Dev].Up
		}
		if !agrees {
			return fmt.Sprintf("the paths to %s are %v, but the kernel says %s", addr, paths, out)
		}
	}
	return ""
}

// A changeMaker makes up ip commands, of which the kernel refuses many.
type changeMaker struct{ *rand.Rand }

func (m changeMaker) pick(choices ...string) string { return choices[m.IntN(len(choices))] }

func (m changeMaker) hop(ipv6 bool) string {
	n := m.IntN(len(cableNames))
	linkLocal := fmt.Sprintf("fe80::%d dev %s", 1+m.IntN(2), cableNames[n])
	if ipv6 {
		return "via " + linkLocal
	}
	return m.pick(fmt.Sprintf("via 10.0.%d.%d dev %s", n, 2+m.IntN(2), cableNames[n]), "via inet6 "+linkLocal, "dev "+cableNames[n])
}

func (m changeMaker) route() string {
	ipv6 := m.IntN(2) == 0
	verb := m.pick("add", "append", "prepend", "replace", "del")
	target := m.pick("10.9.1.0/24", "10.9.0.0/16", "10.0.0.0/8") + m.pick(" metric 1", " metric 2")
	apart := target
	if ipv6 {
		prefix := m.pick("fd09:1:1::/48", "fd09:1::/32", "fd09::/16")
		// The kernel's dump leaves out routes that lie between the hops of an IPv6 multipath route, so each kind gets its metric.
		target, apart = prefix+m.pick(" metric 2", " metric 4"), prefix+m.pick(" metric 1", " metric 3")
		if m.IntN(2) == 0 {
			verb = m.pick("replace", "del")
		}
	}
	switch m.IntN(7) {
	case 0:
		return fmt.Sprintf("route %s %s %s", m.pick("replace", "del"), m.pick("blackhole", "unreachable", "prohibit", "throw"), apart)
	case 1:
		return fmt.Sprintf("route %s %s nhid %d", m.pick("replace", "del"), apart, 1+m.IntN(5))
	case 2, 3:
		return fmt.Sprintf("route %s %s nexthop %s nexthop %s", verb, target, m.hop(ipv6), m.hop(ipv6))
	case 4:
		return fmt.Sprintf("route %s %s %s %s", verb, target, m.hop(ipv6), m.pick("mtu 1400", "proto bgp", "src 10.0.0.1"))
	}
	return fmt.Sprintf("route %s %s %s", verb, target, m.hop(ipv6))
}

func (m changeMaker) change() string {
	n := m.IntN(len(cableNames))
	switch m.IntN(20) {
	case 0, 1, 2, 3:
		return fmt.Sprintf("link set %s%s %s", m.pick("", "far-"), cableNames[n], m.pick("up", "up", "up", "down"))
	case 4:
		return fmt.Sprintf("addr %s 10.0.%d.1/24 dev %s", m.pick("add", "add", "del"), n, cableNames[n])
	case 5:
		return m.pick("link del "+cableNames[n]+"\n", "", "") + cableCommands(n)
	case 6, 7:
		return fmt.Sprintf("nexthop replace id %d %s", 1+m.IntN(3), strings.Replace(m.hop(m.IntN(2) == 0), "inet6", "", 1))
	case 8:
		return fmt.Sprintf("nexthop replace id %d group %s", 4+m.IntN(2), m.pick("1", "1/2", "2/3"))
	case 9:
		return fmt.Sprintf(m.pick("nexthop del id %d", "nexthop replace id %d blackhole"), 1+m.IntN(5))
	}
	return m.route()
}

// SAGW_HOST_SEEDS asks for more seeds than four.
func TestHostFollowsRandomChanges(t *testing.T) {
	seeds, _ := strconv.Atoi(os.Getenv("SAGW_HOST_SEEDS"))
	for seed := range max(seeds, 4) {
		t.Run(strconv.Itoa(seed), func(t *testing.T) {
			t.Parallel()
			h := newCabledHost(t).start()
			h.sysctl("ipv4/nexthop_compat_mode", seed%2)
			h.sysctl("ipv4/conf/all/ignore_routes_with_linkdown", seed/2%2)
			h.sysctl("ipv6/conf/all/ignore_routes_with_linkdown", seed/2%2)

			maker := changeMaker{rand.New(rand.NewPCG(uint64(seed), 0))}
			var commands []string
			defer func() {
				if t.Failed() {
					t.Logf("after:\n%s\n%s", strings.Join(commands, "\n"), h.Shell(t, "ip route; ip -6 route; ip nexthop; ip -br link"))
				}
			}()
			for range 30 {
				commands = nil
				for range 1 + maker.IntN(15) {
					commands = append(commands, maker.change())
				}
				_, _ = h.tryIP(strings.Join(commands, "\n"))
				awaitNoDifference(t, h.differenceFromDump)
				awaitNoDifference(t, h.differenceFromKernel)
			}
		})
	}
}

func manyRoutes(count, table int) string {
	var b strings.Builder
	for i := range count {
		fmt.Fprintf(&b, "route add %d.%d.%d.0/24 via 10.0.0.2 table %d\n", 20+i>>16, i>>8&255, i&255, table)
	}
	return b.String()
}

func TestHostFollowsAFloodOfRoutes(t *testing.T) {
	h := newCabledHost(t).start()
	h.ip(manyRoutes(30_000, host.MainTable))
	awaitNoDifference(t, h.differenceFromDump)
	h.ip(strings.ReplaceAll(manyRoutes(10_000, host.MainTable), "add", "del"))
	awaitNoDifference(t, h.differenceFromDump)
}

// droppedNotices returns how many notices the namespace's sockets had no room for.
func (h *watchedHost) droppedNotices() string {
	return strings.TrimSpace(h.Shell(h.t, "awk 'NR > 1 { sum += $9 } END { print sum }' /proc/net/netlink"))
}

func TestHostRecoversFromOverruns(t *testing.T) {
	h := newCabledHost(t)
	h.watchers.NoticeBuffer = 1 // the kernel's least, which holds two or three notices
	h.start()
	awaitQuiet(h.changed)

	before := h.droppedNotices()
	h.ip(manyRoutes(5000, 7) + manyRoutes(5000, 70000))
	if h.droppedNotices() != before {
		t.Error("the routes of unused tables reached the socket")
	}

	h.ip(manyRoutes(5000, host.MainTable))
	maker := changeMaker{rand.New(rand.NewPCG(1, 1))}
	for range 3 {
		before = h.droppedNotices()
		lab.Eventually(t, "notices are lost", func() bool {
			var commands []string
			for range 200 {
				commands = append(commands, maker.change())
			}
			_, _ = h.tryIP(strings.Join(commands, "\n"))
			return h.droppedNotices() != before
		})
		awaitNoDifference(t, h.differenceFromDump)
	}
}

func TestKernelHostFollowsVRFs(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	h := &watchedHost{Host: lab.NewHost(t), t: t, watchers: &monitor.Watchers{}}
	h.Shell(t, "echo 1 | tee /proc/sys/net/ipv6/conf/{all,default}/disable_ipv6; modprobe mpls_router; echo 99 > /proc/sys/net/mpls/platform_labels")
	h.ip("link add red up type vrf table 1000\nlink add blue up type vrf table 7\nlink add e0 up master red type dummy\n" +
		"route add 10.9.0.0/16 dev e0 table 1000")
	h.Shell(t, "ip -M route add 50 via link 02:00:00:00:00:01 dev e0")
	leadsOut := func(watch *monitor.Watch, vrf, addr string) bool {
		view, _ := watch.Snapshot().View(vrf)
		return describePaths(view.Routes.Paths(lab.IP(addr))) == "e0"
	}

	_, blueChanged := h.watchVRF("blue")
	red, redChanged := h.watchVRF("red")
	green, _ := h.watchVRF("green")
	if !leadsOut(red, "red", "10.9.0.1") || mainTableOf(red) != nil {
		t.Fatalf("the first snapshot has the tables %v", red.Snapshot().Tables)
	}
	awaitQuiet(blueChanged)
	h.ip("route add 10.8.0.0/16 dev e0 table 1000")
	lab.Eventually(t, "red has the new route", func() bool { return leadsOut(red, "red", "10.8.0.1") })

	awaitQuiet(redChanged)
	h.ip("link add green up type vrf table 8\nlink set e0 master green\nroute add 10.7.0.0/16 dev e0 table 8")
	lab.Eventually(t, "the link has moved", func() bool {
		return len(redChanged) > 0 && !leadsOut(red, "red", "10.9.0.1") && leadsOut(green, "green", "10.7.0.1")
	})
	if len(blueChanged) > 0 {
		t.Error("blue was woken by other VRFs")
	}
}

func residentMB(b *testing.B) float64 {
	debug.FreeOSMemory()
	statm, err := os.ReadFile("/proc/self/statm")
	lab.Check(b, err)
	pages, err := strconv.Atoi(strings.Fields(string(statm))[1])
	lab.Check(b, err)
	return float64(pages*os.Getpagesize()) / 1e6
}

// timeToNotice returns how long after the kernel has accepted a change it is in the snapshot.
func (h *watchedHost) timeToNotice(change func() error, noticed func(*host.Snapshot) bool) (took time.Duration) {
	time.Sleep(30 * time.Millisecond) // a change close behind another is held back
	lab.Check(h.t, h.Do(func() error {
		err := change()
		began := time.Now()
		for err == nil && !noticed(h.watch.Snapshot()) {
			<-h.changed
		}
		took = time.Since(began)
		return err
	}))
	return took
}

func (h *watchedHost) flapCarrier() []time.Duration {
	farEnd := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: h.watch.Snapshot().Links["far-e0"].Index}}
	return []time.Duration{
		h.timeToNotice(func() error { return netlink.LinkSetDown(farEnd) }, func(s *host.Snapshot) bool { return !s.Links["e0"].Up }),
		h.timeToNotice(func() error { return netlink.LinkSetUp(farEnd) }, func(s *host.Snapshot) bool { return s.Links["e0"].Up }),
	}
}

func (h *watchedHost) addRoute(addr netip.Addr) time.Duration {
	route := &netlink.Route{Dst: netlink.NewIPNet(addr.AsSlice()), LinkIndex: h.watch.Snapshot().Links["e1"].Index}
	noticed := func(s *host.Snapshot) bool { return describePaths(s.Tables[host.MainTable].Paths(addr)) == "e1" }
	return h.timeToNotice(func() error { return netlink.RouteAdd(route) }, noticed)
}

func reportTimes(b *testing.B, name string, times []time.Duration) {
	slices.Sort(times)
	b.ReportMetric(times[len(times)/2].Seconds()*1000, name+"-median-ms")
	b.ReportMetric(times[len(times)-1].Seconds()*1000, name+"-worst-ms")
}

// Run it with -benchtime 1x.
func BenchmarkHostBigTable(b *testing.B) {
	for _, c := range []struct {
		name          string
		routes, table int
	}{{"unused", 300_000, 7}, {"used", 300_000, host.MainTable}, {"million", 1_000_000, host.MainTable}} {
		b.Run(c.name, func(b *testing.B) {
			h := newCabledHost(b)
			before := residentMB(b)
			h.start()

			file := lab.WriteFile(b, b.TempDir(), "routes", manyRoutes(c.routes, c.table))
			// In parts, since ip's own memory grows with each line.
			loader := h.Start(b, "split", "--lines=20000", "--filter=ip -batch -", file)
			var loading, dumping, routeTimes []time.Duration
			for !loader.Exited() {
				loading = append(loading, h.flapCarrier()...)
			}
			for i := range 20 {
				routeTimes = append(routeTimes, h.addRoute(netip.AddrFrom4([4]byte{20, 1, byte(i), 1})))
			}
			b.ReportMetric(residentMB(b)-before, "resident-MB")

			h.ip("link set e2 down") // which has the main table dumped again
			for range 30 {
				dumping = append(dumping, h.flapCarrier()...)
			}
			reportTimes(b, "link-loading", loading)
			reportTimes(b, "link-dumping", dumping)
			reportTimes(b, "route", routeTimes)

			began := time.Now()
			h.watchers = &monitor.Watchers{}
			h.start()
			b.ReportMetric(time.Since(began).Seconds()*1000, "first-snapshot-ms")
		})
	}
}

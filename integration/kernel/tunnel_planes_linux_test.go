package kernel

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"sagw/integration/lab"
	"sagw/internal/bgp/wire"
	"sagw/internal/fib"
	"sagw/internal/forwarding"
	"sagw/internal/host"
	"sagw/internal/tunnel"
)

// A tunnelRig has three PEs on a core of 1500 bytes, so full-size packets cross in fragments. Both a and c have the
// source, and send the same flow. At b, VPN blue takes it from one of them, and VPN red has joined the same addresses.
type tunnelRig struct {
	t            *testing.T
	kind         tunnel.Kind
	a, b, c      *planeSite
	red          forwarding.Plane
	redEnd       lab.Host
	atA, atC     *lab.Talker
	blue, inRed  *lab.Viewer
	receiverName string
}

const firstNumberOfC = 1 << 30

func (r *tunnelRig) configFor(n, vpn int) tunnel.Config {
	config := tunnel.Config{Kind: r.kind, Local: lab.IP(fmt.Sprint("192.0.2.", n)), MTU: 1500}
	if r.kind == tunnel.PIMSSM {
		config.Group, config.CoreInterface = netip.AddrFrom4([4]byte{232, 0, 0, byte(vpn)}), "core"
	} else {
		config.Label, config.Port = uint32(1000*vpn+n), 6635
	}
	return config
}

func newTunnelRig(t *testing.T, kind tunnel.Kind, receiverName string) *tunnelRig {
	r := &tunnelRig{t: t, kind: kind, receiverName: receiverName, a: newPlaneSite(t, 1), b: newPlaneSite(t, 2), c: newPlaneSite(t, 3)}
	core := lab.NewLAN(t)
	sites := []*planeSite{r.a, r.b, r.c}
	for i, s := range sites {
		core.Attach(t, s.host, fmt.Sprintf("core 192.0.2.%d/24", i+1))
		s.config = r.configFor(i+1, 1)
		t.Cleanup(func() { closeOnHost(s) })
	}
	r.c.end.Shell(t, "ip addr flush dev lan; ip addr add 10.1.0.10/24 dev lan; ip route add default dev lan")
	r.a.flows[liveFlow], r.c.flows[liveFlow], r.b.flows[liveFlow] = toCore, toCore, r.b.from(r.a)
	for _, s := range sites {
		for _, other := range sites {
			if other != s {
				s.endpoints = append(s.endpoints, other.config.Own())
			}
		}
		s.mustReconcile()
	}
	r.atA, r.atC = lab.NewTalker(t, r.a.end, liveGroup, 16), lab.NewTalker(t, r.c.end, liveGroup, 16)
	r.atC.Number = firstNumberOfC
	r.blue = lab.WatchGroup(t, r.b.end, liveGroup)
	r.openRed()
	return r
}

// onHost is for calls that take the thread's namespace for the provider's.
func onHost(s *planeSite, do func() error) { lab.Check(s.t, s.host.Do(do)) }

func closeOnHost(s *planeSite) { onHost(s, func() error { s.close(); return nil }) }

func setFlowOnHost(s *planeSite, f fib.Entry) {
	s.flows[liveFlow] = f
	onHost(s, func() error { return s.SetFlow(liveFlow, f) })
}

func (r *tunnelRig) openRed() {
	r.redEnd = attachSite(r.t, r.b.host, "red", 20, 2)
	r.inRed = lab.WatchGroup(r.t, r.redEnd, liveGroup)
	vrf, site := host.Link{Index: r.b.indexOf("red"), Table: 20}, r.b.indexOf("to-red")
	source := r.configFor(1, 2)
	onHost(r.b, func() (err error) {
		r.red, err = forwarding.Open(r.b.core, r.configFor(2, 2), lab.Loopback.Instance, vrf, func(fib.Upcall) {})
		if err != nil {
			return err
		}
		_, err = r.red.SetInterfaces(map[string]int{"to-red": site})
		return errors.Join(err, r.red.Repair(), r.red.SetFlow(liveFlow, from(source, r.configFor(2, 2), "to-red")))
	})
	r.t.Cleanup(r.closeRed)
}

func (r *tunnelRig) closeRed() {
	if r.red != nil {
		onHost(r.b, func() error { r.red.Close(); return nil })
		r.red = nil
	}
}

// expectOnly has both sources send, and checks that some viewers get each packet of one of them and that no other gets any.
func (r *tunnelRig) expectOnly(sender *lab.Talker, viewers ...*lab.Viewer) {
	r.t.Helper()
	inAll := func() int { return len(r.blue.Received()) + len(r.inRed.Received()) }
	before := inAll()
	var want []uint32
	for range 5 {
		want = append(want, sender.Number)
		r.atA.Send()
		r.atC.Send()
	}
	after := before + len(want)*len(viewers)
	lab.Eventually(r.t, "the packets arrive", func() bool { return inAll() >= after })
	lab.Throughout(r.t, 200*time.Millisecond, "no others arrive", func() bool { return inAll() == after })
	for _, v := range viewers {
		got := v.Received()
		got = got[max(0, len(got)-len(want)):]
		if !slices.Equal(got, want) {
			r.t.Fatalf("got the packets %v, want %v", got, want)
		}
	}
}

func (r *tunnelRig) checkUpstreamAndVPN() {
	r.expectOnly(r.atA, r.blue)
	setFlowOnHost(r.b, r.b.from(r.c))
	r.expectOnly(r.atC, r.blue)
	setFlowOnHost(r.b, r.b.from(r.a))

	// Red's label or tree leads to red alone.
	red := r.configFor(2, 2)
	setFlowOnHost(r.a, fib.Entry{In: toCore.In, Out: []fib.Port{fib.CorePort(red.Own())}})
	r.expectOnly(r.atA, r.inRed)
	setFlowOnHost(r.a, toCore)
}

// checkSharing has blue and red take one tunnel. The VPN that came first leaves first.
func (r *tunnelRig) checkSharing() {
	shared, own := r.b.from(r.a), from(r.configFor(1, 2), r.configFor(2, 2), "to-red")
	if r.kind == tunnel.MPLSUDP {
		leaf := tunnel.Endpoint{Address: r.b.config.Local, Label: tunnel.LeafLabels{}.For(1, &wire.NLRI{})}
		setFlowOnHost(r.a, toLeaves(leaf))
		shared.Feed.Inclusive.Label = leaf.Label
	}
	setFlowOnHost(r.b, shared)
	shared.Out = own.Out
	onHost(r.b, func() error { return r.red.SetFlow(liveFlow, shared) })
	r.expectOnly(r.atA, r.blue, r.inRed)
	setFlowOnHost(r.b, fib.Entry{})
	r.expectOnly(r.atA, r.inRed)

	onHost(r.b, func() error { return r.red.SetFlow(liveFlow, own) })
	setFlowOnHost(r.a, toCore)
	setFlowOnHost(r.b, r.b.from(r.a))
}

// checkFamilies has IPv6 sent under red's label, and IPv4 under blue's.
func (r *tunnelRig) checkFamilies() {
	red := r.configFor(2, 2)
	r.a.end.Shell(r.t, "ip addr add %v/64 dev lan", lab.Camera6)
	onHost(r.b, func() error { return r.red.SetFlow(liveFlow6, from(r.a.config, red, "to-red")) })
	onHost(r.a, func() error {
		members := tunnel.Members{IPv4: r.a.endpoints, IPv6: []tunnel.Endpoint{red.Own()}}
		return errors.Join(r.a.SetMembers(members), r.a.SetFlow(liveFlow6, toCore))
	})
	deliverOneByOne(r.t, lab.NewTalker(r.t, r.a.end, liveFlow6.Group, 16), lab.WatchGroup(r.t, r.redEnd, liveFlow6.Group), 1)
	r.expectOnly(r.atA, r.blue)
	onHost(r.b, func() error { return r.red.SetFlow(liveFlow6, fib.Entry{}) })
}

// checkRestartBeforeMembers restarts a, which had only a leaf. The next process hears of the join before any PE's I-PMSI route.
func (r *tunnelRig) checkRestartBeforeMembers() {
	members := r.a.endpoints
	r.a.endpoints = nil
	r.a.mustReconcile()
	setFlowOnHost(r.a, toLeaves(r.b.config.Own()))
	r.a.leave()
	r.a.flows[liveFlow] = toCore
	r.a.mustReconcile()
	r.expectOnly(r.atA, r.blue)

	red := r.configFor(2, 2)
	r.a.endpoints = []tunnel.Endpoint{red.Own()}
	r.a.mustReconcile()
	onHost(r.a, r.a.RemoveStale)
	r.expectOnly(r.atA, r.inRed)

	r.a.endpoints = members
	r.a.mustReconcile()
}

func (r *tunnelRig) checkRepair() {
	end := r.a.config.DeviceName() + "p"
	r.a.host.Shell(r.t, "tc qdisc del dev %s clsact; ip link set %[1]s down", end)
	r.b.host.Shell(r.t, "ip link del %s", r.receiverName)
	r.a.mustReconcile()
	r.b.mustReconcile()
	onHost(r.b, r.red.Repair)
	r.expectOnly(r.atA, r.blue)
}

// checkAdoption restarts b, which then knows no flow.
func (r *tunnelRig) checkAdoption() {
	r.b.leave()
	clear(r.b.flows)
	r.b.endpoints = nil
	r.b.mustReconcile()
	r.expectOnly(r.atA, r.blue)

	onHost(r.b, r.b.RemoveStale)
	filters := r.b.host.Shell(r.t, "tc filter show dev %s ingress", r.receiverName)
	probeFilters := map[tunnel.Kind]int{tunnel.MPLSUDP: 2}[r.kind] // one under each VPN's own label
	hasOneFlow := strings.Count(filters, "mirred") == 1+probeFilters && strings.Count(filters, "dst_ip 127.0.0.1") == probeFilters
	if !hasOneFlow || strings.Count(filters, "goto chain") > 2 {
		r.t.Errorf("more than red's flow is left:\n%s", filters)
	}
}

func (r *tunnelRig) checkRemoval() {
	closeOnHost(r.b)
	filters := r.b.host.Shell(r.t, "tc filter show dev %s ingress", r.receiverName)
	drops := map[tunnel.Kind]int{tunnel.MPLSUDP: 2, tunnel.PIMSSM: 3} // of the device, of red's chain, and of its tree's
	if strings.Count(filters, "goto chain") != 1 || strings.Count(filters, "action drop") != drops[r.kind] {
		r.t.Errorf("these are not red's filters alone:\n%s", filters)
	}
	r.closeRed()

	// The next process has another kind of tunnel.
	r.a.leave()
	r.a.config, r.a.endpoints = tunnel.Config{Label: 7, Local: r.a.config.Local, Port: 4789, MTU: 1500}, nil
	r.a.mustReconcile()
	closeOnHost(r.a)
	left := tunnelParts(r.t, r.a.host) + tunnelParts(r.t, r.b.host)
	if left != "" {
		r.t.Errorf("left behind:\n%s", left)
	}
}

func (r *tunnelRig) checkAll() {
	r.checkUpstreamAndVPN()
	r.checkSharing()
	r.checkRepair()
	r.checkAdoption()
	r.checkRemoval()
}

//rfc:6513 [9.1.1] A packet from another PE than the upstream one is dropped, with `pim_ssm` and `mpls_udp`
func TestKernelPlaneOfPIMSSM(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	r := newTunnelRig(t, tunnel.PIMSSM, "sagw-gre")
	r.c.host.Shell(t, "ip link set gre0 up")
	r.c.expectProblem("gre0 is up")
	r.c.host.Shell(t, "ip link set gre0 down; ip addr del 192.0.2.3/24 dev core; ip addr add 192.0.2.3/32 dev lo")
	r.c.expectProblem("192.0.2.3 must be an address of core_interface core")
	r.c.host.Shell(t, "ip addr del 192.0.2.3/32 dev lo; ip addr add 192.0.2.3/24 dev core")
	r.c.mustReconcile()
	r.checkAll()
}

//rfc:6513 [9.1.1] A packet from another PE than the upstream one is dropped, with `pim_ssm` and `mpls_udp`
//rfc:7510 [3] The label keeps each VPN apart
func TestKernelPlaneOfMPLSInUDP(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	lab.Loopback.Shell(t, "modprobe fou")
	r := newTunnelRig(t, tunnel.MPLSUDP, "sagw-mpls")

	// More members than one filter has actions, of which the last are real. The others have no route.
	var members []tunnel.Endpoint
	for n := range byte(40) {
		members = append(members, tunnel.Endpoint{Address: netip.AddrFrom4([4]byte{198, 51, 100, n + 1}), Label: 16})
	}
	r.a.endpoints = append(members, r.a.endpoints...)
	r.a.mustReconcile()
	r.checkFamilies()
	r.checkRestartBeforeMembers()
	r.checkAll()
}

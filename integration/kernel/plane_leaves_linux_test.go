package kernel

import (
	"context"
	"net/netip"
	"regexp"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/integration/lab"
	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
)

var (
	liveFlow6 = mcast.SG{Source: lab.Camera6, Group: lab.IP("ff3e::8000:1")}
	liveFlows = []mcast.SG{liveFlow, liveFlow6}
	// sameMACFlow has another group than liveFlow, and the same MAC address.
	sameMACFlow = mcast.SG{Source: lab.Camera.Source, Group: lab.IP("232.129.1.1")}
)

// A leafRig is a root, a leaf with a viewer of each live flow, and a member that runs no gateway.
type leafRig struct {
	t            *testing.T
	root         *planeSite
	leaf, member tunnel.Endpoint
	atMember     *coreLink
	viewers      []*lab.Viewer
}

func newLeafRig(t *testing.T, core string) *leafRig {
	root, leaf := newPlanePair(t)
	root.config.Local, leaf.config.Local = lab.IP(core+"1"), lab.IP(core+"2")
	root.config.MTU, leaf.config.MTU = 1400, 1400
	r := &leafRig{t: t, root: root, leaf: leaf.config.Own(), member: tunnel.Endpoint{Address: lab.IP(core + "3"), Label: 1003}}
	leaf.host.Shell(t, "ip addr add 192.0.2.3/24 dev core; ip addr add 2001:db8::3/64 dev core")
	r.atMember = tapCore(t, leaf.host)
	r.atMember.onlyVNI = r.member.Label

	root.endpoints = []tunnel.Endpoint{r.leaf, r.member}
	root.flows[liveFlow6] = toCore
	leaf.flows[liveFlow], leaf.flows[liveFlow6] = leaf.from(root), leaf.from(root)
	root.end.Shell(t, "ip addr add %v/64 dev lan", lab.Camera6)
	root.mustReconcile()
	leaf.mustReconcile()
	for _, sg := range liveFlows {
		v := lab.WatchGroup(t, leaf.end, sg.Group)
		r.viewers = append(r.viewers, v)
		r.sendWithoutPause(sg.Group, v)
		v.WaitForMore(1)
	}
	return r
}

// sendWithoutPause keeps only so far ahead of the viewer that no socket overflows. It stops when the test ends, or in a minute.
func (r *leafRig) sendWithoutPause(group netip.Addr, v *lab.Viewer) {
	k := lab.NewTalker(r.t, r.root.end, group, 16)
	k.Packet = k.Packet[:4]
	ctx, cancel := context.WithTimeout(r.t.Context(), time.Minute)
	r.t.Cleanup(cancel)
	go func() {
		for ctx.Err() == nil {
			k.Send()
			received := v.Received()
			if len(received) == 0 || k.Number-received[len(received)-1] > 20 {
				time.Sleep(20 * time.Millisecond)
			}
			time.Sleep(2 * time.Millisecond)
		}
	}()
}

func toLeaves(leaves ...tunnel.Endpoint) fib.Entry {
	f := fib.Entry{In: toCore.In}
	for _, e := range leaves {
		f.Out = append(f.Out, fib.CorePort(e))
	}
	return f
}

func (r *leafRig) set(f fib.Entry, flows ...mcast.SG) {
	r.t.Helper()
	for _, sg := range flows {
		lab.Check(r.t, r.root.host.Do(func() error { return r.root.SetFlow(sg, f) }))
	}
}

// reachesMember waits for packets at the leaf, and reports whether the member got that flow meanwhile.
func (r *leafRig) reachesMember(flow int) bool {
	r.viewers[flow].WaitForMore(25) // which the tap may lag behind
	before := r.atMember.packetsOf(liveFlows[flow].Group)
	r.viewers[flow].WaitForMore(25)
	return r.atMember.packetsOf(liveFlows[flow].Group) > before
}

func (r *leafRig) expect(when string, reachMember ...bool) {
	r.t.Helper()
	for flow, reaches := range reachMember {
		if r.reachesMember(flow) != reaches {
			r.t.Errorf("%s, %v reaches the other member: %v", when, liveFlows[flow].Group, !reaches)
		}
		r.viewers[flow].ExpectUnbroken(0)
	}
}

// switchOften gives the flows many more leaves, to which there is no route, so that packets come while a list is made.
func (r *leafRig) switchOften() {
	leaves, nowhere := []tunnel.Endpoint{r.leaf}, lab.IP("198.51.100.1")
	if r.leaf.Address.Is6() {
		nowhere = lab.IP("2001:db8:ffff::1")
	}
	for range 40 {
		leaves = append(leaves, tunnel.Endpoint{Address: nowhere, Label: 7})
		nowhere = nowhere.Next()
	}
	for range 8 {
		r.set(toLeaves(leaves...), liveFlows...)
		r.set(toCore, liveFlows...)
	}
	r.expect("after many switches", true, true)
}

func (r *leafRig) restart() {
	r.root.leave()
	clear(r.root.flows)
	r.root.mustReconcile()
}

func (r *leafRig) checkRestarts() {
	r.set(toLeaves(r.leaf), liveFlow)
	r.set(toCore, liveFlow6)
	r.restart()
	r.expect("after a restart", false, true)
	r.set(toLeaves(r.member), liveFlows...)
	r.expect("while the first leaf is not known again", true, true)
	r.set(toLeaves(r.leaf), liveFlows...)
	lab.Check(r.t, r.root.host.Do(r.root.RemoveStale))
	r.expect("once the restart is over", false, false)

	r.restart()
	r.set(toCore, liveFlow)
	r.expect("with one flow inclusive in a restart", true, false)
	r.set(toLeaves(r.leaf), liveFlow)
	lab.Check(r.t, r.root.host.Do(r.root.RemoveStale))

	lists := r.root.host.Shell(r.t, "bridge fdb show dev sagw1001 | grep dst; bridge mdb show || true") // 6.1 may have no MDB at all
	lab.ExpectText(r.t, lists, "01:00:5e:01:01:01|232.1.1.1")
	if regexp.MustCompile("33:33:80|ff3e").MatchString(lists) {
		r.t.Errorf("the IPv6 flow has gone, but not its leaves:\n%s", lists)
	}
}

// checkRepair needs no call of Repair for the lists.
func (r *leafRig) checkRepair(change leafChanger) {
	change(r.root, false, r.leaf)
	lab.Eventually(r.t, "the leaf is back", func() bool { return !r.reachesMember(0) })
	change(r.root, true, r.member)
	lab.Eventually(r.t, "the false leaf has gone", func() bool { return !r.reachesMember(0) })

	r.root.host.Shell(r.t, "ip neigh replace 232.1.1.1 lladdr ff:ff:ff:ff:ff:ff dev sagw1001")
	r.root.mustReconcile()
	if r.reachesMember(0) {
		r.t.Error("a neighbour entry still leads the flow past its leaves")
	}
	expectQuietRepair(r.t, r.root)
}

func checkLeaves(t *testing.T, core string, sharesMAC bool, change leafChanger) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4)) // so that the senders run during a change, on one processor too
	r := newLeafRig(t, core)
	r.expect("at first", true, true)
	r.set(toCore, sameMACFlow)
	r.set(toLeaves(r.leaf), liveFlows...)
	r.expect("beside an inclusive flow", sharesMAC, false)
	r.set(toLeaves(r.member), sameMACFlow)
	r.expect("beside a flow with another leaf", sharesMAC)
	r.set(fib.Entry{}, sameMACFlow)
	r.expect("alone", false)

	otherVNI := tunnel.Endpoint{Address: r.member.Address, Label: 9}
	r.set(toLeaves(r.leaf, otherVNI), liveFlow)
	r.expect("with another VNI for the member", false)
	r.set(toLeaves(r.leaf, r.member), liveFlow)
	r.expect("with the member as a leaf", true)
	r.set(toLeaves(r.leaf, r.member, otherVNI), liveFlow)
	r.expect("with both of its VNIs", true)

	r.switchOften()
	r.checkRestarts()
	r.checkRepair(change)
}

// A leafChanger adds or deletes a leaf of liveFlow, as another program would.
type leafChanger func(s *planeSite, adds bool, e tunnel.Endpoint)

func changeByMAC(s *planeSite, adds bool, e tunnel.Endpoint) {
	verb := "del"
	if adds {
		verb = "append"
	}
	s.host.Shell(s.t, "bridge fdb %s 01:00:5e:01:01:01 dev sagw1001 dst %v vni %d", verb, e.Address, e.Label)
}

// changeByFlow spells out the request of linux/if_bridge.h, since Debian 12's bridge command cannot make it.
func changeByFlow(s *planeSite, adds bool, e tunnel.Endpoint) {
	request := nl.NewNetlinkRequest(unix.RTM_DELMDB, unix.NLM_F_ACK)
	if adds {
		request = nl.NewNetlinkRequest(unix.RTM_NEWMDB, unix.NLM_F_ACK|unix.NLM_F_CREATE)
	}
	const entry, details, source, address, vni = 1, 2, 1, 5, 7
	device, permanent, ipv4 := nl.Uint32Attr(uint32(s.indexOf("sagw1001"))), []byte{1, 0, 0, 0}, []byte{8, 0, 0, 0}
	nested := nl.NewRtAttr(details|unix.NLA_F_NESTED, nil)
	nested.AddRtAttr(source, liveFlow.Source.AsSlice())
	nested.AddRtAttr(address, e.Address.AsSlice())
	nested.AddRtAttr(vni, nl.Uint32Attr(e.Label))
	request.AddRawData(slices.Concat([]byte{unix.AF_BRIDGE, 0, 0, 0}, device,
		nl.NewRtAttr(entry, slices.Concat(device, permanent, liveFlow.Group.AsSlice(), make([]byte, 12), ipv4)).Serialize(), nested.Serialize()))
	lab.Check(s.t, s.host.Do(func() error {
		_, err := request.Execute(unix.NETLINK_ROUTE, 0)
		return err
	}))
}

//rfc:6513 [7.1.1] A flow loses and repeats no packet in the switch to a selective tunnel
func TestKernelPlaneLeavesByMAC(t *testing.T) {
	lab.OnKernel(t, lab.Linux61, func() { checkLeaves(t, "2001:db8::", true, changeByMAC) }, nil)
}

//rfc:6513 [7.1.1] A flow loses and repeats no packet in the switch to a selective tunnel
func TestKernelPlaneLeavesByFlow(t *testing.T) {
	lab.OnKernel(t, lab.Linux612, func() { checkLeaves(t, "192.0.2.", false, changeByFlow) }, nil)
}

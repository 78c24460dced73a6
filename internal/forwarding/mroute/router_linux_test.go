package mroute

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"testing/synctest"
	"unsafe"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/fib"
	"sagw/internal/forwarding/kerneltest"
	"sagw/internal/host"
	"sagw/internal/mcast"
)

var (
	check, expect, expectProblem = kerneltest.Check, kerneltest.Expect, kerneltest.ExpectProblem

	core, register   = fib.Port{Kind: fib.Core}, fib.Port{Kind: fib.Register}
	eth1, eth2, eth3 = fib.SitePort("eth1"), fib.SitePort("eth2"), fib.SitePort("eth3")
)

// A rig is a router with the interfaces eth1 to eth3, and a tunnel.
type rig struct {
	*Router // nil between two processes
	*kerneltest.Kernel
	t       *testing.T
	vrf     host.Link
	upcalls []string
}

func newRig(t *testing.T) *rig {
	r := &rig{Kernel: kerneltest.New(t), t: t}
	r.vrf = r.Core().AddVRF("blue", 10)
	for _, name := range []string{"tunnel", "eth1", "eth2", "eth3"} {
		r.Core().AddLink(name)
	}
	t.Cleanup(r.leave)
	return r
}

func (r *rig) open() (*Router, error) {
	return Open(Config{Kernel: r.Kernel, Netlink: r.Core().Netlink(), NewKeeper: r.NewKeeper, VRF: r.vrf, Upcall: func(u fib.Upcall) {
		r.upcalls = append(r.upcalls, fmt.Sprintf("%d %v by %d%s", u.Kind, u.Group, u.Port.Kind, u.Port.Interface))
	}})
}

func (r *rig) leave() {
	if r.Router != nil {
		r.Leave()
		r.Router = nil
	}
}

func (r *rig) start() *rig {
	r.t.Helper()
	r.leave()
	router, err := r.open()
	check(r.t, err)
	r.Router = router
	check(r.t, r.SetTunnel("tunnel", r.Core().Link("tunnel").Index))
	r.Start()
	r.use("eth1", "eth2", "eth3")
	return r
}

func (r *rig) use(names ...string) (changed bool) {
	r.t.Helper()
	indexes := map[string]int{}
	for _, name := range names {
		indexes[name] = r.Core().Link(name).Index
	}
	changed, err := r.SetInterfaces(indexes)
	check(r.t, err)
	return changed
}

func (r *rig) set(sg mcast.SG, in fib.Port, out ...fib.Port) {
	r.t.Helper()
	check(r.t, r.SetFlow(sg, &fib.Entry{In: in, Out: out}))
}

func (r *rig) route(in string, sg mcast.SG) []string { return r.Core().Route(r.vrf.Table, in, sg) }

func inEachFamily(t *testing.T, test func(*testing.T, *rig, mcast.SG)) {
	for _, sg := range []mcast.SG{flow4, flow6} {
		t.Run(sg.Group.String(), func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(t, newRig(t).start(), sg) }) })
	}
}

func packets(n uint64) fib.Counts { return fib.Counts{Packets: n, Bytes: n * kerneltest.PacketSize} }

func TestAFlowIsRoutedAndCounted(t *testing.T) {
	inEachFamily(t, func(t *testing.T, r *rig, sg mcast.SG) {
		r.set(sg, eth1, core, eth2, fib.SitePort("missing"))
		expect(t, "from upstream", r.route("eth1", sg), "eth2", "tunnel")
		expect(t, "from elsewhere", r.route("eth3", sg))
		r.set(sg, eth1)
		expect(t, "with nowhere to go", r.route("eth1", sg))
		if got, _ := r.FlowCounts(sg); got.Packets != 2 {
			t.Errorf("the flow's counts are %+v", got)
		}

		r.use("eth1")
		if got, want := r.Totals(), (fib.Totals{FromSite: packets(2), ToSite: packets(1), ToCore: packets(1)}); got != want {
			t.Errorf("the totals, with those of an interface that has gone, are %+v", got)
		}
		r.set(sg, eth2, eth1)
		if _, exists := r.FlowCounts(sg); exists {
			t.Error("a flow from a missing interface has an entry")
		}
	})
}

func TestOnlyARegisteredFlowGetsThePacketsThatWereQueued(t *testing.T) {
	inEachFamily(t, func(t *testing.T, r *rig, sg mcast.SG) {
		r.route("tunnel", sg)
		r.set(sg, core, eth1)
		if got := r.Totals().ToSite; got != packets(0) {
			t.Errorf("old packets from the core were sent: %+v", got)
		}
		r.set(sg, fib.Port{})
		r.route("eth2", sg)
		r.set(sg, eth2, register, eth1)
		if got := r.Totals().ToSite; got != packets(1) {
			t.Errorf("a new source's first packet was not sent: %+v", got)
		}
	})
}

func TestAnEntryCanAskForThePacketsThatWereQueued(t *testing.T) {
	inEachFamily(t, func(t *testing.T, r *rig, sg mcast.SG) {
		r.route("eth2", sg)
		check(t, r.SetFlow(sg, &fib.Entry{In: eth2, Out: []fib.Port{eth1}, TakesQueued: true}))
		r.route("eth3", sg)
		if got, _ := r.FlowCounts(sg); r.Totals().ToSite != packets(1) || got.Packets != 1 || got.WrongPackets != 1 {
			t.Errorf("the site got %+v, and the flow's counts are %+v", r.Totals().ToSite, got)
		}
	})
}

func TestAnAdoptedEntryGivesWayToAnotherForwarder(t *testing.T) {
	inEachFamily(t, func(t *testing.T, r *rig, sg mcast.SG) {
		comesBy := func(name string) {
			r.route(name, sg)
			synctest.Wait()
		}
		r.set(sg, eth3, core, eth1, eth2)
		r.start()
		comesBy("tunnel")
		comesBy("eth1")
		expect(t, "beside another router on eth1", r.route("eth3", sg), "eth2", "tunnel")

		r.set(sg, eth3, eth2)
		comesBy("eth2")
		expect(t, "where the gateway can assert", r.route("eth3", sg), "eth2", "tunnel")
	})
}

func TestOneFamilyKeepsItsRegistersWithoutTheOthers(t *testing.T) {
	r := newRig(t).start()
	r.Refuse("RouteAdd", unix.EACCES) // as for an interface with disable_ipv6
	r.use("eth1")
	if lacks := r.Shortcomings(); lacks.NoRegisters != nil || lacks.NoIPv6Registers == nil {
		t.Errorf("it lacks %+v", lacks)
	}
}

func TestUpcallsNameTheirPort(t *testing.T) {
	inEachFamily(t, func(t *testing.T, r *rig, sg mcast.SG) {
		r.route("tunnel", mcast.SG{Source: sg.Source.Next(), Group: sg.Group}) // which is no news
		r.route("eth2", sg)
		r.set(sg, eth2, register)
		r.route("tunnel", sg)
		synctest.Wait()
		text := func(kind fib.UpcallKind, port fib.Port) string {
			return fmt.Sprintf("%d %v by %d%s", kind, sg.Group, port.Kind, port.Interface)
		}
		expect(t, "the upcalls", r.upcalls, text(fib.NoEntry, eth2), text(fib.WholePacket, register), text(fib.WrongPort, core))

		r.leave()
		r.route("tunnel", sg)
		r.upcalls = nil
		r.start()
		synctest.Wait()
		expect(t, "those from between two processes", r.upcalls)
	})
}

func TestRestartOnlyWidensUntilStaleIsRemoved(t *testing.T) {
	inEachFamily(t, func(t *testing.T, r *rig, sg mcast.SG) {
		moved, stale := mcast.SG{Source: sg.Source.Next(), Group: sg.Group}, mcast.SG{Source: sg.Source, Group: sg.Group.Next()}
		r.set(sg, eth1, core, register)
		r.set(moved, core, eth1)
		r.set(stale, core, eth1)
		r.AfterChange = func() {
			if got := r.route("eth1", sg); !slices.Contains(got, "tunnel") {
				t.Errorf("between two changes, a packet goes by %q", got)
			}
		}
		r.start()
		upcalls := r.AdoptedFromSite()
		if len(upcalls) != 1 || upcalls[0].SG != sg || upcalls[0].Port != eth1 || r.AdoptedFromSite() != nil || !r.HasAdopted() {
			t.Errorf("adopted from the site: %+v", upcalls)
		}

		r.set(sg, eth1, eth2)
		r.set(moved, eth3, eth2)
		r.set(stale, fib.Port{})
		expect(t, "widened, and no longer registered", r.route("eth1", sg), "eth2", "tunnel")
		expect(t, "from another interface", r.route("eth3", moved), "eth2")
		expect(t, "not wanted yet", r.route("tunnel", stale), "eth1")

		r.AfterChange = nil
		check(t, r.RemoveStale())
		expect(t, "narrowed", r.route("eth1", sg), "eth2")
		if _, exists := r.FlowCounts(stale); exists || r.HasAdopted() {
			t.Error("something adopted is left")
		}
	})
}

func TestAnotherVRFsTableIsNotAdopted(t *testing.T) {
	r := newRig(t).start()
	r.set(flow4, eth1, core)
	blue := r.vrf
	r.vrf = host.Link{}
	r.start()
	if r.HasAdopted() {
		t.Error("it has adopted flows")
	}
	expect(t, "the rules that keep VRFs out", r.Core().Rules(), "family 128 mark 0x0", "family 129 mark 0x0")
	r.Remove()
	r.Router, r.vrf = nil, blue
	expect(t, "the rules in the end", r.Core().Rules())
	expect(t, "the VRF's flow", r.route("eth1", flow4), "tunnel")
}

func TestTheNextInterfaceWithANumberInheritsNoFlow(t *testing.T) {
	inEachFamily(t, func(t *testing.T, r *rig, sg mcast.SG) {
		other := mcast.SG{Source: sg.Source.Next(), Group: sg.Group}
		r.set(sg, core, eth1, eth2)
		r.set(other, eth2, eth1)
		if r.use("eth1", "eth2", "eth3") {
			t.Error("the same interfaces are a change")
		}
		r.Core().AddLink("eth4")
		if !r.use("eth1", "eth3", "eth4") {
			t.Error("other interfaces are no change")
		}
		expect(t, "out", r.route("tunnel", sg), "eth1")
		expect(t, "in", r.route("eth4", other))
	})
}

func TestANewTunnelGetsTheFlowsOfTheOld(t *testing.T) {
	inEachFamily(t, func(t *testing.T, r *rig, sg mcast.SG) {
		r.set(sg, eth1, core)
		old := r.TunnelIndex()
		r.leave()
		r.Core().Link("tunnel").Name = "old"
		r.Core().AddLink("tunnel")
		r.start()
		expect(t, "adopted", r.route("eth1", sg), "tunnel")

		r.Core().DeleteLink("tunnel")
		expectProblem(t, r.Repair(), "routing multicast over it")
		r.set(sg, eth1, core, eth2)
		check(t, r.SetTunnel("old", old))
		r.RepairIPv6()
		expect(t, "set while there was none", r.route("eth1", sg), "eth2", "old")
		if sent := r.SentFlows(); !slices.Equal(sent, []mcast.SG{sg}) {
			t.Errorf("sent: %v", sent)
		}
	})
}

func TestTheRegisterInterfaceGivesWayToTheLastOfTheSite(t *testing.T) {
	r := newRig(t).start()
	var names []string
	for n := range fib.MaxInterfaces {
		names = append(names, fmt.Sprint("port", n))
		r.Core().AddLink(names[n])
	}
	for _, count := range []int{fib.MaxInterfaces - 1, fib.MaxInterfaces, fib.MaxInterfaces - 1} {
		r.use(names[:count]...)
		out := []fib.Port{register}
		for _, name := range names {
			out = append(out, fib.SitePort(name))
		}
		r.set(flow4, core, out...)
		want, hasRoom := slices.Clone(names[:count]), count < fib.MaxInterfaces
		if hasRoom {
			want = append(want, "pimreg10")
		}
		expect(t, fmt.Sprint(count, " interfaces"), r.route("tunnel", flow4), slices.Sorted(slices.Values(want))...)
		if lacks := r.Shortcomings().NoRegisters; hasRoom != (lacks == nil) {
			t.Errorf("%d interfaces: %v", count, lacks)
		}
	}
	for _, name := range []string{"pimreg10", "pim6reg10"} {
		if link := r.Core().Link(name); link.MasterIndex != r.vrf.Index || link.RawFlags&unix.IFF_UP == 0 {
			t.Errorf("%s is %+v", name, link)
		}
	}
}

func TestRefusalsAreExplained(t *testing.T) {
	for _, c := range []struct {
		call    string
		err     error
		problem string
	}{
		{"OpenRawSocket", unix.EPERM, "needs the capabilities CAP_NET_ADMIN"},
		{"MRT_TABLE", unix.ENOPROTOOPT, "CONFIG_IP_MROUTE_MULTIPLE_TABLES"},
		{"MRT_INIT", unix.ENOPROTOOPT, "this kernel has no IPv4 multicast routing"},
		{"MRT_INIT", unix.EADDRINUSE, "another daemon, such as pimd"},
		{"RTM_GETROUTE", unix.ENOMEM, "reading the multicast routing table"},
	} {
		r := newRig(t)
		r.Refuse(c.call, c.err)
		_, err := r.open()
		expectProblem(t, err, c.problem)
	}

	r := newRig(t)
	r.Refuse("MRT_PIM", unix.ENOPROTOOPT)
	expectProblem(t, r.start().Shortcomings().NoRegisters, "no PIM register interface for IPv4")
	r.Refuse("MRT_ADD_VIF", unix.ENOMEM)
	_, err := r.SetInterfaces(map[string]int{"eth4": r.Core().AddLink("eth4")})
	expectProblem(t, err, "routing multicast over eth4")
}

func TestTroubleWithIPv6CostsIPv6Alone(t *testing.T) {
	r := newRig(t)
	r.Refuse("MRT6_INIT", unix.EADDRINUSE)
	r.start().set(flow4, eth1, core)
	expectProblem(t, r.Shortcomings().NoIPv6, "such as pim6d")
	expect(t, "IPv4", r.route("eth1", flow4), "tunnel")
	if r.CanForward(flow6) || r.CanForward(mcast.SG{Source: flow4.Source, Group: flow6.Group}) {
		t.Error("it claims to forward IPv6")
	}

	r.Refuse("MRT6_INIT", nil)
	r.Refuse("MRT6_ADD_VIF", unix.ENOMEM)
	if !r.use("eth1", "eth2", "eth3") {
		t.Error("the flows need not be set again, although IPv6 is new")
	}
	expectProblem(t, r.Shortcomings().NoIPv6, "routing it over eth")
	r.Refuse("MRT6_ADD_VIF", nil)
	r.set(flow6, eth1, core)
	r.RepairIPv6()
	check(t, r.Shortcomings().NoIPv6)
	expect(t, "IPv6", r.route("eth1", flow6), "tunnel")

	r.Core().DisableIPv6("tunnel")
	r.RepairIPv6()
	expectProblem(t, r.Shortcomings().NoIPv6, "tunnel device tunnel: the sysctl disable_ipv6")
	r.Core().Link("tunnel").MTU = 1279
	r.RepairIPv6()
	expectProblem(t, r.Shortcomings().NoIPv6, "below the 1280 bytes")
	expectProblem(t, r.ipv6.socket.addVIF(9, 1<<16), "only up to 65535")
}

func TestSend(t *testing.T) {
	r := newRig(t).start()
	packet := slices.Concat(make([]byte, 16), flow4.Group.AsSlice(), []byte("data"))
	check(t, r.Send([]string{"eth2", "missing", "eth1"}, packet))
	expect(t, "sent", r.Core().Sent(), "24 bytes to 239.1.1.1 on eth2", "24 bytes to 239.1.1.1 on eth1")
	r.Refuse("Send", unix.EMSGSIZE)
	expectProblem(t, r.Send([]string{"eth3"}, packet), "sending its 24 bytes on eth3")
}

// The kernel refuses a request of another size than its own struct's.
func TestRequestsHaveTheSizesOfC(t *testing.T) {
	const long = unsafe.Sizeof(uint(0))
	got := []uintptr{unsafe.Sizeof(vifctl{}), unsafe.Sizeof(mif6ctl{}), unsafe.Sizeof(vifRequest{}), unsafe.Sizeof(flowRequest{}), unsafe.Sizeof(flowRequest6{})}
	if want := []uintptr{16, 12, 5 * long, 8 + 3*long, 56 + 3*long}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func FuzzDumps(f *testing.F) {
	route := nl.NewRtMsg().Serialize()
	for kind, value := range map[int][]byte{
		unix.RTA_SRC: flow4.Source.AsSlice(), unix.RTA_DST: flow4.Group.AsSlice(), unix.RTA_TABLE: nl.Uint32Attr(10),
		unix.RTA_IIF: nl.Uint32Attr(7), unix.RTA_MULTIPATH: slices.Concat(make([]byte, 4), nl.Uint32Attr(8), []byte{1}),
	} {
		route = append(route, nl.NewRtAttr(kind, value).Serialize()...)
	}
	f.Add(route)
	table := nl.NewRtAttr(unix.IFLA_AF_SPEC, nil)
	table.AddRtAttr(attrTableID, nl.Uint32Attr(10))
	table.AddRtAttr(attrTableVIFs, nil).AddRtAttr(1, nil).AddRtAttr(attrVIFNumber, nl.Uint32Attr(math.MaxUint32))
	f.Add(append(make([]byte, unix.SizeofIfInfomsg), table.Serialize()...))
	f.Fuzz(func(t *testing.T, message []byte) {
		vifs := vifIndexes{7, 8}
		vifs.parse(message, 10)
		_, e, _ := parseEntry(message, 10, &vifs)
		for number, ifIndex := range vifs {
			if !e.isNone() && e.uses(number) && ifIndex == 0 {
				t.Errorf("%x uses VIF %d, which is free", message, number)
			}
		}
	})
}

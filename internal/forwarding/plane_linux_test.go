package forwarding

import (
	"errors"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"

	"golang.org/x/sys/unix"

	"sagw/internal/fib"
	"sagw/internal/forwarding/carrier/carriertest"
	"sagw/internal/forwarding/guard"
	"sagw/internal/forwarding/holder"
	"sagw/internal/forwarding/kerneltest"
	"sagw/internal/host"
	"sagw/internal/host/sockets"
	"sagw/internal/tunnel"
)

var (
	check, expect, expectProblem = kerneltest.Check, kerneltest.Expect, kerneltest.ExpectProblem

	pe1, pe2, pe3, flow = carriertest.PE1, carriertest.PE2, carriertest.PE3, carriertest.Flow4

	site   = fib.SitePort("site")
	toCore = fib.Entry{In: site, Out: []fib.Port{{Kind: fib.Core}}}
)

// A rig is a gateway with one VPN, in a VRF.
type rig struct {
	Plane // nil while closed
	*kerneltest.Kernel
	t      *testing.T
	core   *Core
	config tunnel.Config
	vrf    host.Link
	probes []string // the sources of those that have come
}

func configOf(kind tunnel.Kind, pe netip.Addr) tunnel.Config {
	if kind.Replicates() {
		return tunnel.Config{Kind: kind, Local: pe, Label: 100, Port: kind.Needs().DefaultPort, MTU: 1500}
	}
	return tunnel.Config{Kind: kind, Local: pe, Group: netip.MustParseAddr("232.0.0.1"), CoreInterface: "core", MTU: 1500}
}

func newRig(t *testing.T, kind tunnel.Kind) *rig {
	r := &rig{Kernel: kerneltest.New(t), t: t, config: configOf(kind, pe1)}
	r.Core().AddLink("core")
	r.Core().AddLink("site")
	r.vrf = r.Core().AddVRF("blue", 10)
	t.Cleanup(r.stop)
	return r
}

// withEachKind also finds a kind that has no carrier.
func withEachKind(t *testing.T, test func(*testing.T, *rig)) {
	for kind := range tunnel.Kinds() {
		t.Run(kind.String(), func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(t, newRig(t, kind)) }) })
	}
}

func (r *rig) stop() {
	if r.Plane != nil {
		r.Leave()
		r.Plane = nil
	}
	if r.core != nil {
		r.core.Leave()
	}
}

func (r *rig) close() {
	r.Close()
	r.Plane = nil
}

// tryStart begins a new process.
func (r *rig) tryStart() error {
	r.stop()
	r.core = &Core{kernel: r.Kernel, guard: guard.New(r.Kernel), newKeeper: func(table holder.Table, _ tunnel.Config) holder.Keeper { return r.NewKeeper(table) }}
	r.core.SetPlan(GuardPlan{RouterID: pe1, Tunnels: []*tunnel.Config{&r.config}, CustomerLinks: []string{"site"}})
	return r.tryOpen()
}

func (r *rig) tryOpen() (err error) {
	r.Plane, err = Open(r.core, r.config, sockets.Instance{}, r.vrf, r.noteProbe)
	if err != nil {
		return err
	}
	_, err = r.SetInterfaces(map[string]int{"site": r.Core().Link("site").Index})
	return errors.Join(err, r.Repair())
}

func (r *rig) start() {
	r.t.Helper()
	check(r.t, r.tryStart())
}

func (r *rig) member(pe netip.Addr) tunnel.Endpoint {
	config := configOf(r.config.Kind, pe)
	return config.Own()
}

// run has the flow sent to two members.
func (r *rig) run() (copies []string) {
	r.t.Helper()
	check(r.t, r.SetMembers(tunnel.Members{IPv4: []tunnel.Endpoint{r.member(pe2), r.member(pe3)}}))
	check(r.t, r.SetFlow(flow, toCore))
	copies = r.copies()
	if len(copies) == 0 {
		r.t.Fatal("the flow goes nowhere")
	}
	return copies
}

// copies follows a packet from the site into the core.
func (r *rig) copies() (copies []string) {
	for _, name := range r.Core().Route(r.vrf.Table, "site", flow) {
		copies = append(copies, r.Core().Transmit(name, flow)...)
	}
	return copies
}

func (r *rig) expectNothingLeft() {
	r.t.Helper()
	expect(r.t, "what is left", slices.Concat(r.Core().Links(), r.Core().UDPPorts(), r.Core().Trees(), r.copies()), "blue", "core", "site")
}

func TestARestartChangesNothingForAFlow(t *testing.T) {
	withEachKind(t, func(t *testing.T, r *rig) {
		r.start()
		copies := r.run()
		r.AfterChange = func() { expect(t, "between two changes", r.copies(), copies...) }
		r.start()
		if !r.HasAdopted() || !r.Intact() || r.Shortcomings().Method == "" {
			t.Errorf("adopted %t, intact %t, and %+v", r.HasAdopted(), r.Intact(), r.Shortcomings())
		}
		r.run()
		lostOne, err := r.SetImports(carriertest.Targets(1))
		check(t, errors.Join(err, r.RemoveStale()))
		r.Changes()
		check(t, r.Repair())
		expect(t, "the changes of a needless repair", r.Changes())

		r.AfterChange = nil
		r.start()
		check(t, r.RemoveStale())
		expect(t, "a flow that was not set again", r.copies())
		if lostOne {
			t.Error("the first imports lost one")
		}
	})
}

// As after a panic: the core has all that the last plane told it.
func TestAPlaneThatIsOpenedAgainInOneProcessAdoptsItsFlows(t *testing.T) {
	withEachKind(t, func(t *testing.T, r *rig) {
		r.start()
		copies := r.run()
		feed := tunnel.Feed{Inclusive: r.member(pe2), Sender: tunnel.SenderAt(r.member(pe2))}
		check(t, r.SetFlow(carriertest.Flow6, fib.Entry{In: fib.Port{Kind: fib.Core}, Out: []fib.Port{site}, Feed: feed}))
		isAdmitted := func() bool {
			passes, _ := r.Core().Firewall(kerneltest.VXLAN(pe2, 100, carriertest.Flow6))
			return passes
		}

		r.Leave()
		check(t, r.tryOpen())
		expect(t, "the adopted flow", r.copies(), copies...)
		if !r.HasAdopted() || !isAdmitted() {
			t.Errorf("adopted %t, admitted %t", r.HasAdopted(), isAdmitted())
		}
		check(t, r.RemoveStale())
		expect(t, "a flow that was not set again", r.copies())
		if r.config.Kind == tunnel.VXLAN && isAdmitted() {
			t.Error("the guard still admits a flow that was not set again")
		}
	})
}

func TestOnlyARestartFindsItsTunnelKept(t *testing.T) {
	withEachKind(t, func(t *testing.T, r *rig) {
		r.start()
		atBoot := r.WasKept()
		r.start()
		afterRestart := r.WasKept()
		r.close()
		r.start()
		if atBoot || !afterRestart || r.WasKept() {
			t.Errorf("kept at boot: %t, after a restart: %t, after a stop: %t", atBoot, afterRestart, r.WasKept())
		}
	})
}

func TestEveryDeviceThatPacketsEnterByIsUnfiltered(t *testing.T) {
	withEachKind(t, func(t *testing.T, r *rig) {
		r.start()
		entries := []string{"site", r.config.DeviceName(), "pimreg10"}
		for range 2 {
			for _, name := range entries {
				if r.Core().ReversePathFilter(name) != 0 {
					t.Errorf("%s has its filter", name)
				}
				r.Core().SetReversePathFilter(name, 2) // as udev may
			}
			_, err := r.SetInterfaces(map[string]int{"site": r.Core().Link("site").Index})
			check(t, errors.Join(err, r.Repair()))
		}
		r.close()
		if r.Core().ReversePathFilter("site") != 2 || r.Core().ReversePathFilter("core") != 2 {
			t.Error("an interface of the operator's is left without its filter")
		}
	})
}

func TestCloseLeavesNothing(t *testing.T) {
	withEachKind(t, func(t *testing.T, r *rig) {
		r.start()
		r.run()
		r.close()
		r.core.SetPlan(GuardPlan{})
		r.expectNothingLeft()
		expect(t, "the guard", slices.Concat(r.Core().Tables(), r.Core().Rules()))
	})
}

func TestTheNextProcessMayHaveAnotherKind(t *testing.T) {
	withEachKind(t, func(t *testing.T, r *rig) {
		first := r.config
		for next := range tunnel.Kinds() {
			fresh := newRig(t, next)
			fresh.start()
			r.config = first
			r.start()
			r.run()
			r.config = fresh.config
			r.start()
			check(t, r.RemoveStale())
			expect(t, "the copies with "+next.String(), r.run(), fresh.run()...)
			expect(t, "the devices with "+next.String(), r.Core().Links(), fresh.Core().Links()...)
		}
	})
}

// abandon does what the holders of a VRF do when no gateway comes back.
func (r *rig) abandon(number int) {
	for _, table := range []holder.Table{{Number: number, IsIPv6: true}, {Number: number}} {
		check(r.t, cleanUp(r.Kernel)(holder.Abandoned{Socket: r.NewKeeper(table).Take(), Table: table}))
	}
}

func TestAnAbandonedVPNIsCleanedUp(t *testing.T) {
	withEachKind(t, func(t *testing.T, r *rig) {
		r.start()
		r.run()
		r.stop()
		r.abandon(10)
		r.expectNothingLeft()
		if passes, _ := r.Core().Firewall(kerneltest.VXLAN(pe2, 100, flow)); !passes {
			t.Error("the guard still drops the packets of its VNI")
		}
		expect(t, "the guard", slices.Concat(r.Core().Tables(), r.Core().Rules()))
	})
}

func TestTheGuardStaysUntilTheLastVPNIsAbandoned(t *testing.T) {
	withEachKind(t, func(t *testing.T, r *rig) {
		for _, otherKind := range []tunnel.Kind{tunnel.VXLAN, tunnel.MPLSUDP} {
			r := newRig(t, r.config.Kind)
			r.start()
			other := configOf(otherKind, pe1)
			other.Label++
			r.core.SetPlan(GuardPlan{RouterID: pe1, Tunnels: []*tunnel.Config{&r.config, &other}})
			red, err := Open(r.core, other, sockets.Instance{}, r.Core().AddVRF("red", 20), func(fib.Upcall) {})
			check(t, err)
			check(t, red.Repair())
			whole := slices.Concat(r.Core().Tables(), r.Core().Rules())
			red.Leave()
			r.stop()

			r.abandon(10)
			expect(t, "the guard of "+otherKind.String(), slices.Concat(r.Core().Tables(), r.Core().Rules()), whole...)
			r.abandon(20)
			expect(t, "the guard in the end", slices.Concat(r.Core().Tables(), r.Core().Rules()))
		}
	})
}

func TestAReadyMadeDeviceOutlivesItsVPN(t *testing.T) {
	r := newRig(t, tunnel.DefaultKind)
	r.config = tunnel.Config{Device: "core", IPv4Only: true}
	r.Core().Link("core").MasterIndex = r.vrf.Index
	r.start()
	check(t, errors.Join(r.SetFlow(flow, toCore), r.SetFlow(carriertest.Flow6, toCore)))
	expect(t, "IPv4", r.Core().Route(10, "site", flow), "core")
	expect(t, "IPv6, which is another daemon's", r.Core().Route(10, "site", carriertest.Flow6))
	expect(t, "the guard", r.Core().Tables())

	r.stop()
	table := holder.Table{Number: 10}
	check(t, cleanUp(r.Kernel)(holder.Abandoned{Socket: r.NewKeeper(table).Take(), Table: table}))
	r.expectNothingLeft()
}

func TestASelectiveFlowNeverReachesAnotherMember(t *testing.T) {
	withEachKind(t, func(t *testing.T, r *rig) {
		r.start()
		check(t, r.SetMembers(tunnel.Members{IPv4: []tunnel.Endpoint{r.member(pe2), r.member(pe3)}}))
		leaf := r.member(pe2)
		if leaf.Group.IsValid() {
			leaf.Group = leaf.Group.Next()
		}
		var seen []string
		r.AfterChange = func() { seen = append(seen, r.copies()...) }
		check(t, r.SetFlow(flow, fib.Entry{In: site, Out: []fib.Port{fib.CorePort(leaf)}}))
		synctest.Wait() // for the notices of the change
		copies := r.copies()
		check(t, r.SetFlow(flow, fib.Entry{}))
		synctest.Wait()
		if len(copies) != 1 || !slices.Equal(slices.Compact(seen), copies) {
			t.Errorf("it goes %q, and as it came and went %q", copies, seen)
		}
	})
}

func TestEveryRefusalIsReportedAndLeavesNothingBehind(t *testing.T) {
	withEachKind(t, func(t *testing.T, r *rig) {
		r.start()
		copies, calls := r.run(), slices.Compact(slices.Sorted(slices.Values(r.Changes())))
		optional := []string{"LinkSetIP6AddrGenMode"}
		for _, call := range slices.DeleteFunc(calls, func(call string) bool { return slices.Contains(optional, call) }) {
			r := newRig(t, r.config.Kind)
			r.Refuse(call, unix.ENOMEM)
			err := r.tryStart()
			if r.Plane != nil {
				lacks := r.Shortcomings()
				err = errors.Join(err, lacks.NoIPv6, lacks.NoRegisters, lacks.NoIPv6Registers, lacks.Filtered, r.SetMembers(tunnel.Members{IPv4: []tunnel.Endpoint{r.member(pe2)}}), r.SetFlow(flow, toCore))
				r.close()
			}
			if !errors.Is(err, unix.ENOMEM) {
				t.Errorf("%s: the problem is %v", call, err)
			}
			r.expectNothingLeft()

			r.Refuse(call, nil)
			r.start()
			expect(t, "once "+call+" works", r.run(), copies...)
		}
	})
}

func TestProblemsNameTheDevice(t *testing.T) {
	r := newRig(t, tunnel.VXLAN)
	r.start()
	r.Core().DeleteLink("sagw100")
	expectProblem(t, r.Repair(), "tunnel device sagw100: ")
	if r.Intact() {
		t.Error("a deleted device is intact")
	}
	r.close()
	r.Core().AddLink("sagw100")
	expectProblem(t, r.tryStart(), "tunnel device sagw100: it exists and is not ours")
}

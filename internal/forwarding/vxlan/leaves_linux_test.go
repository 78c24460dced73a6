package vxlan

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/carrier"
	"sagw/internal/host/sockets"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
)

func TestNoLeafMissesAPacketWhileItsListChanges(t *testing.T) {
	withEachStore(t, func(t *testing.T, r *rig) {
		for _, sg := range []mcast.SG{flow4, flow6} {
			r.set(sg, inclusive)
			r.Sent = append(r.Sent, sg)
			r.AfterChange = func() {
				if got := r.sends(sg); !slices.Contains(got, to2) || !slices.Contains(got, to3) {
					t.Errorf("between two changes, %v goes %q", sg, got)
				}
			}
			r.set(sg, toLeaves(at(pe2), at(pe3)))
			expect(t, "selective", r.sends(sg), to2, to3)
			r.ExpectNoChange(r.Carrier)
			r.set(sg, toLeaves(at(pe2), at(pe3), at(pe4)))
			r.set(sg, toLeaves(at(pe3), at(pe2)))
			expect(t, "after a leaf has come and gone", r.sends(sg), to2, to3)
			r.set(sg, inclusive)
			expect(t, "inclusive again", r.sends(sg), to2, to3, to4)
		}
	})
}

func TestFlowsWithOneMACAddress(t *testing.T) {
	withEachStore(t, func(t *testing.T, r *rig) {
		r.set(twin, inclusive)
		r.Sent = []mcast.SG{twin}
		r.set(flow4, toLeaves(at(pe2)))
		expect(t, "the inclusive one", r.sends(twin), to2, to3, to4)

		r.set(twin, toLeaves(at(pe3)))
		if r.isByMAC {
			expect(t, "each reaches the other's leaves", r.sends(flow4), to2, to3)
		} else {
			expect(t, "they are kept apart", r.sends(flow4), to2)
		}
		if strings.Contains(r.Method(), "MAC") != r.isByMAC {
			t.Errorf("the method is %q", r.Method())
		}
		r.set(twin, carrier.Legs{})
		expect(t, "alone", r.sends(flow4), to2)
	})
}

func TestLeavesAtOnePE(t *testing.T) {
	withEachStore(t, func(t *testing.T, r *rig) {
		other := tunnel.Endpoint{Address: pe2, Label: 201}
		r.set(flow4, toLeaves(at(pe2)))
		r.set(flow4, toLeaves(other))
		expect(t, "with a new VNI", r.sends(flow4), "to 192.0.2.2 vni 201")
		r.set(flow4, toLeaves(at(pe2), other))
		if r.isByMAC {
			expect(t, "with two", r.sends(flow4), to2, "to 192.0.2.2 vni 201")
		} else {
			expect(t, "with two, for which the database has no room", r.sends(flow4), to2, to3, to4)
		}
	})
}

// The kernel reports such a leaf with the device's own VNI, which must not look like a change by others.
func TestALeafWithoutAVNISettles(t *testing.T) {
	withEachStore(t, func(t *testing.T, r *rig) {
		changes := 0
		r.AfterChange = func() {
			changes++
			if changes == 100 {
				t.Error("the leaf is put back without end")
				r.Refuse("RTM_NEWMDB", unix.ENOMEM)
				r.Refuse("NeighAppend", unix.ENOMEM)
			}
		}
		r.set(flow4, toLeaves(tunnel.Endpoint{Address: pe2}))
		expect(t, "the copies", r.sends(flow4), "to 192.0.2.2 vni 100")
		r.ExpectNoChange(r.Carrier)
	})
}

func TestAFlowIsFloodedWhileALeafIsRefused(t *testing.T) {
	withEachStore(t, func(t *testing.T, r *rig) {
		r.set(flow4, toLeaves(at(pe2)))
		r.Refuse("RTM_NEWMDB", unix.ENOMEM)
		r.Refuse("NeighAppend", unix.ENOMEM)
		expectProblem(t, r.SetFlow(flow4, toLeaves(at(pe2), at(pe3))), "adding the leaf 192.0.2.3")
		synctest.Wait()
		expect(t, "while refused", r.sends(flow4), to2, to3, to4)

		r.Refuse("RTM_NEWMDB", nil)
		r.Refuse("NeighAppend", nil)
		check(t, r.Repair())
		expect(t, "after the repair", r.sends(flow4), to2, to3)
	})
}

func TestLeavesThatOthersDeleteComeBack(t *testing.T) {
	withEachStore(t, func(t *testing.T, r *rig) {
		r.set(flow4, toLeaves(at(pe2), at(pe3)))
		r.Core().DeleteEndpoint("sagw100", pe3)
		synctest.Wait()
		expect(t, "after a notice", r.sends(flow4), to2, to3)
		r.Core().EmptyListsUnseen("sagw100")
		synctest.Wait()
		expect(t, "after an overrun", r.sends(flow4), to2, to3)
	})
}

func TestRestartNeverNarrowsAFlow(t *testing.T) {
	withEachStore(t, func(t *testing.T, r *rig) {
		r.set(flow4, toLeaves(at(pe2)))
		r.restart()
		r.set(flow4, toLeaves(at(pe3)))
		r.set(flow6, toLeaves(at(pe3)))
		expect(t, "with its adopted leaf", r.sends(flow4), to2, to3)
		expect(t, "one that was flooded, and may have more leaves", r.sends(flow6), to2, to3, to4)

		check(t, r.RemoveStale())
		expect(t, "the first in the end", r.sends(flow4), to3)
		expect(t, "the second in the end", r.sends(flow6), to3)
	})
}

func TestTheDetourOfAKilledProcessEndsWithTheRestart(t *testing.T) {
	withEachStore(t, func(t *testing.T, r *rig) {
		r.set(flow4, toLeaves(at(pe2)))
		check(t, r.Carrier.(*vxlanCarrier).leaves.detour.begin([]netip.Addr{flow4.Group}))
		r.restart()
		check(t, r.SetMembers(members))
		r.set(flow4, toLeaves(at(pe2)))
		expect(t, "while its list may be half made", r.sends(flow4), to2, to3, to4)
		check(t, r.RemoveStale())
		expect(t, "in the end", r.sends(flow4), to2)
	})
}

func FuzzLeaves(f *testing.F) {
	mac, address := nl.NewRtAttr(unix.NDA_LLADDR, sockets.GroupMAC(flow4.Group)), nl.NewRtAttr(unix.NDA_DST, pe2.AsSlice())
	f.Add(slices.Concat((&netlink.Ndmsg{Family: unix.AF_BRIDGE}).Serialize(), mac.Serialize(), address.Serialize()))
	lists := nl.NewRtAttr(mdbLists, nil)
	lists.AddRtAttr(1, nil).AddRtAttr(1, make([]byte, 28)).AddRtAttr(mdbAddress, pe2.AsSlice())
	f.Add(append(mdbHeader{Family: unix.AF_BRIDGE}.Serialize(), lists.Serialize()...))
	d := &carrier.Device{Setting: carrier.Setting{Config: blue}}
	f.Fuzz(func(t *testing.T, message []byte) {
		for _, store := range []leafStore{leavesByMAC{d}, leavesByFlow{d}} {
			for _, e := range store.parse(message) {
				if !e.Address.IsValid() || e.Label == 0 || store.keyOf(e.key) != e.key {
					t.Errorf("%x gave %+v", message, e)
				}
			}
		}
	})
}

package tc

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kerneltest"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
)

var (
	check, expect, expectProblem = kerneltest.Check, kerneltest.Expect, kerneltest.ExpectProblem

	flow = mcast.SG{Source: netip.MustParseAddr("10.1.0.10"), Group: netip.MustParseAddr("232.1.1.1")}
)

type rig struct {
	*kerneltest.Kernel
	t       *testing.T
	ingress Ingress
	out     int
}

func newRig(t *testing.T) *rig {
	k := kerneltest.New(t)
	r := &rig{k, t, Ingress{k.Core().Netlink(), k.Core().AddLink("in")}, k.Core().AddLink("out")}
	check(t, r.ingress.DropTheRest(0))
	return r
}

func (r *rig) load(owner uint32) *Table {
	table := NewTable(r.ingress.Netlink, owner, 3)
	check(r.t, table.Load(r.ingress.IfIndex))
	r.Changes()
	return table
}

func (r *rig) sendTo(chain uint32, address string) Filter {
	return FlowFilter(chain, flow, AddressTo(flow.Source, netip.MustParseAddr(address)), SendTo(&r.out))
}

func (r *rig) fate() []string { return r.Core().Receive("in", kerneltest.Packet{SG: flow}) }

func TestAFilterIsReplacedInOneStepAndOnlyIfItDiffers(t *testing.T) {
	r := newRig(t)
	table := r.load(1)
	for _, address := range []string{"192.0.2.2", "192.0.2.2", "192.0.2.3"} {
		check(t, table.Set("flow", r.sendTo(0, address)))
		expect(t, "the packet", r.fate(), "to "+address)
	}
	check(t, errors.Join(table.Unset("flow"), table.Unset("flow")))
	expect(t, "the changes", r.Changes(), "RTM_NEWTFILTER", "RTM_NEWTFILTER", "RTM_DELTFILTER")
}

func TestAdoptedFiltersStayUntilRemovedOrStale(t *testing.T) {
	r := newRig(t)
	table := r.load(1)
	for chain, purpose := range []string{"wanted again", "removed", "unset"} {
		check(t, table.Set(purpose, r.sendTo(uint32(chain), "192.0.2.2")))
	}
	check(t, r.load(2).Set("another's", r.sendTo(9, "192.0.2.2")))
	before := r.Core().Filters("in")

	table = r.load(1)
	check(t, errors.Join(table.Set("wanted again", r.sendTo(0, "192.0.2.2")), table.Remove("removed"), table.Unset("unset"), table.Sync()))
	expect(t, "the changes", r.Changes(), "RTM_DELTFILTER")
	expect(t, "during the restart", r.Core().Filters("in"), before[0], before[2], before[3])
	check(t, table.RemoveStale())
	expect(t, "after it", r.Core().Filters("in"), before[0], before[3])
}

func TestAChainIsWholeWheneverAFilterLeadsToIt(t *testing.T) {
	r := newRig(t)
	r.AfterChange = func() {
		if got := r.fate(); got != nil && got[0] != "to 192.0.2.2" {
			t.Errorf("between two changes, a packet goes %q", got)
		}
	}
	for range 20 { // since maps have no order
		table := NewTable(r.ingress.Netlink, 1, 2)
		check(t, errors.Join(table.Set("way in", FlowFilter(0, flow, GoToChain(5))), table.Set("chain", r.sendTo(5, "192.0.2.2"))))
		expect(t, "before it is loaded", r.fate())
		check(t, errors.Join(table.Load(r.ingress.IfIndex), table.Sync()))
		expect(t, "the packet", r.fate(), "to 192.0.2.2")
		check(t, r.load(1).RemoveStale())
	}
}

func TestOwnersShareAStage(t *testing.T) {
	for _, sharing := range []Sharing{ByHandle, ByPriority} {
		r := newRig(t)
		f := Filter{Stage: Stage{LastStage.Priority - 2, unix.ETH_P_ALL, "basic", sharing}, Actions: []Action{SendCopyTo(&r.out)}}
		want := 3
		if sharing == ByPriority {
			f.Classifier, f.Match, want = "flower", SenderIs(tunnel.Sender{}), 2 // which is all the priorities that are free
		}
		tables := []*Table{r.load(1), r.load(2), r.load(3)}
		for _, table := range tables {
			check(t, table.Set("copy", f))
		}
		all := len(r.fate())
		check(t, errors.Join(tables[0].Unset("copy"), tables[2].Sync()))
		if all != want || len(r.fate()) != 2 {
			t.Errorf("sharing %d: %d copies, and %d without the first owner", sharing, all, len(r.fate()))
		}
	}
}

func TestRefusalsAreExplainedAndTriedAgain(t *testing.T) {
	r := newRig(t)
	table := r.load(1)
	r.Refuse("RTM_NEWTFILTER", unix.ENOENT)
	expectProblem(t, table.Set("the flow", r.sendTo(0, "192.0.2.2")), "for the flow: the kernel lacks one of the modules cls_flower, act_tunnel_key, act_mirred")
	r.Refuse("RTM_NEWTFILTER", nil)
	check(t, table.Sync())

	r.Refuse("RTM_DELTFILTER", unix.ENOMEM)
	expectProblem(t, table.Unset("the flow"), "removing a tc filter")
	expect(t, "the packet", r.fate(), "to 192.0.2.2")
	r.Refuse("RTM_DELTFILTER", nil)
	check(t, table.Sync())
	expect(t, "the packet in the end", r.fate())
}

func TestTheLimitLetsAFilterBeReplaced(t *testing.T) {
	r := newRig(t)
	table := r.load(1)
	for chain := range uint32(3) {
		check(t, table.Set(fmt.Sprint(chain), r.sendTo(chain, "192.0.2.2")))
	}
	expectProblem(t, table.Set("3", r.sendTo(3, "192.0.2.2")), "its limit of 3 tc filters")
	check(t, table.Set("0", r.sendTo(0, "192.0.2.3")))
	expect(t, "the packet", r.fate(), "to 192.0.2.3")
}

func FuzzFilter(f *testing.F) {
	filter := FlowFilter(0, flow, Pass())
	f.Add(slices.Concat(make([]byte, nl.SizeofTcMsg), filter.options([]byte("0123456789abcdef")).Serialize()))
	f.Fuzz(func(t *testing.T, answer []byte) {
		found, isMarked := parseFilter(answer)
		found.OuterAddresses()
		cookie, _ := binary.Append(nil, binary.BigEndian, found.mark)
		if isMarked && !bytes.Contains(answer, cookie) {
			t.Errorf("%x gave the mark %x", answer, cookie)
		}
	})
}

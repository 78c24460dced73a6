package gate

import (
	"errors"
	"net/netip"
	"slices"
	"testing"

	"sagw/internal/forwarding/kerneltest"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/rpec"
)

func TestAFlowPassesFromItsSender(t *testing.T) {
	core := kerneltest.New(t).Core()
	g := New(core.Netlink(), core.AddLink("tunnel"))
	kerneltest.Check(t, errors.Join(g.PassChecked(), g.Repair(), g.DropTheRest()))
	flow := mcast.SG{Source: netip.MustParseAddr("10.1.0.10"), Group: netip.MustParseAddr("232.1.1.1")}
	one, other, root := tunnel.Sender{2, 1}, tunnel.Sender{2, 2}, tunnel.Endpoint{Address: netip.MustParseAddr("192.0.2.2")}

	for _, step := range []struct {
		feed tunnel.Feed
		want []tunnel.Sender
	}{
		{tunnel.Feed{Inclusive: root, Sender: one}, []tunnel.Sender{Checked, one}},
		{tunnel.Feed{Inclusive: root}, []tunnel.Sender{Checked, one, other}},
		{tunnel.Feed{Inclusive: root, Sender: other, IsLocal: true}, []tunnel.Sender{Checked, other}},
		{tunnel.Feed{}, []tunnel.Sender{Checked}},
	} {
		kerneltest.Check(t, g.Admit(flow, step.feed))
		passed := slices.DeleteFunc([]tunnel.Sender{Checked, one, other}, func(sender tunnel.Sender) bool {
			return core.Receive("tunnel", kerneltest.Packet{SG: flow, Sender: sender}) == nil
		})
		if !slices.Equal(passed, step.want) {
			t.Errorf("%+v: these pass: %x", step.feed, passed)
		}
	}
}

func TestTheNextProcessSeesThatAnImportIsGone(t *testing.T) {
	core := kerneltest.New(t).Core()
	ifIndex := core.AddLink("tunnel")
	pe := netip.MustParseAddr("192.0.2.1")
	a, b := rpec.AddressTarget(pe, 1), rpec.AddressTarget(pe, 2)
	for _, step := range []struct {
		targets []rpec.Community
		want    bool
	}{{[]rpec.Community{a}, false}, {[]rpec.Community{b, a}, false}, {[]rpec.Community{b}, true}, {[]rpec.Community{b}, false}, {nil, true}} {
		g := New(core.Netlink(), ifIndex)
		kerneltest.Check(t, g.Repair())
		lostOne, err := g.NoteImports(step.targets)
		if lostOne != step.want || err != nil {
			t.Errorf("%v: lost one: %t, %v", step.targets, lostOne, err)
		}
	}
}

package tib

import (
	"slices"
	"time"

	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/internal/vpn/upstream"
)

// forward never sends from the core to the core, nor back to where a packet came from. The tunnel leaves the outgoing
// list as soon as the last join goes: the prune delay would duplicate packets while another gateway takes over.
func (t *Table) forward(now time.Time, sg mcast.SG, f *state, served []string) {
	if t.config.ObserveOnly || f.isBeyondBoundary() {
		served = nil
	}
	native := t.nativePort(f)
	fromCore, toCore := t.corePorts(now, sg, f)
	f.out = nil
	if native.Kind != fib.NoPort {
		f.out = slices.DeleteFunc(slices.Clone(served), func(iface string) bool { return iface == native.Interface })
	}

	next := fib.Entry{In: native, Out: append(t.sitePorts(sg, f.out), toCore...), Feed: fromCore}
	if f.feed.isByRegister() {
		// Such packets go down the shared tree, even by the link that leads to their source.
		next.In, next.Out = fib.Port{Kind: fib.Register}, append(t.sitePorts(sg, served), toCore...)
	}
	isWanted := len(next.Out) > 0 || f.isSender
	// The entry of a flow that is left to a rival stays, and counts the rival's packets.
	next.Out = slices.DeleteFunc(next.Out, func(port fib.Port) bool { return port.Kind == fib.Site && t.standsBack(port.Interface, sg) })
	if isWanted && f.hop.IsDirect() && t.around.Senders.WantsPackets(f.hop.Interface, sg) {
		next.Out = append(next.Out, fib.Port{Kind: fib.Register})
	}
	if !isWanted || next.In.Kind == fib.NoPort {
		next = fib.Entry{}
	}

	if !f.forwarding.Equal(&next) {
		f.forwarding = next
		next.TakesQueued = f.isNew && next.In.Kind != fib.NoPort
		t.around.FIB.Set(sg, next)
	}
	f.isNew = false
}

// nativePort returns the port by which a flow's packets come on its source tree.
func (t *Table) nativePort(f *state) fib.Port {
	switch {
	case t.config.ObserveOnly, f.isBeyondBoundary():
		return fib.Port{}
	case f.hop.Local && f.hop.Interface != "":
		return fib.SitePort(f.hop.Interface)
	case f.hop.Remote:
		return fib.Port{Kind: fib.Core}
	}
	return fib.Port{}
}

func (t *Table) corePorts(now time.Time, sg mcast.SG, f *state) (from tunnel.Feed, to []fib.Port) {
	var joinedAt *upstream.Hop
	if f.hop.Remote && !f.staysAtSite && f.sent.isSet() && len(f.receivers) > 0 {
		joinedAt = &f.hop
	}
	isJoined := f.hop.Local && f.otherSitesAsk() && !t.config.ObserveOnly
	return t.around.Tunnels.From(sg, joinedAt), t.around.Tunnels.To(now, sg, isJoined, f.forwarding.GoesTo(fib.Core))
}

func (t *Table) sitePorts(sg mcast.SG, interfaces []string) (out []fib.Port) {
	for _, iface := range t.withoutLostAsserts(sg, interfaces) {
		out = append(out, fib.SitePort(iface))
	}
	return out
}

func (t *Table) withoutLostAsserts(sg mcast.SG, interfaces []string) []string {
	return slices.DeleteFunc(slices.Clone(interfaces), func(iface string) bool { return t.around.Router.LostAssert(iface, sg) })
}

// Forwards reports whether a flow would go out of an interface were it not for Asserts.
func (t *Table) Forwards(iface string, sg mcast.SG) bool {
	id := t.find(sg)
	return id != 0 && t.around.FIB.HasPlane() && slices.Contains(t.trees.At(id).Value.out, iface)
}

// CannotDeliver reports whether something is known to keep a flow's packets from an interface, and the counters do
// not say otherwise.
func (t *Table) CannotDeliver(iface string, sg mcast.SG) bool {
	id := t.find(sg)
	if id == 0 || t.isDoubling(iface, sg) {
		return false
	}
	f := &t.trees.At(id).Value
	concernsSite := f.reason != drop.None && f.reason != drop.Boundary && f.reason != drop.NoLeaf
	return concernsSite || t.isTunnelDown(sg, &f.hop)
}

func (t *Table) isTunnelDown(sg mcast.SG, hop *upstream.Hop) bool {
	return hop.Remote && t.around.Tunnels.Fitness(sg.Group, hop) == upstream.TunnelDown
}

package joins

import (
	"net/netip"
	"slices"
	"time"
	"unique"

	"sagw/internal/tunnel"
	"sagw/internal/vpn/upstream"
	"sagw/meshgroup"
	"sagw/pim"
)

// A PortKind says what lies behind a port.
type PortKind uint8

// The kinds of port.
const (
	NoPort   PortKind = iota
	Site              // one of the PIM interfaces
	Core              // the provider tunnel
	Register          // packets come out of Registers by it, and go to the gateway itself
)

// A Port is a way by which packets come in or go out.
type Port struct {
	Kind      PortKind
	Interface string                         // of a Site port
	endpoint  unique.Handle[tunnel.Endpoint] // shared, since most flows have one of a few
}

// CorePort returns the port that leads to one leaf or into one tree. Without an endpoint it is the tunnel as a whole.
func CorePort(e tunnel.Endpoint) Port {
	if !e.Address.IsValid() {
		return Port{Kind: Core}
	}
	return Port{Kind: Core, endpoint: unique.Make(e)}
}

// Endpoint returns what CorePort was given.
func (p Port) Endpoint() tunnel.Endpoint {
	if p.endpoint == (unique.Handle[tunnel.Endpoint]{}) {
		return tunnel.Endpoint{}
	}
	return p.endpoint.Value()
}

// SitePort returns the port of a PIM interface.
func SitePort(iface string) Port { return Port{Kind: Site, Interface: iface} }

// Forwarding says how a flow's packets should travel. The zero value is not at all. With an empty outgoing list they are
// only counted.
type Forwarding struct {
	In  Port
	Out []Port
	// Feed says whose packets are taken from the core. It is also set while they come in by Register, since the first
	// from the core ends that.
	Feed tunnel.Feed
}

func (f *Forwarding) equal(other *Forwarding) bool {
	return f.In == other.In && f.Feed == other.Feed && slices.Equal(f.Out, other.Out)
}

// GoesTo reports whether the outgoing list has a port of some kind.
func (f *Forwarding) GoesTo(kind PortKind) bool {
	return slices.ContainsFunc(f.Out, func(p Port) bool { return p.Kind == kind })
}

// A Senders is what the table asks about the hosts on the gateway's own LANs.
type Senders interface {
	// Has reports whether a host is known to send a flow.
	Has(meshgroup.SG) bool
	// Of returns the hosts that are known to send to a group.
	Of(group netip.Addr) []meshgroup.SG
	// WantsPackets reports whether the gateway itself needs the packets of a source that is directly connected.
	WantsPackets(iface string, sg meshgroup.SG) bool
}

// Tunnels is what the table asks about the core. It is told of every flow that is worked out.
type Tunnels interface {
	// From says how a flow comes from the VRF that we have joined it at. The hop is nil if there is none.
	From(sg meshgroup.SG, hop *upstream.Hop) tunnel.Feed
	// To returns the ports by which a flow goes to the other sites, if any has joined it. Set isRunning if it goes
	// there already.
	To(now time.Time, sg meshgroup.SG, isJoined, isRunning bool) []Port
}

// forward never sends from the core to the core, nor back to where a packet came from. The tunnel leaves the outgoing
// list as soon as the last join goes: the prune delay would duplicate packets while another gateway takes over.
func (t *Table) forward(now time.Time, sg meshgroup.SG, f *flow, served []string) {
	if t.config.ObserveOnly || f.isBeyondBoundary() {
		served = nil
	}
	native := t.nativePort(f)
	fromCore, toCore := t.corePorts(now, sg, f)
	f.out = nil
	if native.Kind != NoPort {
		f.out = slices.DeleteFunc(slices.Clone(served), func(iface string) bool { return iface == native.Interface })
	}
	t.around.Router.ForwardingChanged(pim.Flow(sg))

	next := Forwarding{In: native, Out: append(t.sitePorts(sg, f.out), toCore...), Feed: fromCore}
	if f.feed.isByRegister() {
		// Such packets go down the shared tree, even by the link that leads to their source.
		next.In, next.Out = Port{Kind: Register}, append(t.sitePorts(sg, served), toCore...)
	}
	isWanted := len(next.Out) > 0 || f.isSender
	if isWanted && f.hop.IsDirect() && t.around.Senders.WantsPackets(f.hop.Interface, sg) {
		next.Out = append(next.Out, Port{Kind: Register})
	}
	if !isWanted || next.In.Kind == NoPort {
		next = Forwarding{}
	}

	if !f.forwarding.equal(&next) {
		f.forwarding = next
		t.around.Forward(sg, next)
	}
}

// nativePort returns the port by which a flow's packets come on its source tree.
func (t *Table) nativePort(f *flow) Port {
	switch {
	case t.config.ObserveOnly, f.isBeyondBoundary():
		return Port{}
	case f.hop.Local && f.hop.Interface != "":
		return SitePort(f.hop.Interface)
	case f.hop.Remote:
		return Port{Kind: Core}
	}
	return Port{}
}

func (t *Table) corePorts(now time.Time, sg meshgroup.SG, f *flow) (from tunnel.Feed, to []Port) {
	var joinedAt *upstream.Hop
	if f.hop.Remote && !f.staysAtSite && f.sent.isSet() && len(f.receivers) > 0 {
		joinedAt = &f.hop
	}
	isJoined := f.hop.Local && f.otherSitesAsk() && !t.config.ObserveOnly
	return t.around.Tunnels.From(sg, joinedAt), t.around.Tunnels.To(now, sg, isJoined, f.forwarding.GoesTo(Core))
}

func (t *Table) sitePorts(sg meshgroup.SG, interfaces []string) (out []Port) {
	for _, iface := range t.withoutLostAsserts(sg, interfaces) {
		out = append(out, SitePort(iface))
	}
	return out
}

func (t *Table) withoutLostAsserts(sg meshgroup.SG, interfaces []string) []string {
	return slices.DeleteFunc(slices.Clone(interfaces), func(iface string) bool { return t.around.Router.LostAssert(iface, pim.Flow(sg)) })
}

// Forwards reports whether a flow would go out of an interface were it not for Asserts.
func (t *Table) Forwards(iface string, sg meshgroup.SG) bool {
	id := t.flows.Find(sg)
	return id != 0 && slices.Contains(t.flows.At(id).Value.out, iface)
}

package simulation

import (
	"cmp"
	"maps"
	"reflect"
	"slices"
	"time"

	"sagw/internal/fib"
	"sagw/internal/forwarding"
	"sagw/internal/host"
	"sagw/internal/host/sockets"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/rpec"
)

// A vrfKernel is a plane that keeps its entries whole, so that a packet can be followed from one VRF into the others.
// The network's lock guards its own fields.
type vrfKernel struct {
	plane
	network         *network
	config          tunnel.Config
	wanted, adopted entries
	droppedFeedsAt  time.Time // those that it had adopted
	imports         []rpec.Community
}

// entries are what one process has given to the kernel.
type entries struct {
	flows   map[mcast.SG]fib.Entry
	members tunnel.Members
}

func (m extranetMachine) OpenPlane(c tunnel.Config, instance sockets.Instance, _ host.Link, upcall func(fib.Upcall)) (forwarding.Plane, error) {
	k := &m.vrfIn(instance).kernel
	k.open(c, upcall)
	k.change(func() {
		left := entries{flows: map[mcast.SG]fib.Entry{}, members: k.members()}
		for _, sg := range slices.AppendSeq(slices.Collect(maps.Keys(k.wanted.flows)), maps.Keys(k.adopted.flows)) {
			left.flows[sg] = k.flow(sg)
		}
		k.config, k.adopted, k.wanted = c, left, entries{flows: map[mcast.SG]fib.Entry{}}
		k.hasAdopted = len(left.flows) > 0
	})
	return k, nil
}

// change follows every packet anew, so that no state of the kernels is too brief to be seen.
func (k *vrfKernel) change(apply func()) {
	k.network.locked(func() {
		apply()
		k.network.followAllPackets()
	})
}

func (k *vrfKernel) SetFlow(sg mcast.SG, f fib.Entry) error {
	k.network.locked(func() {
		k.wanted.flows[sg] = f
		if f.In.Kind == fib.NoPort {
			delete(k.wanted.flows, sg)
		}
		if old, isAdopted := k.adopted.flows[sg]; isAdopted {
			old.Feed = cmp.Or(f.Feed, old.Feed)
			k.adopted.flows[sg] = old
		}
		k.network.followPackets(sg)
	})
	return k.plane.SetFlow(sg, f)
}

func (k *vrfKernel) SetMembers(members tunnel.Members) error {
	k.tunnel.setMembers(members)
	if !reflect.DeepEqual(members, k.wanted.members) { // the gateway repeats them every few seconds
		k.change(func() { k.wanted.members = members })
	}
	return nil
}

func (k *vrfKernel) SetImports(targets []rpec.Community) (lostOne bool, _ error) {
	lostOne = slices.ContainsFunc(k.imports, func(old rpec.Community) bool { return !slices.Contains(targets, old) })
	k.imports = targets
	if !lostOne {
		return false, nil
	}
	k.change(func() {
		for sg, f := range k.adopted.flows {
			f.Feed, k.droppedFeedsAt = tunnel.Feed{}, time.Now()
			k.adopted.flows[sg] = f
		}
	})
	return true, nil
}

func (k *vrfKernel) RemoveStale() error {
	k.change(func() { k.adopted = entries{} })
	return k.plane.RemoveStale()
}

func (k *vrfKernel) Close() {
	k.change(func() { k.wanted, k.adopted, k.imports = entries{}, entries{}, nil })
	k.plane.Close()
}

func (k *vrfKernel) members() tunnel.Members {
	return tunnel.Members{
		IPv4: tunnel.Distinct(slices.Concat(k.wanted.members.IPv4, k.adopted.members.IPv4)),
		IPv6: tunnel.Distinct(slices.Concat(k.wanted.members.IPv6, k.adopted.members.IPv6)),
	}
}

// flow never narrows an adopted entry. But a flow has one way into the core, and the new process's replaces the old.
func (k *vrfKernel) flow(sg mcast.SG) fib.Entry {
	f, isWanted := k.wanted.flows[sg]
	old := k.adopted.flows[sg]
	if !isWanted {
		return old
	}
	if f.In != old.In {
		return f
	}
	isReplaced := func(p fib.Port) bool {
		return slices.Contains(f.Out, p) || p.Kind == fib.Core && f.GoesTo(fib.Core)
	}
	f.Out = append(slices.DeleteFunc(slices.Clone(old.Out), isReplaced), f.Out...)
	f.Feed = cmp.Or(f.Feed, old.Feed)
	return f
}

// copiesOf returns where the packets of a flow are sent in the core.
func (k *vrfKernel) copiesOf(f fib.Entry) (to []tunnel.Endpoint) {
	for _, port := range f.Out {
		switch {
		case port.Kind != fib.Core:
		case port.Endpoint().Address.IsValid():
			to = append(to, port.Endpoint())
		case k.config.Kind == tunnel.PIMSSM:
			to = append(to, k.config.Own())
		case k.config.Kind == tunnel.VXLAN:
			to = append(to, k.members().All()...)
		default:
			to = append(to, k.members().IPv4...)
		}
	}
	return to
}

// takes reports whether a root's copy enters the VRF of a flow with this feed.
func (k *vrfKernel) takes(feed tunnel.Feed, root *tunnel.Config, to tunnel.Endpoint) bool {
	if k.config.Kind == tunnel.VXLAN {
		isFromFeed := feed.Sender == tunnel.Sender{} || feed.Sender == tunnel.SenderAt(root.Own())
		return to == k.config.Own() && root.Local == feed.Expected().Address && isFromFeed
	}
	arrival := tunnel.Endpoint{Address: root.Local, Label: to.Label, Group: to.Group}
	reachesGateway := k.config.Kind == tunnel.PIMSSM || to.Address == k.config.Local
	return reachesGateway && (arrival == feed.Inclusive || arrival == feed.Selective)
}

// copiesFrom returns how often each packet that a VRF's host sends comes out on another's, or its own, receiverLAN.
func (v *vrf) copiesFrom(root *vrf, sg mcast.SG) (copies int) {
	sent, received := root.kernel.flow(sg), v.kernel.flow(sg)
	if sent.In != fib.SitePort(sourceLAN) || !slices.Contains(received.Out, fib.SitePort(receiverLAN)) {
		return 0
	}
	if received.In.Kind != fib.Core {
		return either(root == v, 1, 0)
	}
	for _, to := range root.kernel.copiesOf(sent) {
		if v.kernel.takes(received.Feed, &root.kernel.config, to) {
			copies++
		}
	}
	return copies
}

// followPackets records who gets the packets of all hosts that send one (S,G).
func (n *network) followPackets(sg mcast.SG) {
	roots := n.vrfsWith(sg.Source)
	for _, v := range n.vrfs {
		total := 0
		for _, root := range roots {
			copies := v.copiesFrom(root, sg)
			v.getsFrom.set(stream{root, sg.Group}, copies > 0)
			total += copies
		}
		v.getsTwice.set(sg, total > 1)
		switch {
		case total > 0:
			v.gets.set(sg, true)
		case v.gets.has(sg): // two VRFs of a gateway change one after the other, and a break that takes no time is no gap
			v.gets.hold(sg, time.Nanosecond)
		}
	}
}

func (n *network) followAllPackets() {
	for _, sg := range extranetFlows {
		n.followPackets(sg)
	}
}

package forwarding

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"sagw/internal/host/sockets"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/rpec"
)

// A junction connects a VPN to tunnel devices that all VPNs share. It is a veth pair, since tc cannot hand a packet to
// another namespace: one end is the VPN's multicast interface, and the other is in the provider's network.
//
//	VPN -> provider's end: a filter for each flow -> sender
//	VPN <- its gate <- provider's end <- receiver: an inlet for each root's tunnel, or the chain of the VPN's own label
//
// There is no device for a PE or a tree, so a change costs one filter, which the kernel replaces between two packets.
type junction struct {
	*device
	core             *netlinkConn
	receiver, sender *sharedDevice
	endIndex         int // of the provider's end, and so the number of the VPN's chain on the receiver

	mu                         sync.Mutex // for what follows, and for the state of the carrier
	senderIndex, receiverIndex int
	inbound, outbound          *filterTable // on the receiver, and on the provider's end
	inlets                     inlets
	gate                       gate
	isProbed                   bool
}

// openJunction leaves all that can fail for want of a module to repairJunction.
func openJunction(s setting, receiver, sender *sharedDevice) (*junction, error) {
	core, err := dialNetlink(sockets.Place{})
	if err != nil {
		return nil, err
	}
	_ = core.raw.Socket.SetExtAck(true) // so that the kernel says why it refuses a filter
	j := &junction{core: core, receiver: receiver, sender: sender, device: &device{setting: s}}
	d, err := openDevice(s, j.fitsPair, j.createPair)
	if err != nil {
		core.close()
		return nil, err
	}
	j.device = d
	end, err := core.LinkByName(j.endName())
	if err != nil {
		j.remove()
		return nil, err
	}
	j.endIndex = end.Attrs().Index
	j.inbound, j.outbound = newFilterTable(core, j.ownChain()), newFilterTable(core, j.ownChain())
	j.inlets, j.gate = newInlets(), newGate(d)
	return j, nil
}

// isJunction is for a device that is known to be ours.
func isJunction(link netlink.Link) bool { return link.Type() == "veth" }

func (j *junction) endName() string  { return j.config.DeviceName() + "p" }
func (j *junction) ownChain() uint32 { return uint32(j.endIndex) }

func (j *junction) endAlias() string {
	if j.sender == j.receiver {
		return userAlias + j.receiver.name
	}
	return userAlias + j.receiver.name + " " + j.sender.name
}

func (j *junction) fitsPair(link netlink.Link) bool {
	if link.Type() != "veth" || link.Attrs().Name != j.config.DeviceName() {
		return false
	}
	end, err := j.core.LinkByName(j.endName())
	if err != nil {
		return false
	}
	arePeers := link.Attrs().ParentIndex == end.Attrs().Index && end.Attrs().ParentIndex == link.Attrs().Index
	return arePeers && end.Attrs().Alias == j.endAlias()
}

func (j *junction) createPair() error {
	old, err := j.core.LinkByName(j.endName())
	if err == nil && strings.HasPrefix(old.Attrs().Alias, userAlias) {
		j.holdDowns.start(j.config.DeviceName(), tenant{}, true) // its other end is in another namespace
		_ = j.core.LinkDel(old)
	}
	warnIfUnswept(j.core.sweepShared())
	err = j.claimName()
	if err != nil {
		return err
	}

	sharing.Lock() // so that VPNs that start together do not interrupt each other's sweeps
	defer sharing.Unlock()
	pair := netlink.NewVeth(netlink.NewLinkAttrs())
	pair.Name, pair.PeerName, pair.MTU = j.endName(), j.config.DeviceName(), j.config.MTU
	if j.place.Namespace != "" {
		namespace, err := netns.GetFromPath(j.place.Path())
		if err != nil {
			return err
		}
		defer namespace.Close()
		pair.PeerNamespace = netlink.NsFd(namespace)
	}
	err = j.core.LinkAdd(pair)
	switch {
	case errors.Is(err, unix.EOPNOTSUPP):
		return errors.New("the kernel lacks the module veth")
	case err != nil:
		return fmt.Errorf("making it and its peer %s: %w", pair.Name, err)
	}

	// Without its master, it would look like a leftover to a VPN that has no VRF.
	own, err := j.netlink.LinkByName(pair.PeerName)
	if err == nil {
		err = errors.Join(j.netlink.LinkSetMasterByIndex(own, j.master), j.core.LinkSetAlias(pair, j.endAlias()))
	}
	if err != nil {
		_ = j.core.LinkDel(pair)
	}
	return err
}

// repairJunction sees to the devices, and finds out which filters are missing. The caller holds the lock.
func (j *junction) repairJunction() error {
	end, err := j.core.LinkByIndex(j.endIndex)
	if err == nil {
		err = j.core.readyInCore(end, j.endAlias(), j.config.MTU)
	}
	if err != nil {
		return fmt.Errorf("its peer %s: %w", j.endName(), err)
	}
	err = j.repairShared()
	if err != nil {
		return err
	}
	err = cmp.Or(j.probe(), j.core.dropTheRest(j.receiverIndex, j.ownChain()), j.repairGate())
	if err != nil {
		return err
	}
	return errors.Join(j.loadInbound(j.receiverIndex), j.outbound.load(j.endIndex), j.repair())
}

func (j *junction) repairGate() error {
	err := cmp.Or(j.gate.repair(), j.gate.passChecked())
	if err != nil {
		return err
	}
	return j.gate.dropTheRest()
}

func (j *junction) repairShared() error {
	sharing.Lock()
	defer sharing.Unlock()
	senderIndex, err := j.core.ensureShared(j.sender)
	if err != nil {
		return err
	}
	j.senderIndex, j.receiverIndex = senderIndex, senderIndex
	if j.receiver != j.sender {
		j.receiverIndex, err = j.core.ensureShared(j.receiver)
	}
	return err
}

// probe tries the actions of flows in a chain that no packet reaches, so that a missing module is named before a flow comes.
func (j *junction) probe() error {
	if j.isProbed {
		return nil
	}
	local := j.config.Local
	f := flowFilter(lastChain, mcast.SG{Source: local, Group: local}, addressTo(local, local), pushEthernet(checkedSender), sendTo(&j.senderIndex))
	_, err := j.core.putFilter(j.endIndex, &f, 0, nil)
	err = cmp.Or(err, j.core.deleteFilter(j.endIndex, filterPosition{chain: lastChain}))
	if errors.Is(err, unix.EINVAL) {
		return fmt.Errorf("the kernel refuses its tc actions, which need Linux 5.14: %w", err)
	}
	j.isProbed = err == nil
	return err
}

// syncFilters returns the first failure.
func (j *junction) syncFilters() error { return cmp.Or(j.inbound.sync(), j.outbound.sync()) }

func purposeOf(sg mcast.SG) string { return fmt.Sprintf("the flow (%v, %v)", sg.Source, sg.Group) }

// takeFlow leads a flow's tunnels to the gate, and lets it through. The carrier's settle opens or closes one inlet.
func (j *junction) takeFlow(sg mcast.SG, feed tunnel.Feed, settle func(tunnel.Endpoint) error) error {
	err := j.gate.admit(sg, feed)
	for _, e := range j.inlets.setFeed(sg, feed) {
		err = errors.Join(err, settle(e))
	}
	return err
}

// send does a flow's actions, or with none drops it.
func (j *junction) send(sg mcast.SG, actions ...action) error {
	if len(actions) == 0 {
		return j.outbound.unset(purposeOf(sg))
	}
	return j.outbound.set(purposeOf(sg), flowFilter(0, sg, actions...))
}

func (j *junction) setImports(targets []rpec.Community) (lostOne bool, err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	lostOne, err = j.gate.noteImports(targets)
	if !lostOne {
		return false, err
	}
	return true, errors.Join(err, j.gate.removeStale(), j.inbound.removeStale())
}

func (j *junction) removeStale() error {
	j.mu.Lock()
	defer j.mu.Unlock()
	return errors.Join(j.inbound.removeStale(), j.outbound.removeStale(), j.gate.removeStale())
}

func (j *junction) leave() { j.core.close() }

func (j *junction) remove() {
	j.device.remove()
	end, err := j.core.LinkByIndex(j.endIndex)
	if err == nil && end.Attrs().Name == j.endName() {
		_ = j.core.LinkDel(end) // the VPN's end has been moved away
	}
	warnIfUnswept(j.core.sweepShared())
	j.core.close()
}

// Package junction connects a VPN to tunnel devices that all VPNs share. It uses a veth pair, since tc cannot hand a packet
// to another namespace: one end is the VPN's multicast interface, and the other is in the provider's network.
//
//	VPN -> provider's end: a filter for each flow -> sender
//	VPN <- its gate <- provider's end <- receiver: an inlet for each root's tunnel, or the chain of the VPN's own label
//
// There is no device for a PE or a tree, so a change costs one filter, which the kernel replaces between two packets.
package junction

import (
	"cmp"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/carrier"
	"sagw/internal/forwarding/gate"
	"sagw/internal/forwarding/kernel"
	"sagw/internal/forwarding/tc"
	"sagw/internal/host/sockets"
	"sagw/internal/mcast"
	"sagw/rpec"
)

// DeviceType is the carrier.Kind's.
const DeviceType = "veth"

// maxFilters bounds the kernel's memory for one direction of one VPN.
const maxFilters = 100_000

// A Junction is the greater part of a carrier.Carrier. It is not safe for concurrent use, but for Index and Intact.
type Junction struct {
	*carrier.Device
	Core              kernel.Netlink // in the provider's network
	Inbound, Outbound *tc.Table      // on the receiver, and on the provider's end

	pair                                 pair
	receiver, sender                     *SharedDevice
	endIndex, senderIndex, receiverIndex int
	inlets                               inlets
	gate                                 *gate.Gate
	udpPort                              uint16 // that it has opened, perhaps for a sender that could not be made
	hasTriedActions                      bool
}

// Open leaves all that can fail for want of a module to Repair. The receiver and the sender may be one.
func Open(s carrier.Setting, receiver, sender *SharedDevice) (*Junction, error) {
	core, err := s.Kernel.DialNetlink(sockets.Instance{})
	if err != nil {
		return nil, err
	}
	core.ExplainRefusals()
	j := &Junction{Core: core, pair: newPair(&s, core, receiver, sender), receiver: receiver, sender: sender, inlets: newInlets()}
	j.Device, err = carrier.OpenDevice(s, j.pair.fits, j.pair.create)
	if err != nil {
		core.Close()
		return nil, err
	}
	end, err := core.LinkByName(j.pair.endName)
	if err != nil {
		j.Remove()
		return nil, err
	}
	j.endIndex = end.Attrs().Index
	j.Inbound, j.Outbound = tc.NewTable(core, j.OwnChain(), maxFilters), tc.NewTable(core, j.OwnChain(), maxFilters)
	j.gate = gate.New(s.Netlink, j.Index())
	return j, nil
}

// OwnChain returns the VPN's chain on the receiver, which has the number of the provider's end.
func (j *Junction) OwnChain() uint32 { return uint32(j.endIndex) }

// ToVPN hands a packet from the receiver to the gate.
func (j *Junction) ToVPN() tc.Action { return tc.SendTo(&j.endIndex) }

// CopyToCore has the sender send a copy.
func (j *Junction) CopyToCore() tc.Action { return tc.SendCopyTo(&j.senderIndex) }

// ToInlets shows a packet to the receiver, as if the core had brought it.
func (j *Junction) ToInlets() tc.Action { return tc.DeliverTo(&j.receiverIndex) }

func (j *Junction) receiverIngress() tc.Ingress {
	return tc.Ingress{Netlink: j.Core, IfIndex: j.receiverIndex}
}

// Repair sees to the devices, and finds out which filters are missing. SyncFilters then adds those.
func (j *Junction) Repair() error {
	end, err := j.Core.LinkByIndex(j.endIndex)
	if err == nil {
		err = readyInCore(j.Core, end, j.pair.endAlias, j.Config.MTU)
	}
	if err != nil {
		return fmt.Errorf("its peer %s: %w", j.pair.endName, err)
	}
	err = j.repairShared()
	if err != nil {
		return err
	}
	err = cmp.Or(j.tryActions(), j.receiverIngress().DropTheRest(j.OwnChain()), j.repairGate())
	if err != nil {
		return err
	}
	return errors.Join(j.loadInbound(), j.Outbound.Load(j.endIndex), j.Device.Repair())
}

func (j *Junction) repairGate() error {
	err := cmp.Or(j.gate.Repair(), j.gate.PassChecked())
	if err != nil {
		return err
	}
	return j.gate.DropTheRest()
}

func (j *Junction) repairShared() error {
	sharing.Lock()
	defer sharing.Unlock()
	senderIndex, err := j.sender.ensure(j.Core)
	if err != nil {
		return err
	}
	j.senderIndex, j.receiverIndex = senderIndex, senderIndex
	if j.receiver != j.sender {
		j.receiverIndex, err = j.receiver.ensure(j.Core)
	}
	return err
}

// tryActions tries those of flows, so that a missing module is named before a flow comes.
func (j *Junction) tryActions() error {
	if j.hasTriedActions {
		return nil
	}
	local := j.Config.Local
	f := tc.FlowFilter(0, mcast.SG{Source: local, Group: local}, tc.AddressTo(local, local), tc.PushEthernet(gate.Checked), tc.SendTo(&j.senderIndex))
	err := tc.Ingress{Netlink: j.Core, IfIndex: j.endIndex}.Try(f)
	if errors.Is(err, unix.EINVAL) {
		return fmt.Errorf("the kernel refuses its tc actions, which need Linux 5.14: %w", err)
	}
	j.hasTriedActions = err == nil
	return err
}

// SyncFilters returns the first failure.
func (j *Junction) SyncFilters() error { return cmp.Or(j.Inbound.Sync(), j.Outbound.Sync()) }

// Send does some actions to a flow that leaves the VPN, or with none drops it.
func (j *Junction) Send(sg mcast.SG, actions ...tc.Action) error {
	if len(actions) == 0 {
		return j.Outbound.Unset(tc.FlowPurpose(sg))
	}
	return j.Outbound.Set(tc.FlowPurpose(sg), tc.FlowFilter(0, sg, actions...))
}

func (j *Junction) SetImports(targets []rpec.Community) (lostOne bool, err error) {
	lostOne, err = j.gate.NoteImports(targets)
	if !lostOne {
		return false, err
	}
	return true, errors.Join(err, j.gate.RemoveStale(), j.Inbound.RemoveStale())
}

func (j *Junction) RemoveStale() error {
	return errors.Join(j.Inbound.RemoveStale(), j.Outbound.RemoveStale(), j.gate.RemoveStale())
}

func (j *Junction) Leave() { j.Core.Close() }

func (j *Junction) Remove() {
	j.Device.Remove()
	end, err := j.Core.LinkByIndex(j.endIndex)
	if err == nil && end.Attrs().Name == j.pair.endName {
		_ = j.Core.LinkDel(end) // the VPN's end has been moved away
	}
	kernel.WarnIfLeftBehind(sweep(j.Core, j.udpPort))
	j.Core.Close()
}

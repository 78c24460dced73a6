package junction

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/tc"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
)

// An Inlet leads one root's tunnel into a VPN, and any number of VPNs may have one for the same tunnel (RFC 7900
// section 8). Each has three filters of its own on the receiver, so that it comes and goes without a break for the others:
//
//	chain 0:          an entrance, which names the sender; a packet takes the first VPN's
//	the tunnel's chain: a copy to the VPN, whose gate then picks its flows; and after all copies, a drop
type Inlet struct {
	IsIPv6  bool // which only a label depends on
	IsLocal bool // the root is a VPN of this gateway

	flows        int
	isProbed     bool
	lingersUntil time.Time
	sender       tunnel.Sender
}

// lingerTime is how long, at least, a tunnel is still taken after its root has moved a flow to another. The root's route
// may well arrive before its last packet on the old one.
const lingerTime = 5 * time.Second

// firstInletChain is above the chains of the VPNs, which are numbered as their interfaces are.
const firstInletChain = (tc.LastChain + 1) / 2

var (
	inletCopies = tc.Stage{Priority: 1, Protocol: unix.ETH_P_ALL, Classifier: "basic", Sharing: tc.ByHandle}
	inletEnds   = tc.Stage{Priority: 2, Protocol: unix.ETH_P_ALL, Classifier: "basic", Sharing: tc.ByHandle}
)

// inletChain may be the same for two tunnels, since the gates tell their packets apart.
func inletChain(entrance tc.ID) uint32 { return firstInletChain + uint32(entrance%firstInletChain) }

// inlets are those of one VPN.
type inlets struct {
	byTunnel   map[tunnel.Endpoint]*Inlet
	feeds      map[mcast.SG]tunnel.Feed
	chainUsers map[uint32][]string // the purposes of the entrances
}

func newInlets() inlets {
	return inlets{map[tunnel.Endpoint]*Inlet{}, map[mcast.SG]tunnel.Feed{}, map[uint32][]string{}}
}

func tunnelsOf(feed tunnel.Feed) []tunnel.Endpoint {
	isMissing := func(e tunnel.Endpoint) bool { return !e.Address.IsValid() }
	return slices.Compact(slices.DeleteFunc([]tunnel.Endpoint{feed.Inclusive, feed.Selective}, isMissing))
}

// setFeed counts a flow on its tunnels, and returns those whose inlets may have to open or close.
func (t *inlets) setFeed(sg mcast.SG, feed tunnel.Feed) (changed []tunnel.Endpoint) {
	old := t.feeds[sg]
	t.feeds[sg] = feed
	if feed == (tunnel.Feed{}) {
		delete(t.feeds, sg)
	}
	taken, left := tunnelsOf(feed), tunnelsOf(old)
	for _, e := range taken {
		in := cmp.Or(t.byTunnel[e], &Inlet{})
		in.flows++
		in.sender, in.IsIPv6, in.IsLocal = feed.Sender, sg.Group.Is6(), feed.IsLocal
		t.byTunnel[e] = in
	}
	for _, e := range left {
		t.byTunnel[e].flows--
		rootHasMovedIt := feed.Sender == old.Sender && !slices.Contains(taken, e)
		if rootHasMovedIt {
			t.byTunnel[e].lingersUntil = time.Now().Add(lingerTime)
		}
	}
	return append(taken, left...)
}

// TakeFlow lets a flow through the gate. The carrier's settle then opens or closes the inlet of each tunnel that it concerns.
func (j *Junction) TakeFlow(sg mcast.SG, feed tunnel.Feed, settle func(tunnel.Endpoint) error) error {
	err := j.gate.Admit(sg, feed)
	for _, e := range j.inlets.setFeed(sg, feed) {
		err = errors.Join(err, settle(e))
	}
	return err
}

// TakeProbes makes these the tunnels that need an inlet even without a flow. The carrier then settles all InletTunnels.
func (j *Junction) TakeProbes(feeds []tunnel.Feed) {
	for _, in := range j.inlets.byTunnel {
		in.isProbed = false
	}
	for _, feed := range feeds {
		in := cmp.Or(j.inlets.byTunnel[feed.Inclusive], &Inlet{sender: feed.Sender})
		in.isProbed = true
		j.inlets.byTunnel[feed.Inclusive] = in
	}
}

// NeededInlet returns nil if there is no more need of one for the tunnel.
func (j *Junction) NeededInlet(e tunnel.Endpoint) *Inlet {
	in := j.inlets.byTunnel[e]
	if in != nil && in.flows == 0 && !in.isProbed && time.Now().After(in.lingersUntil) {
		delete(j.inlets.byTunnel, e)
		return nil
	}
	return in
}

// InletTunnels returns the tunnels that have an inlet.
func (j *Junction) InletTunnels() []tunnel.Endpoint {
	return slices.Collect(maps.Keys(j.inlets.byTunnel))
}

func inletPurposes(chain uint32) (copying, dropping string) {
	return fmt.Sprint("the copy in chain ", chain), fmt.Sprint("the end of chain ", chain)
}

// OpenInlet takes an entrance, whose actions leave a packet with its IP header in front.
func (j *Junction) OpenInlet(purpose string, in *Inlet, entrance tc.Filter) error {
	chain := inletChain(tc.IDOf(purpose))
	if !slices.Contains(j.inlets.chainUsers[chain], purpose) {
		j.inlets.chainUsers[chain] = append(j.inlets.chainUsers[chain], purpose)
	}
	copying, dropping := inletPurposes(chain)
	err := j.Inbound.Set(dropping, tc.Filter{Chain: chain, Stage: inletEnds, Actions: []tc.Action{tc.Drop()}})
	if err != nil {
		return err
	}
	entrance.Sharing = tc.ByPriority
	entrance.Actions = append(entrance.Actions, tc.PushEthernet(in.sender), tc.GoToChain(chain))
	return errors.Join(
		j.Inbound.Set(copying, tc.Filter{Chain: chain, Stage: inletCopies, Actions: []tc.Action{tc.SendCopyTo(&j.endIndex)}}),
		j.Inbound.Set(purpose, entrance),
	)
}

// CloseInlet undoes OpenInlet.
func (j *Junction) CloseInlet(purpose string) error {
	chain := inletChain(tc.IDOf(purpose))
	users := slices.DeleteFunc(j.inlets.chainUsers[chain], func(user string) bool { return user == purpose })
	j.inlets.chainUsers[chain] = users
	err := j.Inbound.Unset(purpose)
	if len(users) > 0 {
		return err
	}
	delete(j.inlets.chainUsers, chain)
	copying, dropping := inletPurposes(chain)
	return errors.Join(err, j.Inbound.Unset(copying), j.Inbound.Unset(dropping))
}

// AdoptedEntrances returns those that an earlier process left for the VPN.
func (j *Junction) AdoptedEntrances() ([]tc.Found, error) {
	entrances, err := j.receiverIngress().Read(0)
	return slices.DeleteFunc(entrances, func(f tc.Found) bool { return !j.Inbound.HasAdopted(f) }), err
}

// loadInbound reads the chains of the receiver in which the VPN has filters, or should have.
func (j *Junction) loadInbound() error {
	found, err := j.receiverIngress().Read(0)
	if err != nil {
		return err
	}
	chains := slices.AppendSeq([]uint32{j.OwnChain()}, maps.Keys(j.inlets.chainUsers))
	for _, entrance := range found {
		if entrance.Owner == j.OwnChain() {
			chains = append(chains, inletChain(entrance.ID))
		}
	}
	slices.Sort(chains)
	for _, chain := range slices.Compact(chains) {
		more, err := j.receiverIngress().Read(chain)
		if err != nil {
			return err
		}
		found = append(found, more...)
	}
	j.Inbound.LoadFrom(j.receiverIndex, found)
	return nil
}

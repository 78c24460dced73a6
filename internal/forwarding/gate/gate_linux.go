// Package gate filters the ingress of a VPN's tunnel interface. It passes each flow from the VRF at which it is joined,
// known by the source MAC address, and drops all else (RFC 7900 section 7.5).
package gate

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
	"sagw/internal/forwarding/tc"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/rpec"
)

// Checked is the sender of the packets that a filter for their flow and PE has passed already.
var Checked = tunnel.Sender{0: 0x02}

var checkedStage = tc.Stage{Priority: 20, Protocol: unix.ETH_P_ALL, Classifier: "flower"}

// A Gate is the filters of one interface. It is not safe for concurrent use.
type Gate struct {
	ingress tc.Ingress
	filters *tc.Table
}

// New returns a gate that only notes what is wanted, until Repair.
func New(conn kernel.Netlink, ifIndex int) *Gate {
	const owner = 1           // of which the device has no other
	const limit = math.MaxInt // a VPN's flows have a limit of their own
	return &Gate{tc.Ingress{Netlink: conn, IfIndex: ifIndex}, tc.NewTable(conn, owner, limit)}
}

// Repair restores the filters of the flows. The first time, it adopts those of an earlier process.
func (g *Gate) Repair() error {
	err := cmp.Or(g.ingress.AddQdisc(), g.filters.Load(g.ingress.IfIndex))
	if err != nil {
		return err
	}
	return g.filters.Sync()
}

// DropTheRest closes the gate to all that is not admitted.
func (g *Gate) DropTheRest() error { return g.ingress.DropTheRest(0) }

// PassChecked admits all that comes from Checked.
func (g *Gate) PassChecked() error {
	return g.filters.Set("checked packets", tc.Filter{Stage: checkedStage, Match: tc.SenderIs(Checked), Actions: []tc.Action{tc.Pass()}})
}

// Admit passes a flow from one VRF, from any if the sender is zero, or with no feed from none.
func (g *Gate) Admit(sg mcast.SG, feed tunnel.Feed) error {
	// The kernel cannot replace a filter by one that matches other fields.
	fromOne := tc.FlowPurpose(sg)
	fromAny := fromOne + " from any VRF"
	f := tc.FlowFilter(0, sg, tc.Pass())
	if feed.IsLocal {
		// VXLAN hands a packet over within the host with its route, from which IPv6 would take the incoming interface.
		f.Actions = []tc.Action{tc.ForgetRoute(), tc.Pass()}
	}
	switch {
	case feed == tunnel.Feed{}:
		return errors.Join(g.filters.Unset(fromOne), g.filters.Unset(fromAny))
	case feed.Sender == tunnel.Sender{}:
		return errors.Join(g.filters.Set(fromAny, f), g.filters.Remove(fromOne))
	}
	f.Match = f.Match.And(tc.SenderIs(feed.Sender))
	return errors.Join(g.filters.Set(fromOne, f), g.filters.Remove(fromAny))
}

// NoteImports keeps a filter for each target in a chain that no packet reaches, where the next process finds it. It
// reports whether a target is gone since the last note.
func (g *Gate) NoteImports(targets []rpec.Community) (lostOne bool, err error) {
	var purposes []string
	for _, target := range targets {
		purpose := fmt.Sprint("the import of ", target)
		purposes = append(purposes, purpose)
		err = cmp.Or(err, g.filters.Set(purpose, tc.Filter{Chain: tc.LastChain, Stage: tc.LastStage, Actions: []tc.Action{tc.Drop()}}))
	}
	lostOne, failed := g.filters.RemoveOthers(tc.LastChain, purposes)
	return lostOne, cmp.Or(err, failed)
}

// RemoveStale drops the flows that an earlier process admitted, and this one has not.
func (g *Gate) RemoveStale() error { return g.filters.RemoveStale() }

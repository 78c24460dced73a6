package forwarding

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/rpec"
)

// checkedSender is on the packets that a filter for their flow and PE has passed already.
var checkedSender = tunnel.Sender{0: 0x02}

var checkedStage = stage{20, unix.ETH_P_ALL, "flower"}

// A gate is the filters on the ingress of a VPN's tunnel interface. It passes each flow from the VRF at which it is joined,
// known by the source MAC address, and drops all else (RFC 7900 section 7.5). It is not safe for concurrent use.
type gate struct {
	*filterTable
	device int
}

func newGate(d *device) gate {
	const owner = 1 // of which the device has no other
	g := gate{newFilterTable(d.netlink, owner), d.ifIndex}
	g.limit = math.MaxInt // a VPN's flows have a limit of their own
	return g
}

// repair restores the filters of the flows.
func (g gate) repair() error {
	err := cmp.Or(g.netlink.addFilterQdisc(g.device), g.load(g.device))
	if err != nil {
		return err
	}
	return g.sync()
}

func (g gate) dropTheRest() error { return g.netlink.dropTheRest(g.device, 0) }

func (g gate) passChecked() error {
	return g.set("checked packets", filter{0, checkedStage, []*nl.RtAttr{matchSender(checkedSender)}, []action{pass()}})
}

// admit passes a flow from one VRF, from any if the sender is zero, or with no feed from none.
func (g gate) admit(sg mcast.SG, feed tunnel.Feed) error {
	// The kernel cannot replace a filter by one that matches other fields.
	fromOne, fromAny := purposeOf(sg), purposeOf(sg)+" from any VRF"
	f := flowFilter(0, sg, pass())
	if feed.IsLocal {
		// VXLAN hands a packet over within the host with its route, from which IPv6 would take the incoming interface.
		f = flowFilter(0, sg, forgetRoute(), pass())
	}
	switch {
	case feed == tunnel.Feed{}:
		return errors.Join(g.unset(fromOne), g.unset(fromAny))
	case feed.Sender == tunnel.Sender{}:
		return errors.Join(g.set(fromAny, f), g.remove(fromOne))
	}
	f.match = append(f.match, matchSender(feed.Sender))
	return errors.Join(g.set(fromOne, f), g.remove(fromAny))
}

// noteImports keeps a filter for each target in a chain that no packet reaches, where the next process finds it.
func (g gate) noteImports(targets []rpec.Community) (lostOne bool, err error) {
	isImported := map[filterID]bool{}
	for _, target := range targets {
		purpose := fmt.Sprint("the import of ", target)
		isImported[idOf(purpose)] = true
		err = cmp.Or(err, g.set(purpose, filter{chain: lastChain, stage: lastStage, actions: []action{drop()}}))
	}
	for id, f := range g.installed {
		if f.chain == lastChain && !isImported[id] {
			lostOne = true
			err = cmp.Or(err, g.removeByID(id))
		}
	}
	return lostOne, err
}

func matchSender(sender tunnel.Sender) *nl.RtAttr {
	return nl.NewRtAttr(nl.TCA_FLOWER_KEY_ETH_SRC, sender[:])
}

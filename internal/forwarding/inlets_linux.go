package forwarding

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/mcast"
	"sagw/internal/tunnel"
)

// An inlet leads one root's tunnel into a VPN, and any number of VPNs may have one for the same tunnel (RFC 7900
// section 8). Each has three filters of its own on the receiver, so that it comes and goes without a break for the others:
//
//	chain 0:          an entrance, which names the sender; a packet takes the first VPN's
//	the tunnel's chain: a copy to the VPN, whose gate then picks its flows; and after all copies, a drop
type inlet struct {
	flows        int
	lingersUntil time.Time
	sender       tunnel.Sender
	isIPv6       bool // which only a label depends on
	isLocal      bool
}

// lingerTime is how long, at least, a tunnel is still taken after its root has moved a flow to another. The root's route
// may well arrive before its last packet on the old one.
const lingerTime = 5 * time.Second

// firstInletChain is above the chains of the VPNs, which are numbered as their interfaces are.
const firstInletChain = (lastChain + 1) / 2

var (
	inletCopies = stage{1, unix.ETH_P_ALL, "basic"}
	inletEnds   = stage{2, unix.ETH_P_ALL, "basic"}
)

// inletChain may be the same for two tunnels, since the gates tell their packets apart.
func inletChain(entrance filterID) uint32 { return firstInletChain + uint32(entrance%firstInletChain) }

// inlets are those of one VPN.
type inlets struct {
	byTunnel   map[tunnel.Endpoint]*inlet
	feeds      map[mcast.SG]tunnel.Feed
	chainUsers map[uint32][]string // the purposes of the entrances
}

func newInlets() inlets {
	return inlets{map[tunnel.Endpoint]*inlet{}, map[mcast.SG]tunnel.Feed{}, map[uint32][]string{}}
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
		in := cmp.Or(t.byTunnel[e], &inlet{})
		in.flows++
		in.sender, in.isIPv6, in.isLocal = feed.Sender, sg.Group.Is6(), feed.IsLocal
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

// needed returns the inlet for a tunnel, or nil if there is no more need of one.
func (t *inlets) needed(e tunnel.Endpoint) *inlet {
	in := t.byTunnel[e]
	if in != nil && in.flows == 0 && time.Now().After(in.lingersUntil) {
		delete(t.byTunnel, e)
		return nil
	}
	return in
}

func (t *inlets) tunnels() []tunnel.Endpoint { return slices.Collect(maps.Keys(t.byTunnel)) }

func inletPurposes(chain uint32) (copying, dropping string) {
	return fmt.Sprint("the copy in chain ", chain), fmt.Sprint("the end of chain ", chain)
}

// openInlet takes the match of an entrance, and what must be done to a packet to leave its IP header in front.
func (j *junction) openInlet(purpose string, sender tunnel.Sender, at stage, match []*nl.RtAttr, unpack ...action) error {
	chain := inletChain(idOf(purpose))
	if !slices.Contains(j.inlets.chainUsers[chain], purpose) {
		j.inlets.chainUsers[chain] = append(j.inlets.chainUsers[chain], purpose)
	}
	copying, dropping := inletPurposes(chain)
	err := j.inbound.set(dropping, filter{chain: chain, stage: inletEnds, actions: []action{drop()}})
	if err != nil {
		return err
	}
	return errors.Join(
		j.inbound.set(copying, filter{chain: chain, stage: inletCopies, actions: []action{sendCopyTo(&j.endIndex)}}),
		j.inbound.set(purpose, filter{0, at, match, append(unpack, pushEthernet(sender), goToChain(chain))}),
	)
}

func (j *junction) closeInlet(purpose string) error {
	chain := inletChain(idOf(purpose))
	users := slices.DeleteFunc(j.inlets.chainUsers[chain], func(user string) bool { return user == purpose })
	j.inlets.chainUsers[chain] = users
	err := j.inbound.unset(purpose)
	if len(users) > 0 {
		return err
	}
	delete(j.inlets.chainUsers, chain)
	copying, dropping := inletPurposes(chain)
	return errors.Join(err, j.inbound.unset(copying), j.inbound.unset(dropping))
}

// loadInbound reads the chains of the receiver in which the VPN has filters, or should have.
func (j *junction) loadInbound(receiverIndex int) error {
	entrances, err := j.core.readFilters(receiverIndex, 0)
	if err != nil {
		return err
	}
	chains := slices.AppendSeq([]uint32{j.ownChain()}, maps.Keys(j.inlets.chainUsers))
	for _, f := range entrances {
		mark, _ := markOf(&f)
		if mark.Owner == j.ownChain() {
			chains = append(chains, inletChain(mark.ID))
		}
	}
	slices.Sort(chains)
	rest, err := j.core.readFilters(receiverIndex, slices.Compact(chains)...)
	if err == nil {
		j.inbound.take(receiverIndex, append(entrances, rest...))
	}
	return err
}

package site

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"time"

	"sagw/internal/settings"
	"sagw/internal/timers"
	"sagw/pim"
)

// A gateway that loses its link, or dies, cannot say goodbye, and would stay the DR for its Hello's hold time. So each
// gateway that forwards lists its working links to the others, and its partner on a LAN drops it as a PIM neighbour when
// the link leaves the list.
//
// An address cannot name a link, since other sites and other links may use it too. So each link has an ID, which is in its
// Hellos as well. Only a partner's ID is both heard and listed.

// linkID is the same in each run, so that a restart changes no route.
func linkID(c *settings.VPN, link *pim.Link) pim.LinkID {
	if c.Forwarding == nil {
		return pim.LinkID{}
	}
	hash := sha256.Sum256(fmt.Appendln(nil, c.Sources.NextHop, c.Export.RD, link.Interface, link.Address))
	return pim.LinkID(hash[:])
}

// IDs returns what the gateway lists of its links.
func (l *Links) IDs() (ids []pim.LinkID) {
	for _, link := range l.PIM {
		if link.ID.IsSet() {
			ids = append(ids, link.ID)
		}
	}
	return ids
}

// Partners are the other gateways on a VPN's links.
type Partners struct {
	router *pim.Router
	lost   map[pim.LinkID]time.Time // the links that were dropped, each until its last Hello would have expired
}

// NewPartners looks for them among a router's neighbours.
func NewPartners(router *pim.Router) *Partners { return &Partners{router: router} }

func (p *Partners) neighbors() []pim.Neighbor {
	return slices.DeleteFunc(p.router.Neighbors(), func(n pim.Neighbor) bool { return !n.LinkID.IsSet() })
}

// Heard returns the links of other gateways whose Hellos we hear.
func (p *Partners) Heard() (ids []pim.LinkID) {
	for _, neighbor := range p.neighbors() {
		ids = append(ids, neighbor.LinkID)
	}
	return ids
}

// CanServe reports whether one of them can serve the receivers.
func (p *Partners) CanServe() bool {
	return slices.ContainsFunc(p.neighbors(), func(n pim.Neighbor) bool { return !n.YieldsDR })
}

// Follow is told of the links that some gateway listed, and of those that it lists now. It reports whether a partner's
// link is among the new ones.
func (p *Partners) Follow(now time.Time, worked, working []pim.LinkID) (isBack bool) {
	if slices.Equal(worked, working) {
		return false
	}
	maps.DeleteFunc(p.lost, func(_ pim.LinkID, expires time.Time) bool { return timers.HasCome(expires, now) })
	known := slices.Collect(maps.Keys(p.lost))

	for _, neighbor := range p.neighbors() {
		known = append(known, neighbor.LinkID)
		if slices.Contains(worked, neighbor.LinkID) && !slices.Contains(working, neighbor.LinkID) {
			p.drop(now, &neighbor)
		}
	}

	isNew := func(link pim.LinkID) bool { return slices.Contains(working, link) && !slices.Contains(worked, link) }
	isBack = slices.ContainsFunc(known, isNew)
	if isBack {
		p.router.Greet() // it has probably dropped us too, and both would be the DR until the next Hello
	}
	return isBack
}

// answerTime is how long a partner may take to answer a challenge.
const answerTime = time.Second

// Challenge is for a gateway whose probes have stopped. If it is a partner and dead, it is not the DR for long.
func (p *Partners) Challenge(now time.Time, links []pim.LinkID) {
	for _, neighbor := range p.neighbors() {
		if slices.Contains(links, neighbor.LinkID) {
			p.router.Challenge(now, neighbor.Interface, neighbor.Address, answerTime)
		}
	}
}

func (p *Partners) drop(now time.Time, neighbor *pim.Neighbor) {
	if p.lost == nil {
		p.lost = map[pim.LinkID]time.Time{}
	}
	p.lost[neighbor.LinkID] = neighbor.Expires
	p.router.DropNeighborOn(now, neighbor.Interface, neighbor.Address)
}

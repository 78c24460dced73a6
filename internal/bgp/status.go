package bgp

import (
	"net/netip"

	"sagw/internal/bgp/border"
	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/session"
	"sagw/internal/bgp/wire"
)

// PeerStatus is a peer's state at one moment.
type PeerStatus struct {
	Address         netip.Addr
	Description     string
	ASN             uint32
	ReflectorClient bool
	OtherMember     bool // it is in another member AS of our confederation
	session.Status
	rib.Exchanged
}

// Peers returns the state of every peer, by address.
func (s *Speaker) Peers() []PeerStatus {
	var all []PeerStatus
	for _, p := range s.peerList() {
		all = append(all, p.status())
	}
	return all
}

func (p *peer) status() PeerStatus {
	p.mu.Lock()
	description := p.description
	p.mu.Unlock()
	return PeerStatus{
		Address: p.config.Address, Description: description, ASN: p.config.ASN,
		ReflectorClient: p.config.ReflectorClient, OtherMember: p.source.Role.OtherMember,
		Status: p.sessions.Status(&p.speaker.arrivals), Exchanged: p.source.Exchanged(),
	}
}

// Sizes count all that the speaker holds of routes, so that a leak shows.
type Sizes struct {
	rib.Usage
	Anchors int // of an ASBR's requests
}

// Sizes returns the counts without walking the table.
func (s *Speaker) Sizes() Sizes {
	sizes := Sizes{Usage: s.Usage()}
	if s.border != nil {
		sizes.Anchors = s.border.Anchors()
	}
	return sizes
}

// Border reports false if the speaker is no ASBR.
func (s *Speaker) Border() (status border.Status, isASBR bool) {
	if s.border == nil {
		return status, false
	}
	return s.border.Status(), true
}

// ClearCounters sets the message, reset and drop counts to zero, and forgets the connections that were turned away.
func (s *Speaker) ClearCounters() {
	s.arrivals.ForgetStrangers(func(netip.Addr) bool { return true })
	for _, p := range s.peerList() {
		p.sessions.ClearCounters()
	}
	s.ClearDrops()
}

// A Route is one path in the table.
type Route struct {
	rib.Route
	Passage *border.Passage // at an ASBR, if the path is for it to pass on
}

// Routes appends one batch of the routes that match. Start with cursor 0, and call it with the cursor it returns until
// that is 0 again.
func (s *Speaker) Routes(routes []Route, cursor uint32, match func(*wire.NLRI) bool) ([]Route, uint32) {
	cursor = s.Walk(cursor, match, func(held rib.Route, e rib.Entry, set *rib.AttrSet) {
		route := Route{Route: held}
		if s.border != nil {
			route.Passage = s.border.PassageOf(e, set)
		}
		routes = append(routes, route)
	})
	return routes, cursor
}

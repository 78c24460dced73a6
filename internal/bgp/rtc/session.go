package rtc

import (
	"net/netip"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/slab"
)

// maxPassedAttrBytes leaves room in an UPDATE for what we add to a membership's attributes. No real path comes near it.
const maxPassedAttrBytes = 1024

// A SessionConfig describes an established session that has agreed on RT Constraint.
type SessionConfig struct {
	Peer     *Peer
	Audience wire.Audience
	Families wire.Families
	NextHop  netip.Addr // of our own memberships
	Wake     func()     // is called when Write has work, and must not block
}

// A Session is the memberships of one session, in both directions.
type Session struct {
	Filter *Filter

	table  *Table
	config SessionConfig
	requests
}

// Open adds a session. SetTargets must come before its first Write.
func (t *Table) Open(config SessionConfig) *Session {
	s := &Session{Filter: newFilter(), table: t, config: config, requests: newRequests(config.NextHop)}
	t.sessions = append(t.sessions, s)
	return s
}

// Close removes the session. Its peer's demands stay until they are purged.
func (s *Session) Close() {
	s.table.sessions = slices.DeleteFunc(s.table.sessions, func(other *Session) bool { return other == s })
}

// AsksOnBehalfOf reports whether the session's peer is asked for what another wants. A client is asked for everything
// anyway.
func (s *Session) AsksOnBehalfOf(other *Peer) bool {
	peer := s.config.Peer
	return peer != other && !peer.Role.Client && peer.Role.PassesTo(other.Role)
}

// An Effect is what a received membership has changed.
type Effect struct {
	FilterChanged bool
	NeedsFetch    bool // some other peer has yet to be asked for its routes
}

// Receive applies an RT Constraint route, which is withdrawn if attrs is zero. An error must end the session.
func (s *Session) Receive(route []byte, attrs slab.ID, hasLooped bool) (Effect, error) {
	var m membership
	copy(m[:], route)
	ranges := len(s.Filter.ranges)
	if err := s.Filter.set(m, attrs != 0); err != nil {
		return Effect{}, err
	}
	effect := Effect{FilterChanged: len(s.Filter.ranges) != ranges}
	if attrs == 0 {
		s.table.remove(s.config.Peer, m)
		return effect, nil
	}

	isDeadEnd := hasLooped || s.table.attrs.Attrs(attrs).EncodedSize(s.config.Audience) > maxPassedAttrBytes
	isNew := s.table.add(s.config.Peer, m, demand{attrs: attrs, isDeadEnd: isDeadEnd})
	effect.NeedsFetch = isNew && !isDeadEnd
	return effect, nil
}

// Asked says what one end of a session asks of the other by RT Constraint.
type Asked struct {
	Memberships int
	Everything  bool // one of them is the default membership
}

// Asked counts the memberships in each direction.
func (s *Session) Asked() (byUs, byPeer Asked) {
	_, wantsAll := s.Filter.received[defaultMembership]
	return Asked{len(s.announced), s.has(defaultMembership)}, Asked{len(s.Filter.received), wantsAll}
}

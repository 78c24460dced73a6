package meshgroup

import (
	"cmp"
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/slab"
	"sagw/msdp"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// The explorer runs real Tables. It meets each state of a gateway many times, so it numbers the states, and works out
// what an input does to one only once.

// A label is a small number for an address. Zero is none.
type label uint8

func (l label) addr() netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, byte(l)}) }

func labelOf(addr netip.Addr) label { return label(addr.As4()[3]) }

// An advert is what a gateway has in BGP.
type advert struct {
	hasAddress       bool
	rp               label // of its Source Active route; zero if it has none
	isMarked         bool
	replacesUnmarked bool
	recentRPs        [maxSites]label
}

type inputKind uint8

const (
	hearsSA inputKind = iota
	hearsBGP
	bgpIsSynced
	bgpIsLost
	advertises
	echoWaitEnds // which takes no time on the clock of half minutes
	halfMinutePasses
)

type input struct {
	kind   inputKind
	rp     label
	from   uint8
	advert advert
}

type stateID uint32

type reaction struct {
	next  stateID
	sends label // the RP of an SA
}

// A gatewayState is all that a Table with one source holds between two inputs. Times count from the zero of the clock.
type gatewayState struct {
	origins []heldOrigin
	current map[GatewayAddress]GatewayUse
	former  []formerUse
	synced  bool
	recent  recentRPs

	advert    advert
	isWaiting bool
	isBusy    bool // it holds something besides addresses
}

type heldOrigin struct {
	originAttrs
	expires tick
}

// A machine is one gateway with all the states that it has been seen in. State 0 is that after a start.
type machine struct {
	config    Config
	all       []*machine
	paths     map[advert]*mvpnsa.Path
	states    []gatewayState
	ids       map[string]stateID
	reactions []map[input]reaction
}

const halfMinute = 30 * time.Second

var clockZero = time.Unix(1e9, 0)

func newMachine(config Config) *machine {
	m := &machine{config: config, paths: map[advert]*mvpnsa.Path{}, ids: map[string]stateID{}}
	m.number(gatewayState{advert: advert{hasAddress: true}})
	return m
}

func (m *machine) react(state stateID, in input) reaction {
	r, isKnown := m.reactions[state][in]
	if !isKnown {
		r = m.workOut(m.states[state], in)
		m.reactions[state][in] = r
	}
	return r
}

func (m *machine) workOut(state gatewayState, in input) (r reaction) {
	t, now, peer := m.restore(state), clockZero, m.config.Peers[0].Address
	switch in.kind {
	case hearsSA:
		t.ReceiveSA(now, peer, &msdp.SourceActive{RP: in.rp.addr(), Entries: []msdp.Entry{flow}})
	case hearsBGP:
		m.all[in.from].tell(t, in.advert)
	case bgpIsSynced, bgpIsLost:
		t.SetBGPSynced(in.kind == bgpIsSynced)
	case advertises:
		t.SetPeerUp(peer, true)
	case echoWaitEnds:
		now = now.Add(echoWait)
	case halfMinutePasses:
		now = now.Add(halfMinute)
	}

	t.Advance(now)
	t.Advance(now) // the first may have asked for a recheck
	for _, change := range t.NextRoutes(now, nil) {
		state.advert.rp, state.advert.isMarked = 0, change.Mark != rpec.Community{}
		state.advert.replacesUnmarked = change.Mark == newMark(m.config.markAddress(), true)
		if !change.Withdraw {
			state.advert.rp = labelOf(change.RP)
		}
	}
	state.advert.recentRPs = [maxSites]label{}
	for i, rp := range t.RecentRPs() {
		state.advert.recentRPs[i] = labelOf(rp)
	}
	for _, sa := range t.NextSAs(nil, peer) {
		r.sends = labelOf(sa.RP)
	}
	r.next = m.number(save(t, now, state.advert))
	return r
}

// tell gives another gateway's table the routes of this one.
func (m *machine) tell(t *Table, a advert) {
	c, p := &m.config, m.config.Peers[0]
	rd := mvpnsa.RD{7: byte(labelOf(p.LocalAddress))}
	var use *GatewayUse
	if a.hasAddress {
		use = &GatewayUse{Peers: []netip.Addr{p.Address}, KeepsRPs: !p.RewriteRP, SiteOfOrigin: c.SiteOfOrigin}
		for _, rp := range slices.DeleteFunc(a.recentRPs[:], func(rp label) bool { return rp == 0 }) {
			use.RecentRPs = append(use.RecentRPs, rp.addr())
		}
	}
	t.SetGateway(clockZero, GatewayAddress{RD: rd, PE: c.NextHop, Address: p.LocalAddress}, use)

	if a.rp == 0 {
		t.SetRoutes(clockZero, rd, flow, nil)
		return
	}
	a.recentRPs = [maxSites]label{}
	if m.paths[a] == nil {
		m.paths[a] = pathWith(a.rp.addr(), 100, c.SiteOfOrigin)
		m.paths[a].NextHop = c.NextHop
		if a.isMarked {
			m.paths[a].Communities = append(m.paths[a].Communities, newMark(p.LocalAddress, a.replacesUnmarked))
		}
	}
	t.SetRoutes(clockZero, rd, flow, []*mvpnsa.Path{m.paths[a]})
}

func save(t *Table, now time.Time, a advert) gatewayState {
	state := gatewayState{current: t.gateways.current, synced: t.bgpSynced, advert: a, isBusy: t.sources > 0, isWaiting: t.waiting > 0}
	shift := func(at *time.Time) {
		if !at.IsZero() {
			*at = clockZero.Add(at.Sub(now).Round(halfMinute))
		}
	}
	state.recent = t.recent
	for i := range state.recent.own {
		shift(&state.recent.own[i].until)
	}
	shift(&state.recent.othersUntil)
	for _, former := range t.gateways.former {
		shift(&former.until)
		state.former = append(state.former, former)
	}
	if id := t.find(flow); id != 0 {
		for o, attrs := range t.origins(&t.entries.At(id).Value) {
			held := heldOrigin{*attrs, o.expires}
			held.peer = nil
			if o.expires != never && !attrs.isWaiting {
				held.expires = tick(t.time(o.expires).Sub(now).Round(halfMinute) / tickLength)
			}
			if attrs.isWaiting {
				held.expires = min(o.expires, max(o.expires-t.after(now, 0), 1))
			}
			state.origins = append(state.origins, held)
		}
	}
	slices.SortFunc(state.origins, func(a, b heldOrigin) int {
		return cmp.Or(cmp.Compare(a.kind, b.kind), cmp.Compare(a.rd[7], b.rd[7]), a.rp().Compare(b.rp()), a.mark().Compare(b.mark()))
	})
	return state
}

func (m *machine) restore(state gatewayState) *Table {
	t := New(clockZero, m.config, Hooks{})
	t.bgpSynced = state.synced
	t.gateways.former = slices.Clone(state.former)
	maps.Copy(t.gateways.current, state.current)
	t.recountGateways()
	t.recheck, t.peers[0].up = 0, true

	var id slab.ID
	for _, held := range state.origins {
		if held.kind == MSDP {
			held.peer = t.peers[0]
		}
		id, _ = t.insert(flow)
		t.addOrigin(id, &held.originAttrs, held.expires)
	}
	if id != 0 {
		if e := &t.entries.At(id).Value; state.advert.rp != 0 {
			e.announced, e.wanted, e.routeRP = true, true, state.advert.rp.addr().As4()
		}
		t.settle(id, nil)
		t.NextRoutes(clockZero, nil)
		t.peers[0].pending = slab.Set{}
	}
	t.recent = state.recent
	t.recent.own = slices.Clone(state.recent.own)
	return t
}

func (m *machine) number(state gatewayState) stateID {
	var known [maxGateways + 1]uint32
	for address, use := range state.current {
		known[address.RD[7]] = 1
		for _, rp := range use.RecentRPs {
			known[address.RD[7]] = known[address.RD[7]]*64 + uint32(labelOf(rp))
		}
	}
	a := state.advert
	key := []byte{bits8(state.synced, a.isMarked, a.replacesUnmarked), byte(a.rp)}
	for _, gateway := range known {
		key = binary.BigEndian.AppendUint32(key, gateway)
	}
	left := func(until time.Time) byte { return byte(max(until.Sub(clockZero), 0) / halfMinute) }
	for _, former := range state.former {
		key = append(key, 0xfc, former.RD[7], left(former.until))
	}
	for _, own := range state.recent.own {
		key = append(key, 0xfd, own.rp[3], left(own.until))
	}
	for _, rp := range slices.SortedFunc(maps.Keys(state.recent.ofOthers), netip.Addr.Compare) {
		key = append(key, 0xfe, byte(labelOf(rp)), left(state.recent.othersUntil))
	}
	for _, o := range state.origins {
		key = append(key, 0xff, byte(o.kind), byte(o.verdict), byte(o.sender), o.rd[7], o.rp4[3], byte(o.expires), byte(o.expires>>8))
		key = append(key, bits8(o.isWaiting, o.isOwn, o.wasHeld, o.path != nil && replacesUnmarked(o.path)))
		key, _ = o.mark().AppendBinary(key)
	}

	id, isKnown := m.ids[string(key)]
	if !isKnown {
		id = stateID(len(m.states))
		m.ids[string(key)] = id
		m.states = append(m.states, state)
		m.reactions = append(m.reactions, map[input]reaction{})
	}
	return id
}

func bits8(flags ...bool) (b byte) {
	for i, isSet := range flags {
		if isSet {
			b |= 1 << i
		}
	}
	return b
}

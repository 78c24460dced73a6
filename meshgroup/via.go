package meshgroup

import (
	"net/netip"
	"unique"

	"sagw/internal/drop"
	"sagw/internal/slab"
	"sagw/meshgroup/internal/echo"
	"sagw/mvpnsa"
)

// A via is all that the origins learned the same way have in common. It is small, since a source may have one of its own.
type via struct {
	kind      Kind
	rule      rpfRule
	verdict   echo.Verdict // of a route, only whether it is marked
	sender    echo.Sender
	isWaiting bool    // see waitOf
	wasHeld   bool    // until the route that it repeats went, and it has not been refreshed since
	isOwn     bool    // of a withdrawn route: it was this gateway's
	rp4       [4]byte // zero if the RP is among the rare addresses, or there is none
	rd        mvpnsa.RD
	peer      *peer
	path      *mvpnsa.Path
	rare      unique.Handle[rareAddresses] // zero if there are none
}

// rareAddresses are those that the other fields of a via cannot hold.
type rareAddresses struct{ from, rp netip.Addr }

type viaState struct{ origins int }

// newVia takes as from an address that neither a peer nor a path will give: a DR, or the one in the mark of a withdrawn
// route.
func newVia(kind Kind, from, rp netip.Addr) via {
	v, rare := via{kind: kind}, rareAddresses{from: from}
	if rp.Is4() && rp != netip.IPv4Unspecified() {
		v.rp4 = rp.As4()
	} else {
		rare.rp = rp
	}
	if rare != (rareAddresses{}) {
		v.rare = unique.Make(rare)
	}
	return v
}

func saVia(p *peer, rp netip.Addr) via {
	v := newVia(MSDP, netip.Addr{}, rp)
	v.peer = p
	return v
}

// routeVia returns a value that the next call overwrites, unless it is for the same path, as it most often is.
func (t *Table) routeVia(rd mvpnsa.RD, path *mvpnsa.Path) *via {
	route := &t.scratch.lastRoute
	if route.path == path && route.rd == rd {
		return route
	}

	rp, _ := path.RP()
	*route = newVia(BGP, netip.Addr{}, rp)
	route.rd, route.path = rd, path
	if markOf(path).IsValid() {
		route.verdict = echo.Mark
	}
	return route
}

// withdrawnVia returns the memory of a route.
func withdrawnVia(route *via) via {
	memory := newVia(withdrawn, route.mark(), route.rp())
	memory.verdict = route.verdict
	return memory
}

func (v *via) rareAddresses() rareAddresses {
	if v.rare == (unique.Handle[rareAddresses]{}) {
		return rareAddresses{}
	}
	return v.rare.Value()
}

// rp is invalid for a route without the community.
func (v *via) rp() netip.Addr {
	if v.rp4 != [4]byte{} {
		return netip.AddrFrom4(v.rp4)
	}
	return v.rareAddresses().rp
}

// from returns the DR, the MSDP peer or the BGP peer.
func (v *via) from() netip.Addr {
	switch {
	case v.peer != nil:
		return v.peer.Address
	case v.path != nil:
		return v.path.Peer
	}
	return v.rareAddresses().from
}

func (v *via) isLocal() bool { return v.kind == Register || v.kind == MSDP }

// mayBeEcho is true of the site's own RP too, since a route that names no RP goes out under that.
func (v *via) mayBeEcho() bool {
	return v.kind == MSDP && v.sender != echo.PeerRP && v.rule != ruleStatic || v.rule == ruleAnycast
}

func (v *via) namesGateway() bool { return v.sender == echo.Gateway || v.sender == echo.FormerGateway }

// refreshes reports whether a local origin takes the place of an older one. The Null-Registers that a gateway makes of
// a route must not keep a real Register alive.
func (v *via) refreshes(old *via) bool {
	if v.kind == Register {
		return old.kind == Register && old.namesGateway() == v.namesGateway()
	}
	return old.peer == v.peer && old.rp() == v.rp()
}

func (v *via) heldReason() Reason {
	if v.verdict == echo.Hold {
		return drop.Echo
	}
	return drop.None
}

// mark returns the address in the mark of a route, or of its memory.
func (v *via) mark() netip.Addr {
	switch {
	case v.verdict != echo.Mark || v.isLocal():
		return netip.Addr{}
	case v.kind == withdrawn:
		return v.from()
	}
	return markOf(v.path)
}

func (t *Table) via(o *origin) *via { return &t.vias.At(o.via).Key }

func (t *Table) holdVia(v *via) slab.ID {
	// Sources come in runs from one peer and RP, so the last via is nearly always the next.
	if !t.vias.Has(t.lastVia) || t.vias.At(t.lastVia).Key != *v {
		var added bool
		t.lastVia, added = t.vias.Insert(*v)
		if added {
			t.countVia(v, +1)
		}
	}
	t.vias.At(t.lastVia).Value.origins++
	t.countOrigin(v, +1)
	return t.lastVia
}

func (t *Table) releaseVia(id slab.ID) {
	v := t.vias.At(id)
	t.countOrigin(&v.Key, -1)
	v.Value.origins--
	if v.Value.origins == 0 {
		t.countVia(&v.Key, -1)
		t.vias.Delete(id)
		t.forgetPrecedent()
	}
}

func (t *Table) changeVia(o *origin, v *via) {
	old := o.via
	o.via = t.holdVia(v)
	t.releaseVia(old)
}

func (t *Table) countVia(v *via, n int) {
	switch {
	case v.kind == MSDP || v.kind == BGP:
		setOrDelete(t.named, v.rp(), t.named[v.rp()]+n)
	case v.rule == ruleAnycast:
		setOrDelete(t.named, v.from(), t.named[v.from()]+n)
	}
}

func (t *Table) countOrigin(v *via, n int) {
	switch {
	case v.kind == MSDP && v.verdict == echo.Announce:
		v.peer.sources += n
	case v.kind == withdrawn:
		t.echoes += n
	case v.verdict == echo.Hold:
		t.held += n
	}
	if v.mayBeEcho() {
		t.unproven += n
	}
	if v.isWaiting {
		t.waiting += n
	}
}

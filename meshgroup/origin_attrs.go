package meshgroup

import (
	"net/netip"
	"unique"

	"sagw/internal/drop"
	"sagw/internal/slab"
	"sagw/meshgroup/internal/echo"
	"sagw/mvpnsa"
)

// originAttrs are all that origins learned the same way have in common. They are small, since a source may have its own.
type originAttrs struct {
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

// rareAddresses are those that the other fields of originAttrs cannot hold.
type rareAddresses struct{ from, rp netip.Addr }

type attrsUsers struct{ origins int }

// newAttrs takes as from an address that neither a peer nor a path will give: a DR, or the one in the mark of a withdrawn
// route.
func newAttrs(kind Kind, from, rp netip.Addr) originAttrs {
	attrs, rare := originAttrs{kind: kind}, rareAddresses{from: from}
	if rp.Is4() && rp != netip.IPv4Unspecified() {
		attrs.rp4 = rp.As4()
	} else {
		rare.rp = rp
	}
	if rare != (rareAddresses{}) {
		attrs.rare = unique.Make(rare)
	}
	return attrs
}

func saAttrs(p *peer, rp netip.Addr) originAttrs {
	attrs := newAttrs(MSDP, netip.Addr{}, rp)
	attrs.peer = p
	return attrs
}

// routeAttrs returns a value that the next call overwrites, unless it is for the same path, as it most often is.
func (t *Table) routeAttrs(rd mvpnsa.RD, path *mvpnsa.Path) *originAttrs {
	route := &t.scratch.lastRoute
	if route.path == path && route.rd == rd {
		return route
	}

	rp, _ := path.RP()
	*route = newAttrs(BGP, netip.Addr{}, rp)
	route.rd, route.path = rd, path
	if markOf(path).IsValid() {
		route.verdict = echo.Mark
	}
	return route
}

// withdrawnAttrs returns the memory of a route.
func withdrawnAttrs(route *originAttrs) originAttrs {
	memory := newAttrs(withdrawn, route.mark(), route.rp())
	memory.verdict = route.verdict
	return memory
}

func (attrs *originAttrs) rareAddresses() rareAddresses {
	if attrs.rare == (unique.Handle[rareAddresses]{}) {
		return rareAddresses{}
	}
	return attrs.rare.Value()
}

// rp is invalid for a route without the community.
func (attrs *originAttrs) rp() netip.Addr {
	if attrs.rp4 != [4]byte{} {
		return netip.AddrFrom4(attrs.rp4)
	}
	return attrs.rareAddresses().rp
}

// from returns the DR, the MSDP peer or the BGP peer.
func (attrs *originAttrs) from() netip.Addr {
	switch {
	case attrs.peer != nil:
		return attrs.peer.Address
	case attrs.path != nil:
		return attrs.path.Peer
	}
	return attrs.rareAddresses().from
}

func (attrs *originAttrs) isLocal() bool { return attrs.kind == Register || attrs.kind == MSDP }

// mayBeEcho is true of the site's own RP too, since a route that names no RP goes out under that.
func (attrs *originAttrs) mayBeEcho() bool {
	return attrs.kind == MSDP && attrs.sender != echo.PeerRP && attrs.rule != ruleStatic || attrs.rule == ruleAnycast
}

func (attrs *originAttrs) namesGateway() bool {
	return attrs.sender == echo.Gateway || attrs.sender == echo.FormerGateway
}

// refreshes reports whether a local origin takes the place of an older one. The Null-Registers that a gateway makes of
// a route must not keep a real Register alive.
func (attrs *originAttrs) refreshes(old *originAttrs) bool {
	if attrs.kind == Register {
		return old.kind == Register && old.namesGateway() == attrs.namesGateway()
	}
	return old.peer == attrs.peer && old.rp() == attrs.rp()
}

func (attrs *originAttrs) heldReason() Reason {
	if attrs.verdict == echo.Hold {
		return drop.Echo
	}
	return drop.None
}

// mark returns the address in the mark of a route, or of its memory.
func (attrs *originAttrs) mark() netip.Addr {
	switch {
	case attrs.verdict != echo.Mark || attrs.isLocal():
		return netip.Addr{}
	case attrs.kind == withdrawn:
		return attrs.from()
	}
	return markOf(attrs.path)
}

func (t *Table) attrsOf(o *origin) *originAttrs { return &t.attrSets.At(o.attrs).Key }

func (t *Table) holdAttrs(attrs *originAttrs) slab.ID {
	// Sources come in runs from one peer and RP, so the last attributes are nearly always the next.
	if !t.attrSets.Has(t.lastAttrs) || t.attrSets.At(t.lastAttrs).Key != *attrs {
		var added bool
		t.lastAttrs, added = t.attrSets.Insert(*attrs)
		if added {
			t.countAttrs(attrs, +1)
		}
	}
	t.attrSets.At(t.lastAttrs).Value.origins++
	t.countOrigin(attrs, +1)
	return t.lastAttrs
}

func (t *Table) releaseAttrs(id slab.ID) {
	attrs := t.attrSets.At(id)
	t.countOrigin(&attrs.Key, -1)
	attrs.Value.origins--
	if attrs.Value.origins == 0 {
		t.countAttrs(&attrs.Key, -1)
		t.attrSets.Delete(id)
		t.forgetPrecedent()
	}
}

func (t *Table) changeAttrs(o *origin, attrs *originAttrs) {
	old := o.attrs
	o.attrs = t.holdAttrs(attrs)
	t.releaseAttrs(old)
}

func (t *Table) countAttrs(attrs *originAttrs, n int) {
	switch {
	case attrs.kind == MSDP || attrs.kind == BGP:
		setOrDelete(t.named, attrs.rp(), t.named[attrs.rp()]+n)
	case attrs.rule == ruleAnycast:
		setOrDelete(t.named, attrs.from(), t.named[attrs.from()]+n)
	}
}

func (t *Table) countOrigin(attrs *originAttrs, n int) {
	switch {
	case attrs.kind == MSDP && attrs.verdict == echo.Announce:
		attrs.peer.sources += n
	case attrs.kind == withdrawn:
		t.echoes += n
	case attrs.verdict == echo.Hold:
		t.held += n
	}
	if attrs.mayBeEcho() {
		t.unproven += n
	}
	if attrs.isWaiting {
		t.waiting += n
	}
}

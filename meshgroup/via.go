package meshgroup

import (
	"net/netip"
	"unique"

	"sagw/internal/slab"
	"sagw/mvpnsa"
)

// A via is all that the origins learned the same way have in common. It is small, since a source may have one of its own.
type via struct {
	kind  Kind
	rule  rpfRule
	doubt doubt
	traits
	rp4  [4]byte // zero if the RP is among the rare addresses, or there is none
	rd   mvpnsa.RD
	peer *peer
	path *mvpnsa.Path
	rare unique.Handle[rareAddresses] // zero if there are none
}

type traits uint8

const (
	inEchoWait traits = 1 << iota // see awaitsBGP
	withOwnRP                     // of an echo: the route had no RP, and the VPN's stood in
)

func (t traits) isWaiting() bool { return t&inEchoWait != 0 }
func (t traits) hasOwnRP() bool  { return t&withOwnRP != 0 }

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
	if markOf(path, rp).IsValid() {
		route.doubt = marked
	}
	return route
}

// echoVia returns the memory of a route that went into MSDP with an RP.
func echoVia(route *via, rp netip.Addr) via {
	memory := newVia(echo, route.mark(), rp)
	memory.doubt = route.doubt
	if !route.rp().IsValid() {
		memory.traits = withOwnRP
	}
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

// mark returns the address in the mark of a route, or of its memory.
func (v *via) mark() netip.Addr {
	switch {
	case v.doubt != marked:
		return netip.Addr{}
	case v.kind == echo:
		return v.from()
	}
	return markOf(v.path, v.rp())
}

func (t *Table) via(o *origin) *via { return &t.vias.At(o.via).Key }

func (t *Table) holdVia(v *via) slab.ID {
	// Sources come in runs from one peer and RP, so the last via is nearly always the next.
	if !t.vias.Has(t.lastVia) || t.vias.At(t.lastVia).Key != *v {
		t.lastVia, _ = t.vias.Insert(*v)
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
		t.vias.Delete(id)
		t.forgetPrecedent()
	}
}

func (t *Table) changeVia(o *origin, v *via) {
	old := o.via
	o.via = t.holdVia(v)
	t.releaseVia(old)
}

func (t *Table) countOrigin(v *via, n int) {
	switch {
	case v.kind == MSDP && v.doubt == noDoubt:
		v.peer.sources += n
	case v.kind == echo:
		t.echoes += n
	}
	if v.rule.isDefault() {
		t.byDefault += n
	}
	if v.isWaiting() {
		t.waiting += n
	}
}

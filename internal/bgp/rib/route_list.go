package rib

import (
	"sync"

	"sagw/internal/bgp/wire"
)

// prefetched is how many routes a VPN is shown before it is given them. The pages of many more would not stay in the TLB.
const prefetched = 128

// A routeList is routes copied out of the table, or on their way in, so that the lock is not held to decode or encode.
type routeList struct {
	items []listedRoute
	bytes []byte
	attrs []*wire.Attrs

	decoded [prefetched]wire.NLRI
}

type listedRoute struct {
	start, end         uint32 // in bytes
	firstAttr, endAttr uint32 // in attrs
	family             wire.Family
}

// Most VPNs are idle at any moment, so they share the lists.
var routeLists = sync.Pool{New: func() any {
	return &routeList{items: make([]listedRoute, 0, batch), bytes: make([]byte, 0, 24*batch), attrs: make([]*wire.Attrs, 0, batch)}
}}

func newRouteList() *routeList { return routeLists.Get().(*routeList) }

func (l *routeList) recycle() {
	clear(l.attrs)
	l.items, l.bytes, l.attrs = l.items[:0], l.bytes[:0], l.attrs[:0]
	routeLists.Put(l)
}

// add ends a route whose bytes and attributes have been appended since the last one.
func (l *routeList) add(f wire.Family) {
	var start, firstAttr uint32
	if len(l.items) > 0 {
		last := &l.items[len(l.items)-1]
		start, firstAttr = last.end, last.endAttr
	}
	l.items = append(l.items, listedRoute{})
	item := &l.items[len(l.items)-1] // filled in place, since copying takes longer than all the rest
	item.start, item.end, item.firstAttr, item.endAttr, item.family = start, uint32(len(l.bytes)), firstAttr, uint32(len(l.attrs)), f
}

func (l *routeList) at(item *listedRoute) (wire.Route, []*wire.Attrs) {
	return wire.Route{Family: item.family, Bytes: l.bytes[item.start:item.end]}, l.attrs[item.firstAttr:item.endAttr]
}

// putWithdrawalsLast keeps a route that moves to another NLRI, as under a new RD, from being missing in between.
func (l *routeList) putWithdrawalsLast() {
	announced := 0
	for i := range l.items {
		hasPaths := l.items[i].endAttr > l.items[i].firstAttr
		if !hasPaths {
			continue
		}
		if i != announced {
			l.items[announced], l.items[i] = l.items[i], l.items[announced]
		}
		announced++
	}
}

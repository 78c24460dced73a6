package upstream

import (
	"cmp"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/mvpnsa"
)

// maxPaths bounds the paths of one prefix, which every lookup walks.
const maxPaths = 256

// A Path is one imported path of a prefix or I-PMSI route.
type Path struct {
	Family wire.Family
	RD     mvpnsa.RD
	Attrs  *wire.Attrs
}

// IsOf reports whether the path is one of a route.
func (c Path) IsOf(n *wire.NLRI) bool { return c.Family == n.Family && c.RD == n.RD }

// Paths are those of one prefix or one PE, under any RD.
type Paths []Path

// Replace swaps one route's paths for the new ones. It reports whether there was room for all, and whether there is room now
// for some that were turned away. A list that overflows loses its lowest paths, so every PE keeps the same ones, in
// whichever order they came.
func (list Paths) Replace(n *wire.NLRI, paths []*wire.Attrs) (updated Paths, taken, hasRoomAgain bool) {
	wasFull := len(list) == maxPaths
	var cutOff Path // all that were turned away are lower
	if wasFull {
		cutOff = list[lowest(list)]
	}

	updated = slices.DeleteFunc(list, func(c Path) bool { return c.IsOf(n) })
	for _, attrs := range paths {
		updated = append(updated, Path{n.Family, n.RD, attrs})
	}
	taken = len(updated) <= maxPaths
	for len(updated) > maxPaths {
		i := lowest(updated)
		updated = slices.Delete(updated, i, i+1)
	}

	if wasFull {
		hasRoomAgain = len(updated) < maxPaths || compareRank(updated[lowest(updated)], cutOff) < 0
	}
	return updated, taken, hasRoomAgain
}

func lowest(list Paths) (index int) {
	for i, c := range list {
		if compareRank(c, list[index]) < 0 {
			index = i
		}
	}
	return index
}

// compareRank puts stale paths last, and then goes by the upstream PE, of which the highest is chosen by default (RFC 6513
// section 5.1.3).
func compareRank(a, b Path) int {
	switch {
	case a.Attrs.LongLivedStale && !b.Attrs.LongLivedStale:
		return -1
	case b.Attrs.LongLivedStale && !a.Attrs.LongLivedStale:
		return +1
	}
	peA, _, _ := a.Attrs.RouteImport()
	peB, _, _ := b.Attrs.RouteImport()
	return cmp.Or(peA.Compare(peB), slices.Compare(a.RD[:], b.RD[:]), cmp.Compare(a.Family, b.Family), a.Attrs.Peer.Compare(b.Attrs.Peer))
}

// Best returns the path that BGP would choose. There must be one.
func (list Paths) Best() Path {
	if len(list) == 1 {
		return list[0]
	}
	routes := make([]mvpnsa.Route, len(list))
	for i, c := range list {
		routes[i] = mvpnsa.Route{RD: c.RD, Path: &c.Attrs.Path}
	}
	i, _ := mvpnsa.Best(routes)
	return list[i]
}

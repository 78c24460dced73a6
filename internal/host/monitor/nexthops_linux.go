package monitor

import (
	"slices"

	"golang.org/x/sys/unix"

	"sagw/internal/host"
)

// A nexthop is one of the kernel's nexthop objects: a hop, a blackhole, or a group of others.
type nexthop struct {
	hop       host.Hop
	blackhole bool
	members   []host.NexthopID
}

type nexthops map[host.NexthopID]nexthop

func dumpNexthops(c *conn) (nexthops, error) {
	all := nexthops{}
	_, err := c.dump(unix.RTM_GETNEXTHOP, make([]byte, unix.SizeofNhmsg), func(m message) {
		id, object, ok := decodeNexthop(m)
		if ok {
			all[id] = object
		}
	})
	return all, err
}

func (all nexthops) resolve(id host.NexthopID) (resolved host.ResolvedNexthop) {
	members := all[id].members
	if members == nil {
		members = []host.NexthopID{id}
	}
	for _, member := range members {
		object := all[member]
		resolved.Blackhole = resolved.Blackhole || object.blackhole
		if object.hop.Link != 0 {
			resolved.Hops = append(resolved.Hops, object.hop)
		}
	}
	return resolved
}

func (all nexthops) onLink(link host.LinkIndex) (ids []host.NexthopID) {
	for id, object := range all {
		if object.hop.Link == link {
			ids = append(ids, id)
		}
	}
	return ids
}

// remove does as the kernel does: the objects leave their groups, and empty groups go too. It returns all that went.
func (all nexthops) remove(ids []host.NexthopID) []host.NexthopID {
	mayBeMembers := false
	for _, id := range ids {
		mayBeMembers = mayBeMembers || all[id].members == nil
		delete(all, id)
	}
	if !mayBeMembers {
		return ids
	}

	isGone := func(id host.NexthopID) bool {
		_, exists := all[id]
		return !exists
	}
	for id, group := range all {
		if !slices.ContainsFunc(group.members, isGone) {
			continue
		}
		group.members = slices.DeleteFunc(group.members, isGone)
		all[id] = group
		if len(group.members) == 0 {
			delete(all, id)
			ids = append(ids, id)
		}
	}
	return ids
}

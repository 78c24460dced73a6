package rib

import (
	"sagw/internal/bgp/wire"
	"sagw/mvpnsa"
)

// sharedTrees holds the RDs under which the table has Shared Tree Joins, whether or not a VPN imports them: a join to
// any PE of a VPN shows that it runs in rpt-spt mode. It counts heads, so a route costs it nothing.
type sharedTrees struct{ heads map[mvpnsa.RD]int }

// count is told of each head that comes into use, or goes out of it. A prefix cannot be mistaken for a join: it
// begins with its length in bits, and one that short has no head.
func (s *sharedTrees) count(head string, change int) {
	isSharedTreeJoin := len(head) >= wire.MVPNHeaderSize+wire.RDSize && mvpnsa.RouteType(head[0]) == mvpnsa.SharedTreeJoin
	if !isSharedTreeJoin {
		return
	}
	if s.heads == nil {
		s.heads = map[mvpnsa.RD]int{}
	}

	rd := mvpnsa.RD([]byte(head[wire.MVPNHeaderSize:]))
	s.heads[rd] += change
	if s.heads[rd] == 0 {
		delete(s.heads, rd)
	}
}

// HasSharedTreeJoin reports whether the table holds a Shared Tree Join under an RD.
func (t *Table) HasSharedTreeJoin(rd mvpnsa.RD) (has bool) {
	t.locked(func() { has = t.sharedTrees.heads[rd] > 0 })
	return has
}

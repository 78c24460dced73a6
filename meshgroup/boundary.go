package meshgroup

import "net/netip"

type boundary struct{ Filter }

func (b boundary) permits(sg SG) bool { return b.Permits(sg, netip.Addr{}) }

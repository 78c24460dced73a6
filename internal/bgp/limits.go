package bgp

import (
	"fmt"
	"time"

	"sagw/internal/bgp/wire"
)

const (
	// attrBytesPerRoute lets each route within max_routes have attributes of its own, of some 1,000 bytes on the wire.
	attrBytesPerRoute = 2 << 10
	minAttrBytes      = 16 << 20

	// maxMemberships is how many targets a peer may ask for.
	maxMemberships = 500_000

	// maxRoutesIdleTime keeps a peer that sends too much from doing so again at once (RFC 4486 section 4).
	maxRoutesIdleTime = time.Minute
)

var (
	errMaxRoutes = wire.Notify(wire.CodeCease, wire.SubMaxPrefixes, nil, "the peer sent more than bgp.peer.max_routes allows")
	errAttrBytes = wire.Notify(wire.CodeCease, wire.SubOutOfResources, nil,
		fmt.Sprintf("the peer's path attributes take more memory than %d bytes for each of bgp.peer.max_routes", attrBytesPerRoute))
	errMaxMemberships = wire.Notify(wire.CodeCease, wire.SubMaxPrefixes, nil, fmt.Sprintf("the peer sent more than %d RT Constraint routes", maxMemberships))
)

// checkLimits returns the limit that the peer's routes exceed, if any. The table's lock is held.
func (p *peer) checkLimits() error {
	maxRoutes := p.maxRoutes.Load()
	if int64(p.source.total) > maxRoutes {
		return errMaxRoutes
	}
	routesWorth := p.source.attrBytes / attrBytesPerRoute // dividing cannot overflow
	if p.source.attrBytes > minAttrBytes && routesWorth > maxRoutes {
		return errAttrBytes
	}
	return nil
}

func isOverLimit(n *wire.Notification) bool {
	return n == errMaxRoutes || n == errAttrBytes || n == errMaxMemberships
}

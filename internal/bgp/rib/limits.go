package rib

import (
	"fmt"

	"sagw/internal/bgp/wire"
)

const (
	// attrBytesPerRoute lets each route within max_routes have attributes of its own, of some 1,000 bytes on the wire.
	attrBytesPerRoute = 2 << 10
	minAttrBytes      = 16 << 20

	fixForLimit = "raise bgp.peer.max_routes, or have the peer send fewer routes; the peer is refused for a minute"
)

var (
	errMaxRoutes = &wire.Notification{
		Code: wire.CodeCease, Subcode: wire.SubMaxPrefixes, Fix: fixForLimit,
		Detail: "the peer sent more than bgp.peer.max_routes allows",
	}
	errAttrBytes = &wire.Notification{
		Code: wire.CodeCease, Subcode: wire.SubOutOfResources, Fix: fixForLimit,
		Detail: fmt.Sprintf("the peer's path attributes take more memory than %d bytes for each of bgp.peer.max_routes", attrBytesPerRoute),
	}
)

// SetMaxRoutes sets the limit that the peer's next UPDATE is held to.
func (p *Source) SetMaxRoutes(n int) { p.maxRoutes.Store(int64(n)) }

// checkLimits returns the limit that the peer's routes exceed, if any.
func (p *Source) checkLimits() error {
	maxRoutes := p.maxRoutes.Load()
	if int64(p.total) > maxRoutes {
		return errMaxRoutes
	}
	routesWorth := p.attrBytes / attrBytesPerRoute // dividing cannot overflow
	if p.attrBytes > minAttrBytes && routesWorth > maxRoutes {
		return errAttrBytes
	}
	return nil
}

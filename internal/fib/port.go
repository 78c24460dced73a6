package fib

import (
	"sagw/internal/tunnel"
	"unique"
)

// A PortKind says what lies behind a port.
type PortKind uint8

// The kinds of port.
const (
	NoPort   PortKind = iota
	Site              // one of the PIM interfaces
	Core              // the provider tunnel
	Register          // packets come out of Registers by it, and go to the gateway itself
)

// A Port is a way by which packets come in or go out.
type Port struct {
	Kind      PortKind
	Interface string                         // of a Site port
	endpoint  unique.Handle[tunnel.Endpoint] // shared, since most flows have one of a few
}

// CorePort returns the port that leads to one leaf or into one tree. Without an endpoint it is the tunnel as a whole.
func CorePort(e tunnel.Endpoint) Port {
	if !e.Address.IsValid() {
		return Port{Kind: Core}
	}
	return Port{Kind: Core, endpoint: unique.Make(e)}
}

// Endpoint returns what CorePort was given.
func (p Port) Endpoint() tunnel.Endpoint {
	if p.endpoint == (unique.Handle[tunnel.Endpoint]{}) {
		return tunnel.Endpoint{}
	}
	return p.endpoint.Value()
}

// SitePort returns the port of a PIM interface.
func SitePort(iface string) Port { return Port{Kind: Site, Interface: iface} }

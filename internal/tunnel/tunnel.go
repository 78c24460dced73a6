// Package tunnel says how each kind of provider tunnel appears in BGP, and which of another PE's tunnels can be used.
// Package forwarding builds them in the kernel. A new kind is a file like vxlan.go, and a line in descriptors.
package tunnel

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/bgp/wire"
)

// LeafInformationRequired is the flag of a PMSI Tunnel attribute that asks for Leaf A-D routes (RFC 6514 section 5).
const LeafInformationRequired = 1

// An Endpoint is one PE's part in a tunnel: where it receives its copies, or the root and group of its tree.
type Endpoint struct {
	Address netip.Addr
	Label   uint32     // the VNI or MPLS label that it receives on
	Group   netip.Addr // of a tree
}

// Members are the other ends of a VPN's inclusive tunnel. A PE has its own for each family (RFC 6515 section 4.1).
type Members struct {
	IPv4, IPv6 []Endpoint
	// Probed are the tunnels whose probes are to be let in, besides those that come under the VPN's own label.
	Probed []Feed
}

// All returns those of both families, each once.
func (m Members) All() []Endpoint { return Distinct(slices.Concat(m.IPv4, m.IPv6)) }

// Distinct sorts endpoints in place, and removes the repeats.
func Distinct(endpoints []Endpoint) []Endpoint {
	slices.SortFunc(endpoints, func(a, b Endpoint) int {
		return cmp.Or(a.Address.Compare(b.Address), cmp.Compare(a.Label, b.Label), a.Group.Compare(b.Group))
	})
	return slices.Compact(endpoints)
}

// Config describes a VPN's tunnel. Any change to it rebuilds the tunnel.
type Config struct {
	Kind   Kind
	Label  uint32     // the VNI or MPLS label that we receive on; zero with a ready-made device, or a tree
	Local  netip.Addr // our endpoint
	Port   uint16
	MTU    int
	Device string // ready-made, and left alone; if empty, the devices are made

	Group         netip.Addr // of our inclusive tree
	CoreInterface string     // on which trees are sent and joined

	IPv4Only bool // the IPv6 routing socket is left to another daemon

	// RestartTime is how long the kernel goes on forwarding while no gateway runs, unless systemd decides that.
	// Zero stands for the default of BGP's restart time.
	RestartTime time.Duration
}

// DeviceName returns the name of the interface that the kernel routes the VPN's flows over.
func (c *Config) DeviceName() string {
	if c.Device != "" {
		return c.Device
	}
	return descriptors[c.Kind].deviceName(c)
}

// ProbeDestination returns the address that the probes of a root go to (RFC 9026 section 3.1.6.1).
func ProbeDestination(root netip.Addr) netip.Addr {
	if root.Is6() {
		return netip.IPv6Loopback()
	}
	return netip.AddrFrom4([4]byte{127, 0, 0, 1})
}

// Own returns our endpoint of the inclusive tunnel.
func (c *Config) Own() Endpoint { return Endpoint{Address: c.Local, Label: c.Label, Group: c.Group} }

// isAnnounced is false for a ready-made device of which BGP is told nothing.
func (c *Config) isAnnounced() bool { return c.Label != 0 || c.Group.IsValid() }

// Advertise adds one of our endpoints to the attributes of an A-D route (RFC 6514 sections 9.1.1 and 12).
func (c *Config) Advertise(route *wire.Local, own Endpoint) {
	if !c.isAnnounced() {
		return
	}
	pmsi, communities := descriptors[c.Kind].signalling.describe(own)
	route.PMSI = &pmsi
	route.Communities = slices.Concat(route.Communities, communities)
}

// EndpointOf returns the endpoint in another VRF's route, or says why it cannot be used. A route without a tunnel gives
// neither.
func (c *Config) EndpointOf(attrs *wire.Attrs) (Endpoint, error) {
	if !HasTunnel(attrs) || c.Device != "" {
		return Endpoint{}, nil
	}
	e, err := descriptors[c.Kind].signalling.read(attrs)
	if err != nil {
		return Endpoint{}, err
	}
	isAnothers := e.Address.IsGlobalUnicast() && e.Address != c.Local
	isReachable := e.Address.Is4() == c.Local.Is4() && (isAnothers || attrs.Local)
	if !isReachable {
		return Endpoint{}, fmt.Errorf("its endpoint %v cannot be reached from %v", e.Address, c.Local)
	}
	return e, nil
}

// HasTunnel is false for a route whose attribute says "no tunnel information present", too.
func HasTunnel(attrs *wire.Attrs) bool { return attrs.PMSI != nil && attrs.PMSI.Type != 0 }

// Text says in a few words which tunnel a route has.
func Text(attrs *wire.Attrs) string {
	if attrs.PMSI == nil {
		return ""
	}
	kind, e, isKnown := kindOf(attrs)
	if !isKnown {
		return attrs.PMSI.Type.String()
	}
	return kind.Text(e)
}

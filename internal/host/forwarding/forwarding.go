// Package forwarding has the Linux kernel carry a VPN's multicast: it programs the multicast forwarding cache, and
// keeps a VXLAN device's flood list equal to the VPN's members. Only the packets for Registers, and those from SAs, pass
// through the process.
package forwarding

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/bgp"
	"sagw/internal/vpn/upstream"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// MaxInterfaces is the kernel's 32 multicast interfaces less the tunnel.
const MaxInterfaces = 31

// Config describes the provider tunnel.
type Config struct {
	VNI    uint32     // that we receive on; zero only with a ready-made device
	Local  netip.Addr // the tunnel's endpoint
	Port   uint16
	MTU    int
	Device string // ready-made, and left alone; if empty, a VXLAN device is made

	IPv4Only bool // the IPv6 routing socket is left to another daemon

	// RestartTime is how long the kernel goes on forwarding while no gateway runs, unless systemd decides that.
	// Zero stands for the default of BGP's restart time.
	RestartTime time.Duration
}

// DeviceName returns the name of the tunnel's interface.
func (c *Config) DeviceName() string {
	if c.Device != "" {
		return c.Device
	}
	return fmt.Sprint("sagw", c.VNI)
}

// Advertise adds the tunnel to the attributes of an I-PMSI A-D route (RFC 6514 section 9.1.1). The label field holds
// the VNI, as in RFC 8365 section 5.1.3.
func (c *Config) Advertise(route *bgp.Local) {
	if c.VNI != 0 {
		route.PMSI = &mvpnsa.PMSI{Type: mvpnsa.IngressReplication, Label: c.VNI, ID: c.Local.AsSlice()}
		route.Communities = append(slices.Clone(route.Communities), rpec.VXLAN())
	}
}

// An Endpoint is where one member receives.
type Endpoint struct {
	Address netip.Addr
	VNI     uint32
}

// EndpointOf returns a member's endpoint, or says why packets cannot be sent there. A member without a tunnel takes no
// traffic, and gives neither.
func (c *Config) EndpointOf(m upstream.Member) (Endpoint, error) {
	pmsi := m.Attrs.PMSI
	if pmsi == nil || m.Attrs.Local || c.Device != "" {
		return Endpoint{}, nil
	}
	addr, ok := pmsi.Endpoint()
	switch {
	case !ok:
		return Endpoint{}, fmt.Errorf("its tunnel type is %s, not ingress replication", pmsi.Type)
	case !m.Attrs.Has(rpec.VXLAN()):
		return Endpoint{}, fmt.Errorf("its tunnel to %v is not VXLAN", addr)
	case addr.Is4() != c.Local.Is4() || !addr.IsGlobalUnicast() || addr == c.Local:
		return Endpoint{}, fmt.Errorf("its endpoint %v cannot be reached from %v", addr, c.Local)
	}
	return Endpoint{addr, pmsi.Label}, nil
}

// Shortcomings say why a plane that works cannot do all that it should.
type Shortcomings struct {
	NoIPv6      error
	NoRegisters error // it has no register interface
}

// Counts are what the kernel has forwarded.
type Counts struct {
	Packets, Bytes uint64
}

func (c *Counts) add(other Counts) { c.Packets, c.Bytes = c.Packets+other.Packets, c.Bytes+other.Bytes }

// Totals are a VPN's counts by direction.
type Totals struct {
	FromCore, ToCore, FromSite, ToSite Counts
}

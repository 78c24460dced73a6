package tunnel

import (
	"fmt"
	"net/netip"

	"sagw/internal/bgp/wire"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// replication is ingress replication (RFC 7988) in one encapsulation, which a community names (RFC 9012 section 4.1).
type replication struct {
	title         string
	encapsulation rpec.Community
	labelShift    int
}

// maxLabelField is the most that the label field of a PMSI Tunnel attribute holds.
const maxLabelField = 1<<24 - 1

func (replication) tunnelType() mvpnsa.TunnelType { return mvpnsa.IngressReplication }

func (r replication) describe(own Endpoint) (mvpnsa.PMSI, []rpec.Community) {
	pmsi := mvpnsa.PMSI{Type: mvpnsa.IngressReplication, Label: own.Label << r.labelShift, ID: own.Address.AsSlice()}
	return pmsi, []rpec.Community{r.encapsulation}
}

func (r replication) read(attrs *wire.Attrs) (Endpoint, error) {
	addr, isReplication := attrs.PMSI.Endpoint()
	switch {
	case !isReplication:
		return Endpoint{}, errOtherType(attrs.PMSI.Type, "ingress replication")
	case !attrs.Has(r.encapsulation):
		return Endpoint{}, fmt.Errorf("its tunnel to %v is not %s, since its route lacks the community %v", addr, r.title, r.encapsulation)
	}
	return Endpoint{Address: addr, Label: attrs.PMSI.Label >> r.labelShift}, nil
}

// AsksForLeaves reports whether an A-D route is to be answered with Leaf A-D routes.
func AsksForLeaves(attrs *wire.Attrs) bool {
	return attrs.PMSI != nil && attrs.PMSI.Flags&LeafInformationRequired != 0
}

// replicatesToLeaves is true for an A-D route whose tunnel identifier and label mean nothing (RFC 7988 sections 5 and 7).
func replicatesToLeaves(attrs *wire.Attrs) bool {
	return AsksForLeaves(attrs) && attrs.PMSI.Type == mvpnsa.IngressReplication
}

// RootOf returns where the packets of an A-D route's tunnel come from.
func (c *Config) RootOf(attrs *wire.Attrs, originator netip.Addr) (Endpoint, error) {
	if c.Device != "" || !replicatesToLeaves(attrs) {
		return c.EndpointOf(attrs)
	}
	_, err := descriptors[c.Kind].signalling.read(attrs)
	if err != nil {
		return Endpoint{}, err
	}
	return Endpoint{Address: originator}, nil
}

// MemberOf returns a PE's part in the inclusive tunnel, by its I-PMSI route. One that asks for leaves wants no copies by it.
func (c *Config) MemberOf(attrs *wire.Attrs) (Endpoint, error) {
	if replicatesToLeaves(attrs) {
		_, err := c.RootOf(attrs, netip.Addr{})
		return Endpoint{}, err
	}
	return c.receiverOf(attrs)
}

// receiverOf is EndpointOf for a PE that is to be sent copies, which needs a label.
func (c *Config) receiverOf(attrs *wire.Attrs) (Endpoint, error) {
	e, err := c.EndpointOf(attrs)
	if e.Address.IsValid() && e.Label < descriptors[c.Kind].reservedLabels {
		return Endpoint{}, fmt.Errorf("its label %d is reserved", e.Label)
	}
	return e, err
}

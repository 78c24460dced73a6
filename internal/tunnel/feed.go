package tunnel

import (
	"crypto/sha256"
	"fmt"
)

// A Feed says which of a flow's packets from the core are those of the VRF at which it is joined. All others are
// dropped, even if they come from the same PE (RFC 7900 section 7.5). The zero value takes none.
type Feed struct {
	// Inclusive and Selective are that VRF's tunnels for the flow: the address that sends, with the tree or with the label
	// that we receive on. Either may be missing.
	Inclusive, Selective Endpoint
	// Sender names that VRF. It is zero if its VXLAN packets do not.
	Sender Sender
	// IsLocal is set if it is a VPN of this gateway.
	IsLocal bool
}

// Expected returns the tunnel that the flow is on, or is about to switch to.
func (f Feed) Expected() Endpoint {
	if f.Selective.Address.IsValid() {
		return f.Selective
	}
	return f.Inclusive
}

// A Sender is the source MAC address with which one VRF's packets enter a VPN. A VXLAN device sends with its own, and
// the receiving gateway puts one on the packets of the other tunnels.
type Sender [6]byte

// SenderAt returns the address for an endpoint that only one VRF has.
func SenderAt(e Endpoint) Sender {
	const multicastBit, localBit = 1, 2
	sum := sha256.Sum256(fmt.Appendln(nil, e.Address, e.Label, e.Group))
	sum[0] = sum[0]&^multicastBit | localBit
	return Sender(sum[:])
}

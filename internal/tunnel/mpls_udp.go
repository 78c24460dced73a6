package tunnel

import (
	"fmt"

	"sagw/rpec"
)

// MPLSUDP is ingress replication in MPLS in UDP (RFC 7510).
const MPLSUDP Kind = 1

var mplsInUDP = descriptor{
	name: "mpls_udp",
	// The label has the high 20 bits of its field (RFC 6514 section 5).
	signalling: replication{title: "MPLS in UDP", encapsulation: rpec.MPLSInUDP(), labelShift: 4},
	needs: Needs{
		LabelKey: "label", LabelName: "label", MinLabel: reservedMPLSLabels, MaxLabel: maxMPLSLabel,
		DefaultPort: 6635,
	},
	reservedLabels: reservedMPLSLabels,
	labelMeaning:   labelNamesRoot,

	deviceName: func(c *Config) string { return fmt.Sprint("sagwm", c.Label) },
	text:       func(e Endpoint) string { return fmt.Sprintf("%v label %d", e.Address, e.Label) },
}

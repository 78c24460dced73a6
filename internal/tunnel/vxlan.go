package tunnel

import (
	"fmt"

	"sagw/rpec"
)

// VXLAN is ingress replication in VXLAN (RFC 7348).
const VXLAN = DefaultKind

var vxlan = descriptor{
	name: "vxlan",
	// The whole label field holds the VNI, as in RFC 8365 section 5.1.3.
	signalling: replication{title: "VXLAN", encapsulation: rpec.VXLAN()},
	needs: Needs{
		LabelKey: "vni", LabelName: "VNI", MinLabel: 1, MaxLabel: maxLabelField,
		DefaultPort: 4789, AllowsReadyMade: true, AllowsIPv6Core: true,
	},
	labelMeaning: labelNamesVPN,
	namesSender:  true,

	deviceName: func(c *Config) string { return fmt.Sprint("sagw", c.Label) },
	text:       func(e Endpoint) string { return fmt.Sprintf("%v vni %d", e.Address, e.Label) },
}

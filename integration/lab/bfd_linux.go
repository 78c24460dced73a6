package lab

import (
	"fmt"
	"testing"
	"time"

	"sagw/internal/operator/api"
)

// PatientBFD survives a loaded machine. Without a hold time, only BFD can notice silence.
const (
	PatientBFD       = "hold_time = 0\nbfd = true\nbfd_interval = '500ms'\nbfd_multiplier = 8\n"
	PatientDetection = 4 * time.Second
)

func BFDOf(g *Gateway) api.BFD {
	found := g.Peers("")[0].BFD
	if found == nil {
		return api.BFD{}
	}
	return *found
}

// WaitBFD waits until the session is up and the timers are negotiated.
func WaitBFD(t *testing.T, g *Gateway, detection time.Duration) {
	t.Helper()
	Eventually(t, "BGP is up", func() bool { return g.Peers("")[0].State == api.Established })
	Eventually(t, fmt.Sprint("BFD detects in ", detection), func() bool { return BFDOf(g).DetectionTimeMS == detection.Milliseconds() })
	received := BFDOf(g).Received
	Eventually(t, "a BFD packet is newer than the BGP session", func() bool { return BFDOf(g).Received > received })
}

// BFDHosts returns two hosts that share a link, or else have a router between them.
func BFDHosts(t *testing.T, routed bool) (ours, theirs Host) {
	Need(t, "nft")
	ours, theirs = NewHost(t), NewHost(t)
	if !routed {
		Link(t, ours, "core 192.0.2.1/24 2001:db8:1::1/64", theirs, "core 192.0.2.2/24 2001:db8:1::2/64")
		return ours, theirs
	}

	router := NewHost(t)
	Link(t, ours, "core 192.0.2.1/24 2001:db8:1::1/64", router, "left 192.0.2.9/24 2001:db8:1::9/64")
	Link(t, theirs, "core 198.51.100.2/24 2001:db8:2::2/64", router, "right 198.51.100.9/24 2001:db8:2::9/64")
	router.Shell(t, "echo 1 | tee /proc/sys/net/ipv4/ip_forward /proc/sys/net/ipv6/conf/all/forwarding")
	ours.Shell(t, "ip route add 198.51.100.0/24 via 192.0.2.9; ip route add 2001:db8:2::/64 via 2001:db8:1::9")
	theirs.Shell(t, "ip route add 192.0.2.0/24 via 198.51.100.9; ip route add 2001:db8:1::/64 via 2001:db8:2::9")
	return ours, theirs
}

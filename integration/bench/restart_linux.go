package main

import (
	"bytes"
	"fmt"
	"strings"
	"syscall"
	"time"

	"sagw/integration/lab"
)

// restart keeps the default timers, under which the gateway gives its MSDP peer 66 s to repeat all its sources.
func restart(s *scope, r *report) {
	const sources = million
	var endOfRIB time.Duration
	routes := once(s, func(s *scope) time.Duration {
		g, began := restartWith(s, sources)
		routes := time.Since(began)
		g.msdp.Send(lab.MSDPKeepAlive)
		lab.Check(s, awaitEndOfRIB(g.bgp))
		endOfRIB = time.Since(began)
		return routes
	})
	r.add(row{
		work:     "A restart with 1,000,000 sources",
		measured: fmt.Sprintf("all routes are sent again after %s, and End-of-RIB after %s; the MSDP peer is given 66 s", show(routes), show(endOfRIB)),
		growth: growth(s, sources, routes, func(s *scope, sources int) time.Duration {
			_, began := restartWith(s, sources)
			return time.Since(began)
		}),
	})
}

// restartWith fills a gateway and restarts it. It returns when it sent the signal, once the routes have come again.
func restartWith(s *scope, sources int) (g *rig, began time.Time) {
	config := strings.Replace(speaker, "end_of_rib_delay = 0\n", "", 1) + vpnConfig(1, "", "")
	g = &rig{Gateway: lab.StartGateway(s, lab.Loopback, withOnePeer(config)), s: s}
	input := toBGP.stream(toBGP.perMessage, sources)
	load := func() {
		g.msdp = g.dialMSDP(1)
		g.bgp = lab.DialBGP(s, lab.Loopback, bgpPeer, bgpAt, 0, gracefulRestart...)
		g.bgp.Send(endOfRIBs())
		g.convert(toBGP, input, sources)
	}
	load()
	g.idle()

	began = time.Now()
	g.Stop(syscall.SIGUSR2)
	g.Restart()
	load()
	return g, began
}

// withOnePeer shuts down the BGP peers that never connect, for which a restart would wait.
func withOnePeer(config string) string {
	return strings.ReplaceAll(config, "passive = true }", "passive = true, shutdown = true }")
}

func endOfRIB(afi, safi byte) []byte {
	return lab.BGPMessage(2, []byte{0, 0, 0, 6, 0x80, 15, 3, 0, afi, safi})
}

func endOfRIBs() []byte {
	return bytes.Join([][]byte{endOfRIB(1, 5), endOfRIB(2, 5), endOfRIB(1, 128)}, nil)
}

func awaitEndOfRIB(c *lab.Conn) error {
	_ = c.SetReadDeadline(time.Now().Add(patience))
	for {
		message, err := c.ReadBGP()
		if err != nil || bytes.Equal(message, endOfRIB(1, 5)) {
			return err
		}
	}
}

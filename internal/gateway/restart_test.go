package gateway_test

import (
	"fmt"
	"net"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"sagw/internal/gateway"
	"sagw/internal/host/sockets"
	"sagw/internal/vpn/rp/rpmap"
	"sagw/internal/vpn/rp/rpmap/rpmaptest"
)

// learningConfig leaves every timer at its default.
const learningConfig = `
bgp = { asn = 65000, router_id = "192.0.2.1", listen = [] }
[[vpn]]
name = "blue"
rd = "65000:1"
route_targets = "65000:1"
pim = { interfaces = ["site"], rp_discovery = ["auto_rp"] }
`

// An agentConn hears a mapping agent.
type agentConn chan []byte

func (m *machine) ListenAutoRP(sockets.Instance, string) (gateway.AutoRPConn, error) {
	return m.agent, nil
}

func (c agentConn) Read(b []byte) (int, netip.Addr, error) {
	message, isOpen := <-c
	if !isOpen {
		return 0, netip.Addr{}, net.ErrClosed
	}
	return copy(b, message), dr, nil
}

func (c agentConn) Close() error {
	close(c)
	return nil
}

// mapGroupsToGateway delivers a mapping message, and returns once the gateway is idle.
func (m *machine) mapGroupsToGateway() {
	ranges := []rpmap.AutoRPRange{{Groups: netip.MustParsePrefix("224.0.0.0/4")}}
	mapping := rpmap.AutoRP{HoldTime: 181 * time.Second, RPs: []rpmap.AutoRPEntry{{Address: rp, PIMVersions: 2, Ranges: ranges}}}
	m.agent <- rpmaptest.AutoRP(&mapping)
	synctest.Wait()
}

// A siteTiming is in seconds from the gateway's start.
type siteTiming struct{ firstRegister, registerInterval, firstMapping int }

// Other PEs drop each route of the previous run that has not been repeated when End-of-RIB comes.
func TestEndOfRIBFollowsTheSourcesOfALearnedRP(t *testing.T) {
	timings := []siteTiming{
		{45, 60, 50},
		{59, 85, 60},
		{85, 85, 1},
		{30, 85, 120}, // a mapping message is lost
		{50, 85, 145},
	}
	for _, timing := range timings {
		t.Run(fmt.Sprintf("%+v", timing), func(t *testing.T) {
			synctest.Test(t, timing.expectRouteBeforeEndOfRIB)
		})
	}
}

func (s siteTiming) expectRouteBeforeEndOfRIB(t *testing.T) {
	m := newMachine()
	b := start(t, m, learningConfig)
	second := 0
	isDue := func(first, interval int) bool { return second >= first && (second-first)%interval == 0 }
	for ; b.Status().HoldsEndOfRIB; second++ {
		if isDue(s.firstRegister, s.registerInterval) {
			m.register(source(1))
		}
		if isDue(s.firstMapping, 60) {
			m.mapGroupsToGateway()
		}
		pass(time.Second)
	}
	if b.sourceRoutes() != 1 {
		t.Errorf("End-of-RIB left at %d s, before the source's route", second)
	}
}

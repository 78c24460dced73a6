package host_test

import (
	"net/netip"
	"slices"
	"testing"

	"sagw/internal/host"
	"sagw/internal/host/hosttest"
)

var (
	ip       = netip.MustParseAddr
	prefixOf = netip.MustParsePrefix
)

func TestLookups(t *testing.T) {
	low := host.Route{Prefix: prefixOf("10.1.0.0/16"), Interface: "eth0", NextHop: ip("10.0.0.1")}
	high := host.Route{Prefix: prefixOf("10.1.0.0/16"), Interface: "eth1", NextHop: ip("10.0.1.1")}
	connected := host.Route{Prefix: prefixOf("10.1.1.0/24"), Interface: "eth2"}
	routes := hosttest.Routes([]host.Route{low, high, low, connected, {Prefix: prefixOf("10.1.2.0/24")}})

	for addr, want := range map[netip.Addr][]host.Route{
		ip("10.1.0.1"): {high, low}, ip("10.1.1.1"): {connected}, ip("10.1.2.1"): nil, ip("10.2.0.1"): nil, ip("::1"): nil, {}: nil,
	} {
		got := routes.Paths(addr)
		if !slices.Equal(got, want) {
			t.Errorf("Paths(%s) = %v, want %v", addr, got, want)
		}
	}
	for prefix, want := range map[string][]host.Route{
		"10.1.0.0/16": {high, low, connected}, "10.1.0.0/23": {connected, high, low}, "10.1.2.0/25": nil,
	} {
		got := slices.Collect(routes.Within(prefixOf(prefix)))
		if !slices.Equal(got, want) {
			t.Errorf("Within(%s) = %v, want %v", prefix, got, want)
		}
	}
}

func TestNilRoutesAreEmpty(t *testing.T) {
	var routes *host.Routes
	if routes.Paths(ip("10.0.0.1")) != nil || slices.Collect(routes.Within(prefixOf("::/0"))) != nil {
		t.Error("found a route")
	}
}

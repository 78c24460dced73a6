package settings

import (
	"fmt"
	"reflect"
	"testing"
)

// withPeer returns a file with lines for [vpn.msdp] and for its one peer.
func withPeer(shared, own string) string {
	return minimalSpeaker + secondVPN + "[vpn.msdp]\n" + shared + "\n[[vpn.msdp.peer]]\naddress = '10.0.0.1'\n" + own + "\n"
}

const ours = "local_address = '10.0.0.2'\n"

func TestPeerTimersAndAddress(t *testing.T) {
	for _, tt := range []struct{ shared, own, want string }{
		{ours, "", "10.0.0.2:639 1m15s 1m0s 30s 0s"},
		{ours + "hold_time = 10\nconnect_retry = 1", "hold_time = 100", "10.0.0.2:639 1m40s 8s 1s 0s"},
		{ours, "hold_time = 10\nlocal_address = '10.0.0.3'", "10.0.0.3:639 10s 8s 30s 0s"},
		{"port = 1639", ours + "keepalive_interval = 5\nconnect_retry = 2\nsa_hold_time = 90", "10.0.0.2:1639 1m15s 5s 2s 1m30s"},
	} {
		v := mustParse(t, withPeer(tt.shared, tt.own)).VPNs[0]
		link, peer := v.MSDP.Links[0], v.Sources.Peers[0]
		got := fmt.Sprint(link.Local, link.HoldTime, link.KeepAlive, link.ConnectRetry, peer.HoldTime)
		if got != tt.want || peer.LocalAddress != link.Local.Addr() {
			t.Errorf("%q and %q give %s and %v, want %s", tt.shared, tt.own, got, peer.LocalAddress, tt.want)
		}
	}
}

func TestShutdownPeerIsAsIfAbsent(t *testing.T) {
	want := mustParse(t, withPeer(ours, "")).VPNs[0]
	got := mustParse(t, withPeer(ours, "[[vpn.msdp.peer]]\naddress = '10.0.0.9'\nshutdown = true")).VPNs[0]
	if len(got.MSDP.Shutdown) != 1 {
		t.Fatalf("shut down: %+v", got.MSDP.Shutdown)
	}
	got.MSDP.Shutdown = nil
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

func TestSourceLimits(t *testing.T) {
	c := mustParse(t, minimalSpeaker+secondVPN+`limit = [
  { source = "10.1.0.0/16", per = "Source", max_sources = 5 },
  { group = ["239.1.0.0/16"], per = "group", max_sources = 6 },
  { max_sources = 7 },
]`).VPNs[0].Sources
	const want = "80 [{[10.1.0.0/16] [] 1 5} {[] [239.1.0.0/16] 2 6} {[] [] 0 7}]"
	if got := fmt.Sprint(c.WarnPercent, c.Limits); got != want {
		t.Errorf("got %s", got)
	}
}

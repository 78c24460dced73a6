package bgp

import (
	"encoding/hex"
	"log/slog"
	"strings"
	"testing"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
)

// ownNLRIUpdate announces 10.1.0.0/16 in the UPDATE's own NLRI field, the only place where NEXT_HOP counts.
func ownNLRIUpdate(nextHop string) []byte {
	body := updateOf(hexUsual, nextHop)[headerSize:]
	return frame(wire.MsgUpdate, append(body, unhex("10 0a01")...))
}

// RFC 7606 section 7, RFC 6515 section 4.2 and RFC 7607. An unknown well-known attribute is treated alike, although
// RFC 4271 section 6.3 would reset the session.
//
//rfc:6515 [4.2] A tunnel address of another family than the next hop is malformed
//rfc:4271 [6.3] An unknown attribute that claims to be well-known withdraws its routes
//rfc:7606 [7.3, 7.5, 7.9, 7.10, 7.14] A bad NEXT_HOP, LOCAL_PREF, ORIGINATOR_ID, CLUSTER_LIST or extended community withdraws
//rfc:7607 A path with AS 0 is malformed
func TestMalformedAttributeWithdrawsItsRoutes(t *testing.T) {
	const tunnel4, tunnel6 = "c01609 00060003e9 c0000209", "c01615 00060003e9 20010db8000000000000000000000009"
	with := func(attr string) []byte { return updateOf(hexReach, hexUsual, attr) }
	withIPv6NextHop := func(attr string) []byte {
		return updateOf(reachOf("000105 1020010db8000000000000000000000009 00"+hexRoute), hexUsual, attr)
	}
	withCommunities := func(attr string) []byte { return updateOf(hexReach, hexOrigin, hexASPath, attr) }
	for name, tt := range map[string]struct{ sound, malformed []byte }{
		"NEXT_HOP":                   {ownNLRIUpdate("400304 c0000209"), ownNLRIUpdate("400303 c00002")},
		"LOCAL_PREF":                 {routeWith(hexASPath, hexLocalPref), routeWith(hexASPath, "400502 0064")},
		"ORIGINATOR_ID":              {with("800904 c0000263"), with("800903 c00002")},
		"CLUSTER_LIST":               {with("800a04 c0000264"), with("800a05 c000026400")},
		"empty CLUSTER_LIST":         {with("800a04 c0000264"), with("800a00")},
		"extended communities":       {withCommunities(hexTarget), withCommunities("c01009 0002fde800000001 00")},
		"empty extended communities": {withCommunities(hexTarget), withCommunities("c01000")},
		"unknown and well-known":     {with("c0f001 00"), with("40f001 00")},
		"AS 0":                       {routeWith("400206 0201 0000fde9"), routeWith("400206 0201 00000000")},
		"IPv6 tunnel, IPv4 next hop": {with(tunnel4), with(tunnel6)},
		"IPv4 tunnel, IPv6 next hop": {withIPv6NextHop(tunnel6), withIPv6NextHop(tunnel4)},
	} {
		runInNetwork(t, name, func(t *testing.T, n *network) {
			s, from, _ := n.startReflector()
			from.send(tt.sound)
			expectHeld(t, s, 1)

			from.send(tt.malformed)
			expectHeld(t, s, 0)
			drops, _ := s.Drops()
			notification := from.notification()
			if drops[drop.MalformedUpdate] != 1 || notification != "" {
				t.Errorf("%d malformed UPDATEs were counted, and the NOTIFICATION is %q", drops[drop.MalformedUpdate], notification)
			}
		})
	}
}

// RFC 7606 section 6.
//
//rfc:7606 [6] The whole malformed UPDATE is logged
func TestMalformedUpdateIsLoggedWhole(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		var log strings.Builder
		s := n.start(1, nil)
		s.log = slog.New(slog.NewTextHandler(&log, nil))
		s.SetPeers([]PeerConfig{passiveAt(9)})
		attach(s, "blue", "65000:1")
		update := updateOf(hexReach, hexUsual, "800402 0000")

		establish(t, s, defaultOpen()).send(update)
		s.Stop(false) // so that nothing writes to the log while it is read
		if !strings.Contains(log.String(), hex.EncodeToString(update)) {
			t.Errorf("the log lacks %x:\n%s", update, &log)
		}
	})
}

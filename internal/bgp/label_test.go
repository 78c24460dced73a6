package bgp

import (
	"bytes"
	"net/netip"
	"testing"

	"sagw/internal/drop"
)

//rfc:8277 Labels before a prefix
func TestLabelsBeforeAPrefix(t *testing.T) {
	const (
		labeled4, labeled6, vpn4, vpn6 = "000104", "000204", "000180", "000280"
		rd                             = "0000fde800000001"
	)
	for name, tt := range map[string]struct {
		codes, route, want string
		onlyWithdrawn      bool
	}{
		"one label":                      {labeled4, "30 000101 cb0071", "203.0.113.0/24", false},
		"two labels":                     {labeled4, "48 000100 000111 cb0071", "203.0.113.0/24", false},
		"three labels":                   {labeled4, "68 000100 000200 000111 cb007101", "203.0.113.1/32", false},
		"two labels and a short prefix":  {labeled4, "38 000100 000111 0a", "10.0.0.0/8", false},
		"two labels and a default route": {labeled4, "30 000100 000111", "0.0.0.0/0", false},
		"explicit null on top":           {labeled4, "48 000000 000111 cb0071", "203.0.113.0/24", false},
		"IPv6, two labels":               {labeled6, "50 000100 000111 20010db8", "2001:db8::/32", false},
		"IPv6, a high second label":      {labeled6, "50 000100 200011 20010db8", "2001:db8::/32", false},
		"VPN, two labels":                {vpn4, "88 000100 000111" + rd + "cb0071", "203.0.113.0/24", false},
		"VPN, two labels, short prefix":  {vpn4, "78 000100 000111" + rd + "0a", "10.0.0.0/8", false},
		"VPN-IPv6, two labels":           {vpn6, "90 000100 000111" + rd + "20010db8", "2001:db8::/32", false},

		// In each of these, a later byte looks like the bottom of a stack.
		"no bottom bit":           {labeled4, "30 000100 cb0071", "203.0.113.0/24", false},
		"no bottom bit, host":     {labeled4, "38 000100 cb007105", "203.0.113.5/32", false},
		"no bottom bit, IPv6":     {labeled6, "38 000100 20010db8", "2001:db8::/32", false},
		"no bottom bit, VPN":      {vpn4, "70 000030" + rd + "cb0071", "203.0.113.0/24", false},
		"no bottom bit, VPN-IPv6": {vpn6, "78 000030" + rd + "20010db8", "2001:db8::/32", false},
		"withdrawn with 0x800000": {labeled6, "38 800000 20010d20", "2001:d20::/32", true},
		"withdrawn with zero":     {labeled6, "38 000000 20010d20", "2001:d20::/32", true},
	} {
		messages := [][]byte{updateOf(unreachOf(tt.codes + tt.route))}
		if !tt.onlyWithdrawn {
			messages = append(messages, updateOf(reachOf(tt.codes+"04c0000209 00"+tt.route), hexUsual))
		}
		for _, message := range messages {
			var u update
			if err := u.parse(message[headerSize:], AllFamilies); err != nil {
				t.Errorf("%s: %v", name, err)
				continue
			}
			var n NLRI
			route := append(u.reached, u.withdrawn...)[0]
			err := n.decodeCanonical(route.family, route.bytes)
			wrongRD := familyTable[n.Family].rd && n.RD != sourceActive(1).RD
			if err != nil || n.Prefix.String() != tt.want || wrongRD {
				t.Errorf("%s reads as %v with RD %v, %v", name, n.Prefix, n.RD, err)
			}
		}
	}
}

const hexLabeledHop = "000104 04c0000209 00"

func TestLabelStackIsImportedAndWithdrawn(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		s := n.start(1, nil, passiveAt(9))
		global := attach(s, "global")
		s.SetImports(map[*Client]Import{global.Client: {Global: true}})
		p := establish(t, s, defaultOpen())
		for _, withdrawal := range []string{"30 800000", "30 000000", "48 000100 000111", "48 800000 000111"} {
			p.send(updateOf(reachOf(hexLabeledHop+"48 000100 000111 cb0071"), hexUsual))
			global.expect(t, NLRI{Family: Labeled4, Prefix: netip.MustParsePrefix("203.0.113.0/24")})
			p.send(updateOf(unreachOf("000104" + withdrawal + "cb0071")))
			global.expect(t)
		}
		if status := s.Peers()[0]; status.Resets != 0 {
			t.Errorf("%+v", status)
		}
	})
}

//rfc:8277 Labels before a prefix
func TestLabelStackIsNotReflected(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		s, from, to := n.startReflector()
		reflected := updateOf(reachOf(hexLabeledHop+"30 000101 cb0071"),
			hexOrigin, hexASPath, hexLocalPref, "800904 c0000209 800a04 c0000201", hexTarget)
		for _, step := range []struct {
			labels string
			want   []byte
		}{
			{"30 000101", reflected},
			{"48 000100 000111", updateOf(unreachOf("000104 30 800000 cb0071"))},
			{"30 000100", reflected}, // with the bottom bit set, or the next router might read a stack
		} {
			from.send(updateOf(reachOf(hexLabeledHop+step.labels+"cb0071"), hexUsual))
			if got := to.drain(); len(got) != 1 || !bytes.Equal(got[0], step.want) {
				t.Errorf("after %s:\n got %x\nwant %x", step.labels, got, step.want)
			}
		}
		if drops, _ := s.Drops(); drops[drop.LabelStack] != 1 {
			t.Errorf("drops: %v", drops)
		}
	})
}

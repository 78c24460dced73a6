package wire

import "testing"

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
			var u Update
			if err := u.Parse(message, AllFamilies); err != nil {
				t.Errorf("%s: %v", name, err)
				continue
			}
			var n NLRI
			route := append(u.Reached, u.Withdrawn...)[0]
			err := n.DecodeCanonical(route.Family, route.Bytes)
			wrongRD := familyTable[n.Family].rd && n.RD != sourceActive.RD
			if err != nil || n.Prefix.String() != tt.want || wrongRD {
				t.Errorf("%s reads as %v with RD %v, %v", name, n.Prefix, n.RD, err)
			}
		}
	}
}
